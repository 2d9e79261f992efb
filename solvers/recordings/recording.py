"""Everything a solver may know. Simulated and real recordings are this one type."""

from dataclasses import dataclass, field

from pydantic import NonNegativeFloat, PositiveFloat

from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Batch, Floats
from solvers.files.settings import Section

# A typical industrial arm that has not been calibrated; assumed when a recording states nothing.
DEFAULT_ARM_ACCURACY_MM = 1.0


class TargetFacts(Section):
    """What the target's drawing or certificate says."""

    radius_mm: PositiveFloat | None = None
    radius_tolerance_mm: NonNegativeFloat = 0.02
    """Standard deviation of the radius as the laser sees it; coatings and beam width add to the certificate's."""


@dataclass(frozen=True)
class Profiles(Batch):
    """(trials, poses, points) in the sensor's x-z plane, in scan order; NaN where nothing returned."""

    x_mm: Floats
    z_mm: Floats


@dataclass(frozen=True)
class Recording(Batch):
    """Arrays lead with trials, then poses. A real recording is a batch of one.

    `warnings` are remarks made while reading it, to be passed on with the result.
    """

    task: str
    ids: tuple[str, ...]
    arm: ArmPoses
    profiles: Profiles | None = None
    target: TargetFacts = field(default_factory=TargetFacts)
    warnings: tuple[str, ...] = ()

    @property
    def trials(self) -> int:
        return len(self.arm.T_base_flange)
