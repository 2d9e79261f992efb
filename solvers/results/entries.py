"""The entries of a result: its distances, deviations and residuals, and a fitted arm, sensor or lens."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import tomli_w

from solvers.arrays import Floats


@dataclass(frozen=True)
class Distance:
    """The distance of the answer from the nominal pose under [drawing]; None where undetermined or not given."""

    translation_mm: float | None
    rotation_deg: float | None


@dataclass(frozen=True)
class ClockOffset:
    """What is added to the sensor's time stamps to give the arm's; `std_s` is None if the frames do not tell it."""

    offset_s: float
    std_s: float | None


@dataclass(frozen=True)
class OpenDirection:
    """A translation or rotation that the data leave undetermined; `direction` is a unit vector in `frame`."""

    quantity: Literal["translation", "rotation"]
    direction: list[float]
    frame: str
    advice: str


@dataclass(frozen=True)
class PoseResidual:
    """One pose's distance from the target, when it is in the fit and when it is held out; None if it has none."""

    id: str
    residual_mm: float | None
    holdout_mm: float | None


def pose_residuals(ids: Sequence[str], residual_mm: Floats, holdout_mm: Floats) -> list[PoseResidual]:
    """One entry for each id, with None in place of a distance that is not finite."""
    rows = zip(ids, residual_mm, holdout_mm, strict=True)
    return [PoseResidual(name, *(float(mm) if np.isfinite(mm) else None for mm in pair)) for name, *pair in rows]


@dataclass(frozen=True)
class Deviations:
    """Standard deviations along the parent frame's axes and about the answer's own; None on an undetermined axis.

    A point has no rotation, and a direction has two.
    """

    translation_mm: list[float | None]
    rotation_deg: list[float | None]


@dataclass(frozen=True)
class ArmParameter:
    """One fitted error of a joint: of its origin, along or about one of its axes (z is the joint's), or of its motion.

    One that is not `determined` is mostly its prior, and means nothing by itself.
    """

    joint: int
    name: str
    value: float
    std: float
    prior_std: float
    determined: bool


@dataclass(frozen=True)
class SensorError:
    """One fitted error of a profiler: scale_x_mm_per_m, scale_z_mm_per_m or shear_mrad.

    In thousandths, it reports x + scale_x·x + shear·z for x, and z + scale_z·z for z.
    """

    name: str
    value: float
    std: float
    prior_std: float


@dataclass(frozen=True)
class LensTerm:
    """One term of a fitted lens, such as fx_px, beside the value that the recording `stated`. A held one has std 0."""

    name: str
    value: float
    std: float
    stated: float


@dataclass(frozen=True)
class FittedLens:
    """A lens that was fitted with the mounting, and with which the result's estimates belong.

    `camera` has the keys of [camera], as a recording takes them. `square_mm` is the board's, which is fitted with it.
    A lens that the data cannot determine `is_kept` as it was stated. `residual_rms_px` is the corners' under the best
    lens. They lie within `reach_percent` of the way from the image's centre to its corner, and beyond that the
    distortion is extrapolated.
    """

    camera: dict[str, float | str]
    terms: list[LensTerm]
    square_mm: LensTerm
    is_kept: bool
    residual_rms_px: float
    reach_percent: float

    def to_toml(self) -> str:
        """The [camera] table as text for recording.toml."""
        return tomli_w.dumps({"camera": self.camera})


@dataclass(frozen=True)
class JointRange:
    """The range of serial values over which a driven joint was measured, and the held-out error of the quarter of the
    poses at either end; None where the joint stood still or the other poses do not suffice."""

    joint: int
    unit: Literal["deg", "mm"]
    lowest: float
    highest: float
    holdout_low_rms_mm: float | None
    holdout_high_rms_mm: float | None


@dataclass(frozen=True)
class Extrapolation:
    """The error to expect of a calibrated arm beyond the measured `joint_ranges`.

    `holdout_region_rms_mm` is measured, with each end of each joint's range held out in turn. `workspace_rms_mm` is
    predicted from the fit's uncertainty, over the joints' whole spans, and is at least as large.
    """

    joint_ranges: list[JointRange]
    holdout_region_rms_mm: float | None
    workspace_rms_mm: float


@dataclass(frozen=True)
class FittedArm:
    """A calibrated arm, with which the result's estimates belong.

    `urdf` and the rows of `dh` hold the best fit of geometry alone, which leaves `urdf_residual_rms_mm`. The whole
    model is `chain`, a bare URDF, with the errors of the joints' motion among the `parameters`. Many of those act
    alike, so more combinations are determined than single ones. `holdout_before_rms_mm` is the nominal arm's error, and
    `coupling` that which the recording stated for its joint values.
    """

    parameters: list[ArmParameter]
    determined_combinations: int
    urdf: str
    dh: list[dict[str, Any]]
    holdout_before_rms_mm: float | None
    extrapolation: Extrapolation | None = None
    urdf_residual_rms_mm: float | None = None
    chain: str | None = None
    coupling: float | None = None
