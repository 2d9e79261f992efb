"""The result of `solve`, as it is stored."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from solvers.arms.dh import DH_KEYS
from solvers.arrays import Floats
from solvers.files.tables import format_table
from solvers.files.text import json_text, write_file

RESULT_FORMAT = 1


@dataclass(frozen=True)
class Doubt:
    """A reason for care. A grave one makes the result suspect. `shift` (6,) is a nudge by which the answer may be
    off for this reason, beyond its stated uncertainty."""

    text: str
    is_grave: bool
    shift: Floats | None = None


@dataclass(frozen=True)
class OpenDirection:
    """`direction` is a unit vector along the axes of `frame`."""

    quantity: Literal["translation", "rotation"]
    direction: list[float]
    frame: str
    advice: str


@dataclass(frozen=True)
class PoseResidual:
    """Distances from the target with this pose in the fit and left out of it; None where there is none."""

    id: str
    residual_mm: float | None
    holdout_mm: float | None


@dataclass(frozen=True)
class Deviations:
    """Standard deviations along the parent frame's axes and about the subject's own; None on an undetermined axis.

    A point has no rotation, and a direction has two.
    """

    translation_mm: list[float | None]
    rotation_deg: list[float | None]


@dataclass(frozen=True)
class ArmParameter:
    """How far a joint's seat is off along or about one of its own axes; z is the joint's axis. Or the
    size of one shape of error in its motion.

    One that is not `determined` is mostly its prior, and means nothing by itself.
    """

    joint: int
    name: str
    value: float
    std: float
    prior_std: float
    determined: bool


@dataclass(frozen=True)
class FittedArm:
    """Many parameters act alike, so more combinations of them are determined than single ones.

    The mounting belongs with the calibrated arm that `urdf` and the rows of `dh` describe; they hold the seats,
    but not the errors of the joints' motion. `holdout_before_rms_mm` is the held-out error of the arm as it was.
    """

    parameters: list[ArmParameter]
    determined_combinations: int
    urdf: str
    dh: list[dict[str, Any]]
    holdout_before_rms_mm: float | None


@dataclass(frozen=True)
class Result:
    """`std` and `covariance` are those of the estimate named by `subject`. The latter is in mm and degrees, in
    the order of `std`, over the determined directions.

    `std_from_arm` is the part of `std` that follows from `arm_accuracy_mm`.
    """

    task: str
    method: str
    status: Literal["ok", "partial", "suspect"]
    estimate: dict[str, Floats]
    subject: str
    std: Deviations
    residual_rms_mm: float
    holdout_rms_mm: float | None
    undetermined: list[OpenDirection]
    outliers: list[str]
    warnings: list[str]
    arm_accuracy_mm: float
    std_from_arm: Deviations
    covariance: Floats
    poses: list[PoseResidual]
    arm: FittedArm | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""

        def plain(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            return {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in pairs}

        data = asdict(self, dict_factory=plain)
        return {"format": RESULT_FORMAT, **data, "estimate": plain(list(self.estimate.items()))}

    def write(self, folder: Path | str) -> None:
        """result.json, and calibrated.urdf and calibrated_dh.csv if the arm was fitted."""
        write_file(Path(folder, "result.json"), json_text(self.to_dict()))
        if self.arm is not None:
            write_file(Path(folder, "calibrated.urdf"), self.arm.urdf)
            header = ["joint", *DH_KEYS]
            table = format_table(header, ([row[key] for key in header] for row in self.arm.dh))
            write_file(Path(folder, "calibrated_dh.csv"), table)
