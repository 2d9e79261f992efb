"""What a kind of target must provide for the sensor's mounting to be fitted to it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Batch, Bools, Floats

# No measurement is taken to be better than this, so that exact data still have finite weights.
NOISE_FLOOR_MM = 1e-5


@dataclass(frozen=True)
class Guess(Batch):
    """T_flange_sensor (trials, 4, 4) and the target's parameters (trials, any).

    `arm` (trials, 6n) is each joint's misplacement in prior standard deviations, or has no columns
    when the arm is taken as nominal.
    """

    T_flange_sensor: Floats
    target: Floats
    arm: Floats

    @classmethod
    def of(cls, T_flange_sensor: Floats, target: Floats) -> "Guess":
        return cls(T_flange_sensor, target, np.zeros((len(target), 0)))


@dataclass(frozen=True)
class Residuals:
    """`value` (trials, poses, m) in mm, with derivatives by the sensor's own twist and the target's step."""

    value: Floats
    by_sensor: Floats
    by_target: Floats


@dataclass(frozen=True)
class Sightings(Batch, ABC):
    """The features found at each pose, and how they depend on the sensor's pose and the target.

    `seen` (trials, poses) marks the poses with a feature; the others hold finite filler.
    `covariance` (trials, poses, m, m) is that of each residual under the sensor's noise alone.
    """

    arm: ArmPoses
    seen: Bools
    covariance: Floats

    least_poses: ClassVar[int]

    @property
    @abstractmethod
    def target_step_scale(self) -> Floats:
        """As Problem.step_scale. Parameters with priors come last."""

    @abstractmethod
    def residuals(self, T_base_sensor: Floats, target: Floats) -> Residuals:
        """For T_base_sensor (trials, poses, 4, 4)."""

    @abstractmethod
    def starts(self) -> list[Guess]:
        """Rough answers from the data alone, at least one of them near the best fit."""

    @abstractmethod
    def describe_target(self, target: Floats) -> dict[str, Floats]:
        """One trial's target parameters as named estimates, such as p_base_target."""

    @abstractmethod
    def outline(self, pose: int) -> Floats:
        """(points, 2): x and z of a line that draws the first trial's feature at `pose`."""

    @cached_property
    def solved(self) -> dict[str, Any]:
        """Fits of these very sightings, by name, since several methods build on the same one."""
        return {}

    def retract_target(self, target: Floats, step: Floats) -> Floats:
        return target + step

    def target_prior(self, target: Floats) -> Floats:
        """As Linearization.prior."""
        return target[:, :0]

    def twins(self, guess: Guess) -> list[Guess]:
        """Other answers that a symmetry could make fit as well as `guess`."""
        return []

    def noise_shapes(self, by_sensor: Floats) -> list[Floats]:
        """(trials, poses, m, 3) each: how errors shared by a whole profile enter its residual, per mm.

        Their sizes are estimated from the residuals. The first is an error in the sensor's position.
        """
        return [by_sensor[..., :3]]

    def distances_mm(self, T_base_sensor: Floats, target: Floats) -> Floats:
        """(trials, poses): how far each sighting is from the target."""
        distances: Floats = np.linalg.norm(self.residuals(T_base_sensor, target).value, axis=-1)
        return distances
