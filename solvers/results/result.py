"""The result of `solve`, as it is stored."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, get_type_hints

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter

from solvers.arms.calibrated import CalibratedArm
from solvers.arms.dh import DH_KEYS
from solvers.arms.frames import Frames
from solvers.arms.robot import Robot
from solvers.arrays import Floats
from solvers.diagnosis.mistakes import Mistake
from solvers.files.tables import format_table
from solvers.files.text import json_text, read_json, write_file
from solvers.fitting.distortion import as_errors
from solvers.geometry.conventions import rpy_of
from solvers.geometry.transforms import frame_with_z, transform
from solvers.messages import InputError, number
from solvers.notebook import Display, Tabulated
from solvers.recordings.checks import checked_poses
from solvers.recordings.read import as_recording
from solvers.recordings.recording import Recording
from solvers.recordings.streams import joined_at
from solvers.recordings.tasks import SCAN
from solvers.results.calibration import Calibration, Compensation, PointCloud
from solvers.results.directions import describe
from solvers.results.entries import (
    ClockOffset,
    Deviations,
    Distance,
    FittedArm,
    FittedLens,
    OpenDirection,
    PoseResidual,
    SensorError,
)
from solvers.results.exports import exports_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FORMAT = 1
RESULT_NAME = "result.json"
URDF_NAME, DH_NAME = "calibrated.urdf", "calibrated_dh.csv"
SENSOR_ERROR_NAMES = ("scale_x_mm_per_m", "scale_z_mm_per_m", "shear_mrad")
DH_HEADER = ("joint", *DH_KEYS)


@dataclass(frozen=True, repr=False)
class Result(Tabulated):
    """A calibration, with its uncertainty and what was found wrong. Lengths are in mm.

    Attributes:
        task: the recording's task.
        method: the method that solved it.
        status: "ok"; "partial" if a direction is undetermined; "suspect" if the data do not fit.
        estimate: poses (4, 4) and points (3,) by name, such as T_flange_sensor. Empty if no fit could be made.
        subject: the name of the estimate that was asked for, to which the uncertainty and `exports` refer.
        std: the subject's standard deviations by axis, in mm and degrees; None on an undetermined axis.
        covariance: the subject's covariance in those units, translation first, over the determined directions.
        std_from_arm: the part of `std` that follows from `arm_accuracy_mm`.
        std_at_best: what these poses would give if all but the sensor were exact.
        arm_accuracy_mm: the flange's RMS error: as stated, or as the residuals show it if that is worse.
        residual_rms_mm: the measurements' RMS distance from the target.
        holdout_rms_mm: the same under cross-validation, where each pose is left out of the fit that judges it.
        poses: those two distances for each pose.
        undetermined: the unobservable directions, each with advice.
        outliers: the ids of the poses that were dropped.
        warnings: sentences for the user, the severe ones first.
        mistakes: faults of the recording that explain a misfit, each with the line to change.
        arm: the calibrated arm, if it was fitted.
        sensor: a profiler's own errors, if they were fitted. The estimate then holds for profiles without them.
        lens: a camera's lens, if it was fitted. The estimate then holds with that lens, and not the recording's.
        clock: of a timed recording, the estimated offset between the sensor's clock and the arm's.
        from_drawing: the answer's distance from the recording's [drawing], if it has one.
        frames: the base and the flange to which all of these refer.
    """

    task: str
    method: str
    status: Literal["ok", "partial", "suspect"]
    estimate: dict[str, Floats]
    subject: str
    std: Deviations
    residual_rms_mm: float | None
    holdout_rms_mm: float | None
    undetermined: list[OpenDirection]
    outliers: list[str]
    warnings: list[str]
    arm_accuracy_mm: float
    std_from_arm: Deviations
    covariance: Floats
    poses: list[PoseResidual]
    std_at_best: Deviations
    arm: FittedArm | None = None
    mistakes: list[Mistake] = field(default_factory=list)
    from_drawing: Distance | None = None
    frames: Frames = field(default_factory=Frames)
    sensor: list[SensorError] = field(default_factory=list)
    lens: FittedLens | None = None
    clock: ClockOffset | None = None

    def in_frames_of(self, robot: Robot | None) -> Self:
        """This result with the frames of the recording's arm, and a warning if they may not be the controller's."""
        if robot is None:
            return self
        caution = robot.ends.caution(self._parent) if self.status == "ok" else None
        return replace(self, frames=robot.ends, warnings=[*self.warnings, *([caution] if caution else [])])

    @property
    def _parent(self) -> str:
        return self.subject.split("_")[1]

    @property
    def pose(self) -> Floats:
        """The answer as a (4, 4) transform; a bare point has its parent's axes. Raises ValueError unless it is ok."""
        if self.status != "ok":
            raise ValueError(f"the result is {self.status}, so it has no pose to use")
        value, direction = self.estimate[self.subject], self.estimate.get(f"direction{self.subject[1:]}")
        return value if value.ndim == 2 else transform(None if direction is None else frame_with_z(direction), value)

    @property
    def finding(self) -> str:
        """One sentence on how well the answer is known, or on why it cannot be used."""
        if self.status == "suspect":
            return self.mistakes[0].finding if self.mistakes else "The data do not fit, so do not use this result."
        if self.undetermined:
            entry, more = self.undetermined[0], len(self.undetermined) - 1
            what = describe(entry.quantity, entry.direction, entry.frame)
            return f"The {what} is undetermined, and {more} more." if more else f"The {what} is undetermined."
        mm, deg = (float(np.linalg.norm(np.array(part, dtype=float))) for part in vars(self.std).values())
        angle = f" and {number(deg)}°" if deg else ""
        return f"{self.subject} is known to {number(mm)} mm{angle} (1σ, over all axes)."

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each pose: `id`, `residual_mm`, `holdout_mm` and `is_outlier`."""
        outliers = set(self.outliers)
        return [asdict(pose) | {"is_outlier": pose.id in outliers} for pose in self.poses]

    def plot(self) -> "Figure":
        """Chart each pose's distance from the target, in the fit and held out, as a matplotlib figure."""
        from solvers.results.chart import residual_figure  # matplotlib is slow to import

        return residual_figure(self.poses, self.outliers)

    def _answer_rows(self) -> list[dict[str, Any]]:
        """The answer and its σ by axis. An undetermined coordinate is named, and a suspect answer is left out."""
        if self.status == "suspect":
            return []
        value, std = self.estimate[self.subject], self.std
        place = zip("xyz", value if value.ndim == 1 else value[:3, 3], std.translation_mm, strict=True)
        answer = {f"{axis} (mm)": "undetermined" if sigma is None else f"{mm:.3f}" for axis, mm, sigma in place}
        sigmas = dict(zip(answer, std.translation_mm, strict=True))
        if value.ndim == 2:
            is_open = None in std.rotation_deg
            angles = ", ".join(f"{angle:.3f}" for angle in np.degrees(rpy_of(value)))
            answer["W, P, R (°)"] = "undetermined" if is_open else angles
        rows: list[dict[str, Any]] = [{"": self.subject} | answer, {"": "1σ"} | sigmas]
        if value.ndim == 2:
            rows[1]["W, P, R (°)"] = f"{', '.join(map(number, std.rotation_deg))} about its own x, y, z"
        return rows

    def _display(self) -> Display:
        line = f"{self.task} by {self.method}, {self.status}. {self.finding}"
        figures = f"Residual RMS {number(self.residual_rms_mm)} mm; held out, {number(self.holdout_rms_mm)} mm."
        advice = [entry.advice for entry in self.undetermined]
        if self.mistakes:  # the first warning repeats the finding
            return Display(line, remarks=[self.mistakes[0].mend, *self.warnings[1:]])
        return Display(line, self._answer_rows(), [figures, *advice, *self.warnings])

    def require_ok(self, source: str = "the result") -> None:
        """Raise InputError, which names `source`, unless the result can be put to work."""
        if self.status != "ok":
            mend = "Close its open directions" if self.status == "partial" else "Mend its recording"
            raise InputError(f"{source}: is {self.status}, and so cannot be used. {mend}, and solve again.")

    @property
    def calibration(self) -> Calibration:
        arm, fitted = None, self.arm
        if fitted is not None:
            values = {(each.joint, each.name): each.value for each in fitted.parameters}
            ranges = fitted.extrapolation.joint_ranges if fitted.extrapolation else []
            ends = [(each.lowest, each.highest) for each in ranges]
            # Release 0.1.0 stored the chain as the URDF.
            arm = CalibratedArm.from_stored(fitted.chain or fitted.urdf, self.frames, values, ends)
        errors = {each.name: each.value / 1000 for each in self.sensor}
        correction = as_errors(np.array([[errors.get(name, 0.0) for name in SENSOR_ERROR_NAMES]]))
        return Calibration(self.estimate, self.frames, arm, correction if errors else correction[:, :0])

    def on_its_clock(self, recording: Recording) -> Recording:
        """The recording joined at this result's clock offset, if it is timed and states none of its own."""
        if recording.log is None or recording.log.is_offset_settled or self.clock is None:
            return recording
        return joined_at(recording, self.clock.offset_s)

    def _refuse_another_sensor(self, recording: Recording) -> None:
        if recording.profiles is not None and not self.task.startswith("laser"):
            raise InputError(f"holds profiles, but the result is of {self.task}. Give the profiler's result.")
        stored = {"T_flange_sensor": "hand", "T_base_sensor": "fixed"}.get(self.subject, recording.mounting)
        if stored == "fixed" and recording.task == "tcp-stereo":  # its rig always stands in the cell
            return
        # A scan need not state its mounting.
        if stored != recording.mounting and (recording.task != SCAN or recording.origin.layer.holds(["mounting"])):
            raise InputError(f'has mounting = "{recording.mounting}", but the result is {self.subject}. Check both.')

    def apply(self, recording: Recording | Path | str, frame: str = "base") -> PointCloud:
        """Place a recording's profiles or points in the cell, through the calibrated arm if there is one.

        Args:
            recording: a `Recording` or its folder, of the task "scan" or any other.
            frame: "base"; "flange", for a part that the arm carries; or "target", the calibration target's.
        Raises:
            InputError: if the result is not ok, or the recording does not suit it.
        """
        self.require_ok()
        recording = as_recording(recording)[:1]
        try:
            self._refuse_another_sensor(recording)
            return self.calibration.apply(recording, frame)
        except InputError as error:
            raise InputError(f"{recording.origin.layer.source}: {error}") from None

    def compensate(
        self,
        poses: ArrayLike,
        joints: ArrayLike | None = None,
        *,
        tool: ArrayLike | None = None,
        ids: Sequence[str] | None = None,
    ) -> Compensation:
        """Find the targets with which a nominal controller brings the calibrated arm to wanted poses.

        Args:
            poses: (poses, 4, 4) in mm, of the `tool` in the controller's base, in the order in which they are visited.
            joints: (poses, n) in radians or mm, near each pose. They pick its elbow and wrist, which are otherwise
                those nearest the calibration's.
            tool: (4, 4), from the controller's zero tool; by default that itself.
            ids: the poses' names; by default 1 onwards.
        Raises:
            InputError: if the result is suspect or has no calibrated arm, or a pose is out of reach.
        """
        if self.status == "suspect":  # an open direction of the mounting does the arm no harm
            self.require_ok()
        calibration = self.calibration
        if calibration.arm is None:
            raise InputError("the result has no calibrated arm. Solve with joint values and --methods ml-arm.")
        wanted = checked_poses("poses", poses)
        names = tuple(map(str, range(1, len(wanted) + 1) if ids is None else ids))
        shape = len(wanted), calibration.arm.nominal.joint_count
        if len(names) != len(wanted) or (joints is not None and np.shape(joints) != shape):
            raise InputError(f"{len(wanted)} poses take as many ids, and joints of the shape {shape}.")
        T_flange_tool = np.eye(4) if tool is None else checked_poses("tool", tool)[0]
        return calibration.compensate(wanted, None if joints is None else np.array(joints, float), T_flange_tool, names)

    @property
    def exports(self) -> dict[str, str]:
        """The pose as text for each vendor, for RAPID, KRL and URScript, and as a URDF joint; none unless it is ok."""
        _, parent, own = self.subject.split("_")
        return exports_of(self.pose, parent, own, self.frames.named(parent)) if self.status == "ok" else {}

    @property
    def exports_frame(self) -> str:
        """The frame in which `exports` give the pose, in words."""
        return self.frames.describe(self._parent, exported=True)

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json, as plain values."""

        def plain(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            return {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in pairs}

        data = asdict(self, dict_factory=plain)
        return {
            "format": RESULT_FORMAT,
            **data,
            "estimate": plain(list(self.estimate.items())),
            "exports": self.exports,
            "exports_frame": self.exports_frame,
        }

    def write(self, folder: Path | str) -> None:
        """Write result.json into `folder`, with calibrated.urdf and calibrated_dh.csv if the arm was fitted."""
        for name, text in result_files(self.to_dict()).items():
            write_file(Path(folder, name), text)


def result_files(content: Mapping[str, Any]) -> dict[str, str]:
    """The text of each file of a result, by name, from what `Result.to_dict` gives."""
    files = {RESULT_NAME: json_text(content)}
    arm = content["arm"]
    if arm is not None:
        rows = ([row[key] for key in DH_HEADER] for row in arm["dh"])
        files |= {URDF_NAME: arm["urdf"], DH_NAME: format_table(DH_HEADER, rows)}
    return files


def read_result(path: Path | str) -> Result:
    """Read a result that `Result.write` or `solve --out` stored, in this release or an earlier one.

    Args:
        path: a result.json, or the folder that holds it.
    Raises:
        InputError: if the file is missing, damaged or of a later format.
    """
    path = Path(path, RESULT_NAME) if Path(path).is_dir() else Path(path)
    stored, values = read_json(path, RESULT_FORMAT), {}
    optional = {each.name for each in fields(Result) if (each.default, each.default_factory) != (MISSING, MISSING)}
    for name, kind in get_type_hints(Result).items():
        if name in optional and name not in stored:  # an earlier release wrote it
            continue
        try:
            value = stored[name]
            if name == "estimate":
                value = {key: np.array(entry, dtype=float) for key, entry in value.items()}
            elif name == "covariance":
                value = np.array(value, dtype=float)
            else:
                value = TypeAdapter(kind).validate_python(value)
        except (KeyError, ValueError, TypeError, AttributeError):
            raise InputError(f"{path}: {name} is missing or damaged. Give what `solve --out` wrote.") from None
        values[name] = value
    return Result(**values)
