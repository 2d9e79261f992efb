"""What a kind of target must provide for a mounting to be fitted to it."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from solvers.arms.corrections import Corrections
from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Bools, Floats, each_times, norm
from solvers.fitting.evidence import Evidence, Guess


def mounted_poses(arm: ArmPoses, guess: Guess) -> Floats:
    """T_base_mounted (trials, poses, 4, 4) according to `guess`."""
    T_base_flange = Corrections.of(arm).frames(guess.arm)[:, :, -1] if guess.arm.shape[1] else arm.T_base_flange
    return each_times(T_base_flange, guess.T_flange_mounted)


@dataclass(frozen=True)
class Residuals:
    """`value` (trials, poses, m) in mm, with derivatives by the mounted frame's own twist and the target's step."""

    value: Floats
    by_mounted: Floats
    by_target: Floats


@dataclass(frozen=True)
class Sightings(Evidence):
    """One feature at each pose, and how it depends on the mounted frame's pose and the target.

    Poses that are not `seen` hold finite filler. `covariance` (trials, poses, m, m) is that of each
    residual under the sensor's noise alone.
    """

    covariance: Floats

    # Rough starts are first fitted under a loss that is plain squares out to about this distance.
    start_miss_mm: ClassVar[float] = 0.0
    # A wrong minimum does not fit many spare residuals this well, so no further start is tried.
    convincing_mm: ClassVar[float] = 0.3
    # Over few poses, or a small region, a fitted arm can mimic the joints' play, so residuals would not reveal it.
    hides_play: ClassVar[bool] = True
    # Rows that follow each other may share their errors. An arm's calibration has its rows in runs of one joint, and
    # there only the nearness of poses counts.
    may_be_a_stream: ClassVar[bool] = True
    # More noise shapes take more steps to tell apart, and more caution: see NoiseModel.learnt.
    variance_steps: ClassVar[int] = 2
    variance_caution: ClassVar[float] = 0.0
    # Noise beyond the sensor's is learnt once residuals are larger than all but this share of those without it.
    false_alarm_rate: ClassVar[float] = 0.01

    @property
    @abstractmethod
    def target_step_scale(self) -> Floats:
        """As Problem.step_scale. Parameters with priors come last."""

    @abstractmethod
    def residuals(self, T_base_mounted: Floats, target: Floats) -> Residuals:
        """For T_base_mounted (trials, poses, 4, 4)."""

    @abstractmethod
    def starts(self) -> Iterable[Guess]:
        """Rough answers from the data alone, best first, at least one of them near the best fit. Those that are not
        needed are not drawn."""

    def wide_starts(self, best: Guess) -> list[Guess]:
        """Further starts, for trials whose weak motion or few poses may leave minima that `starts` miss."""
        return []

    @property
    def p_mounted_view(self) -> Floats | None:
        """(trials, 3): the middle of the measurements, if the mounted frame's origin may be far from them."""
        return None

    def retract_target(self, target: Floats, step: Floats) -> Floats:
        return target + step

    def target_prior(self, target: Floats) -> Floats:
        """As Linearization.prior."""
        return target[:, :0]

    def twins(self, guess: Guess) -> list[Guess]:
        """Other answers that a symmetry could make fit as well as `guess`."""
        return []

    def feature_noise(self) -> Floats:
        """(m, m): the shape of any noise in the feature itself that `covariance` does not account for."""
        return np.eye(self.covariance.shape[-1])

    def noise_shapes(self, by_flange: Floats) -> list[Floats]:
        """The residuals' covariance (..., m, m) per mm² of each error that a pose's whole measurement shares.

        Their sizes are learnt from the residuals. `by_flange` (trials, poses, m, 6) is the residuals' derivative
        by the flange's twist. By default they are a shift of the flange, and the feature's own error.
        """
        return [by_flange[..., :3] @ by_flange[..., :3].mT, self.feature_noise()]

    def refusals(self) -> dict[str, Bools]:
        """Reasons for which no answer can be trusted, each with the trials that it holds for."""
        return {}

    @property
    def tolerated_mm(self) -> float:
        """A pose that fits this well is no outlier, however much better the others fit."""
        return 0.0

    def unfitted_errors(self, residual: Floats) -> Floats:
        """(trials, poses, m, k): the change in a fit's `residual` per σ of errors that all poses share, and that are
        not fitted."""
        return np.zeros((*residual.shape, 0))

    @property
    def sensor_noise_mm(self) -> Floats:
        noise: Floats = np.sqrt(np.einsum("tpii->tp", self.covariance))
        return noise

    def misfit_mm(self, guess: Guess) -> Floats:
        return norm(self.residuals(mounted_poses(self.arm, guess), guess.target).value)
