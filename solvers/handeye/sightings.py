"""What a kind of target must provide for the sensor's mounting to be fitted to it."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from solvers.arms.inaccuracy import ArmPoses, misplacement_sigma
from solvers.arrays import Floats, norm
from solvers.handeye.evidence import Evidence, Guess


def misplacement(arm: ArmPoses, guess: Guess) -> Floats | None:
    """(trials, 1, n, 6) in mm and radians, for Robot.frames; None when the arm is taken as nominal."""
    if arm.robot is None or not guess.arm.shape[1]:
        return None
    return guess.arm.reshape(len(guess.arm), 1, -1, 6) * misplacement_sigma(arm.robot, arm.accuracy_mm)


def sensor_poses(arm: ArmPoses, guess: Guess) -> Floats:
    """T_base_sensor (trials, poses, 4, 4) according to `guess`."""
    twists = misplacement(arm, guess)
    if twists is None or arm.robot is None or arm.joints is None:
        return arm.T_base_flange @ guess.T_flange_sensor[:, None]
    return arm.robot.flange(arm.joints, twists) @ guess.T_flange_sensor[:, None]


@dataclass(frozen=True)
class Residuals:
    """`value` (trials, poses, m) in mm, with derivatives by the sensor's own twist and the target's step."""

    value: Floats
    by_sensor: Floats
    by_target: Floats


@dataclass(frozen=True)
class Sightings(Evidence):
    """One feature at each pose, and how it depends on the sensor's pose and the target.

    Poses that are not `seen` hold finite filler. `covariance` (trials, poses, m, m) is that of each
    residual under the sensor's noise alone.
    """

    covariance: Floats

    # Rough starts are first fitted under a loss that is plain squares out to about this distance.
    start_miss_mm: ClassVar[float] = 0.0

    @property
    @abstractmethod
    def target_step_scale(self) -> Floats:
        """As Problem.step_scale. Parameters with priors come last."""

    @abstractmethod
    def residuals(self, T_base_sensor: Floats, target: Floats) -> Residuals:
        """For T_base_sensor (trials, poses, 4, 4)."""

    @abstractmethod
    def starts(self) -> list[Guess]:
        """Rough answers from the data alone, best first, at least one of them near the best fit."""

    def retract_target(self, target: Floats, step: Floats) -> Floats:
        return target + step

    def target_prior(self, target: Floats) -> Floats:
        """As Linearization.prior."""
        return target[:, :0]

    def twins(self, guess: Guess) -> list[Guess]:
        """Other answers that a symmetry could make fit as well as `guess`."""
        return []

    @abstractmethod
    def feature_noise(self) -> Floats:
        """(m, m): the shape of any noise in the feature itself that `covariance` does not account for."""

    def noise_shapes(self, by_shift: Floats) -> Floats:
        """(trials, 2, poses, m, m): the residuals' covariance per mm² of each error that a whole profile shares.

        Those are a shift of the sensor and the feature's own error. Their sizes are learnt from the residuals.
        """
        shifted = by_shift @ by_shift.mT
        return np.stack(np.broadcast_arrays(shifted, self.feature_noise()), axis=1)

    @property
    def sensor_noise_mm(self) -> Floats:
        noise: Floats = np.sqrt(np.einsum("tpii->tp", self.covariance))
        return noise

    def misfit_mm(self, guess: Guess) -> Floats:
        return norm(self.residuals(sensor_poses(self.arm, guess), guess.target).value)
