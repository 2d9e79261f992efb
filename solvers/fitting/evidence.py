"""What `solve` and the sweeps need of the features of any task."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Batch, Bools, Floats
from solvers.fitting.subject import MOUNTING, Subject

# No measurement is taken to be better than this, so that exact data still have finite weights.
NOISE_FLOOR_MM = 1e-5


def leading_pose(target: Floats) -> Floats:
    """A target that is a frame has its pose in the base frame, flattened, as its first parameters."""
    return target[..., :16].reshape(*target.shape[:-1], 4, 4)


@dataclass(frozen=True)
class Guess(Batch):
    """T_flange_mounted (trials, 4, 4) of what rides on the flange, and the parameters (trials, any) of the
    target: that which stands still, be it a sphere, a board or a camera.

    `arm` holds the values of the arm's `Corrections`, or has no columns when the arm is taken as nominal.
    """

    T_flange_mounted: Floats
    target: Floats
    arm: Floats

    @classmethod
    def of(cls, T_flange_mounted: Floats, target: Floats) -> "Guess":
        return cls(T_flange_mounted, target, np.zeros((len(target), 0)))

    def pose_of(self, subject: Subject) -> Floats:
        return leading_pose(self.target) if subject.is_fixed else self.T_flange_mounted


@dataclass(frozen=True)
class Evidence(Batch, ABC):
    """The features found in a batch of recordings. `seen` (trials, poses) marks the poses that have one."""

    arm: ArmPoses
    seen: Bools

    least_poses: ClassVar[int]

    @cached_property
    def solved(self) -> dict[str, Any]:
        """Fits of these very features, by name, since several methods build on the same one."""
        return {}

    @property
    def subject(self) -> Subject:
        return MOUNTING

    @property
    def expected(self) -> Bools:
        """(poses,): where a feature ought to have been found."""
        return np.ones(self.seen.shape[1], bool)

    @property
    @abstractmethod
    def sensor_noise_mm(self) -> Floats:
        """(trials, poses): the size of misfit that the sensors' own noise explains."""

    @abstractmethod
    def misfit_mm(self, guess: Guess) -> Floats:
        """(trials, poses): the length of each pose's residual."""

    def distances_mm(self, guess: Guess) -> Floats:
        """(trials, poses): how far in space each measurement is from the target."""
        return self.misfit_mm(guess)

    @abstractmethod
    def describe_target(self, target: Floats) -> dict[str, Floats]:
        """One trial's target parameters as named estimates, such as p_base_target."""

    def describe_rest(self, guess: Guess) -> dict[str, Floats]:
        """The first trial's estimates other than the subject."""
        return self.describe_target(guess.target[0])

    def outline(self, pose: int) -> Floats | None:
        """(points, 2): x and z of a line that draws the first trial's feature at `pose`."""
        return None
