"""Everything a solver may know. Simulated and real recordings are this one type."""

from dataclasses import dataclass, field

from pydantic import NonNegativeFloat, PositiveFloat

from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Batch, Floats
from solvers.files.settings import Section

# A typical industrial arm that has not been calibrated; assumed when a recording states nothing.
DEFAULT_ARM_ACCURACY_MM = 1.0


class TargetFacts(Section):
    """What the target's drawing or certificate says. Tolerances are standard deviations."""

    radius_mm: PositiveFloat | None = None
    # As the laser sees it: coatings and the beam's width add to the certificate's.
    radius_tolerance_mm: NonNegativeFloat = 0.02
    right_angle: bool = False
    right_angle_tolerance_deg: NonNegativeFloat = 0.03


class TrackerFacts(Section):
    """The laser tracker's noise at zero distance, its reflector, and the tolerance of heights measured by hand."""

    across_mm: NonNegativeFloat = 0.0075
    along_mm: NonNegativeFloat = 0.005
    reflector_radius_mm: NonNegativeFloat | None = None
    height_tolerance_mm: NonNegativeFloat = 0.05


@dataclass(frozen=True)
class Profiles(Batch):
    """(trials, poses, points) in the sensor's x-z plane, in scan order; z is NaN where nothing returned.

    x is NaN too at a pose without a profile. `z_axis` is "towards" or "away" from the sensor, if known.
    """

    x_mm: Floats
    z_mm: Floats
    z_axis: str | None = None


@dataclass(frozen=True)
class Cloud(Batch):
    """A 3-D sensor's points (trials, points, 3), in its frame, taken at the pose `id`."""

    id: str
    points_mm: Floats


@dataclass(frozen=True)
class References(Batch):
    """A tracker's points (trials, k, 3) on fixed things, each with the name of what it lies on."""

    names: tuple[str, ...]
    points_mm: Floats


@dataclass(frozen=True)
class Recording(Batch):
    """Arrays lead with trials, then poses. A real recording is a batch of one.

    `points` (trials, poses, 2 or 3) are features already found, NaN where a pose has none. `features` names
    the edge or plane in view at each pose. `heights_mm` (trials, 2) were measured by hand for the
    tracker method. `warnings` are remarks made while reading, to be passed on.
    """

    task: str
    ids: tuple[str, ...]
    arm: ArmPoses
    profiles: Profiles | None = None
    points: Floats | None = None
    features: tuple[str, ...] | None = None
    cloud: Cloud | None = None
    references: References | None = None
    heights_mm: Floats | None = None
    target: TargetFacts = field(default_factory=TargetFacts)
    tracker: TrackerFacts = field(default_factory=TrackerFacts)
    warnings: tuple[str, ...] = ()

    @property
    def trials(self) -> int:
        return len(self.arm.T_base_flange)

    def labels(self, kind: str) -> tuple[str, ...]:
        """Each pose's feature as a name such as edge_a, or just `kind` if there is only one."""
        if self.features is None:
            return (kind,) * len(self.ids)
        return tuple(name if name.startswith(kind) else f"{kind}_{name}" for name in self.features)
