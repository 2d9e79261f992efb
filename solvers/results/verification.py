"""Whether a stored result still holds for new measurements, and if not, what moved. See docs/using-a-result.md."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy.special import fdtri
from threadpoolctl import threadpool_limits

from solvers.arrays import Bools, Floats, norm
from solvers.diagnosis.hypotheses import fit_trials
from solvers.diagnosis.misfit import mend_for
from solvers.diagnosis.standstills import merge_standstills
from solvers.diagnosis.verdict import diagnose
from solvers.fitting.distortion import corrected_points
from solvers.fitting.fit import solution_of
from solvers.fitting.measurements import MeasurementModel
from solvers.messages import InputError, listed
from solvers.methods.plane import PlaneLines
from solvers.methods.registry import TASKS
from solvers.notebook import Display, Tabulated
from solvers.recordings.read import as_recording
from solvers.recordings.recording import Recording
from solvers.results.calibration import Calibration
from solvers.results.clock import synchronised
from solvers.results.directions import axis_name
from solvers.results.entries import PoseResidual, pose_residuals
from solvers.results.known_tool import as_fixed_camera
from solvers.results.lens import with_lens_of
from solvers.results.moves import HeldFit, Move
from solvers.results.result import Result, read_result
from solvers.results.solve import measurements_of, with_images_read

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERIFICATION_FORMAT = 1
_LEAST_EXPECTED_MM = 0.001
# Any error above the first factor times that expected fails. So does one above the second, if a new answer cures it.
_MOST_FACTOR, _LEAST_FACTOR = 1.6, 1.2
# A plane shows only one direction of the arm's errors, so a new answer takes up more of them by chance.
_LEAST_FACTOR_ON_PLANES = 1.5
# The chance of a false alarm in each test, were the residuals independent and alike in all directions. They are not.
_FALSE_ALARM_RATE = 2e-4
_MOST_FURTHER_OUTLIERS = 0.25
# Poses test a direction poorly if a shift of this many times the expected error would pass.
_POOR_FACTOR = 10.0
_ELSEWHERE_MM = 200.0


@dataclass(frozen=True, repr=False)
class Verification(Tabulated):
    """A stored result, tested on new measurements. Lengths are in mm.

    Attributes:
        verdict: "holds" or "fails"; `finding` says why.
        rms_mm: the new measurements' RMS distance from the target.
        expected_rms_mm: the distance that the stored result predicted.
        moved: the move that explains a failure, if one does.
        detectable_mm: the least shift that these poses would reveal in any direction; None if some would never show.
        target_moved_mm: how far the target lies from its earlier place. That is no fault.
        poses: each pose's distance from the target.
        outliers: the ids of the poses that were dropped.
    """

    verdict: Literal["holds", "fails"]
    finding: str
    rms_mm: float
    expected_rms_mm: float
    moved: Move | None
    detectable_mm: float | None
    target_moved_mm: float | None
    poses: list[PoseResidual]
    outliers: list[str]
    warnings: list[str] = field(default_factory=list)

    @property
    def holds(self) -> bool:
        return self.verdict == "holds"

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each pose: `id`, `distance_mm` and `is_outlier`."""
        outliers = set(self.outliers)
        return [
            {"id": each.id, "distance_mm": each.residual_mm, "is_outlier": each.id in outliers} for each in self.poses
        ]

    def plot(self) -> "Figure":
        """Chart each pose's distance from the target, as a matplotlib figure."""
        from solvers.results.chart import residual_figure  # matplotlib is slow to import

        return residual_figure([replace(pose, holdout_mm=None) for pose in self.poses], self.outliers, "measured")

    def _display(self) -> Display:
        return Display(f"{self.verdict}. {self.finding}", remarks=self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {"format": VERIFICATION_FORMAT, **asdict(self)}


def _with_profiler_corrected(recording: Recording, calibration: Calibration) -> Recording:
    """The recording as a profiler without the fitted errors would have made it. None is fitted afresh."""
    recording = replace(recording, sensor=recording.sensor.model_copy(update={"fit": ()}))
    profiles, points = recording.profiles, recording.points
    if profiles is not None and calibration.correction.size:
        xz_mm = corrected_points(np.stack([profiles.x_mm, profiles.z_mm], axis=-1), calibration.correction)
        return replace(recording, profiles=replace(profiles, x_mm=xz_mm[..., 0], z_mm=xz_mm[..., 1]))
    return recording if points is None else replace(recording, points=corrected_points(points, calibration.correction))


def _expected_mm(result: Result, calibration: Calibration, model: MeasurementModel, used: Bools) -> float:
    """The held-out error; or for a fitted arm at poses unlike its own, that of held-out regions."""
    among_mm = max(result.holdout_rms_mm or 2 * (result.residual_rms_mm or 0.0), _LEAST_EXPECTED_MM)
    further = result.arm and result.arm.extrapolation
    if not further or calibration.arm is None or model.arm.joints is None:
        return among_mm
    beyond = calibration.arm.beyond(model.arm.joints[0, used])
    # Even a pose like the others lies beyond one end of their range once in as many poses as there were.
    by_chance = 2 * beyond.shape[1] / len(result.poses)
    if (beyond > 0.01).any(-1).mean() <= 2 * by_chance + 0.01:
        return among_mm
    region_mm = max(further.holdout_region_rms_mm or among_mm, among_mm)
    each_mm = np.interp(beyond.max(-1), [1 / 3, 2], [region_mm, max(further.workspace_rms_mm, region_mm)])
    return float(np.sqrt(np.mean(each_mm**2)))


def _limits(result: Result, test: HeldFit, expected_mm: float) -> tuple[float, float, float]:
    """The largest RMS error that holds; the variance of one residual, with the stored answer's error in it; and the
    largest sum of squares that a new answer may gain, by an F test."""
    model = test.free.measurements
    assert isinstance(model, MeasurementModel)
    count, own_count = int(test.free.used.sum()), len(result.poses) - len(result.outliers)
    unknowns, size = 3 + model.measurand.turns, min(model.covariance.shape[-1], 3)
    by_chance = np.sqrt(fdtri(2 * count, 2 * own_count, 1 - _FALSE_ALARM_RATE))
    # A fit's residuals understate a pose's error by about the factor by which held-out ones overstate it.
    shrinkage = np.clip((result.residual_rms_mm or 0.0) / (result.holdout_rms_mm or np.inf), 0.5, 1)
    of_pose_mm2 = (expected_mm**2 * shrinkage + test.free_rms_mm**2 / shrinkage) / 2
    variance_mm2 = of_pose_mm2 / size * (1 + count / own_count)
    significant = unknowns * variance_mm2 * fdtri(unknowns, size * (count + own_count), 1 - _FALSE_ALARM_RATE)
    factor = _LEAST_FACTOR_ON_PLANES if isinstance(model.eye_in_hand, PlaneLines) else _LEAST_FACTOR
    noticeable = count * (factor**2 - 1) * of_pose_mm2
    return expected_mm * max(_MOST_FACTOR, by_chance), variance_mm2, max(significant, noticeable)


def _on_the_move(move: Move | None, parent: str) -> str:
    if move is None:
        return "No move of one part or joint explains it. Look for a loose part, and calibrate again."
    left = f"Allowing for that leaves {move.rms_mm:.2g} mm."
    if move.what.startswith("joint"):
        by = f"{move.rotation_deg[0]:+.3g}°" if move.rotation_deg else f"{move.translation_mm[0]:+.3g} mm"
        return f"The zero of {move.what} has moved by {by}. {left} Master that joint, or calibrate again."
    shift, within = (
        ", ".join(f"{mm:z.2f}" for mm in move.translation_mm),
        f" ± {move.std_mm:.2g}" if move.std_mm else "",
    )
    turn = f", and turned by {np.linalg.norm(move.rotation_deg):.2g}°" if move.rotation_deg else ""
    moved = f"The {move.what} has moved by {np.linalg.norm(move.translation_mm):.2f}{within} mm"
    return f"{moved} ({shift} along the {parent}'s axes){turn}. {left} Solve the new recording for its new place."


def _target_moved_mm(stored: dict[str, Floats], now: dict[str, Floats]) -> float | None:
    places = [
        (each[name] if each[name].ndim == 1 else each[name][:3, 3] for each in (stored, now))
        for name in now
        if name in stored and name[0] in "Tp"
    ]
    return float(norm(np.subtract(*places[0]))) if places else None


def _is_another_target(result: Result, recording: Recording) -> bool:
    """Whether the recording is of another task than the result, or has a board for its point, or the reverse."""
    if recording.task != "camera-handeye" or result.task not in ("camera-handeye", "tcp-stereo"):
        return recording.task != result.task
    had_board = bool({"T_base_target", "T_flange_target"} & result.estimate.keys())
    return had_board != (recording.points is None)


def _model_for(result: Result, recording: Recording) -> tuple[Recording, MeasurementModel]:
    """The new recording, with one frame for each standstill, and its measurements. Raises InputError if it is of
    something else than the result."""
    model = measurements_of(recording)
    merged = merge_standstills(recording, model)
    if merged is not None:
        recording, model = merged.recording, measurements_of(merged.recording)
    if not isinstance(model, MeasurementModel):
        raise InputError("a survey by tracker cannot be used to verify. Scan a sphere instead, as laser-sphere.")
    is_alike = result.task.startswith("laser") == recording.task.startswith("laser")
    if model.measurand.name != result.subject or not is_alike:
        raise InputError(
            f"measures {model.measurand.name} by {recording.task}, but the result is {result.subject} by "
            f"{result.task}. Check its task and its mounting, and that this is the right result."
        )
    return recording, model


def _verified(result: Result, given: Recording) -> Verification:
    calibration, timing = result.calibration, synchronised(with_images_read(with_lens_of(result.lens, given)))
    given = timing.recording
    if given.task == "tcp-stereo" and result.subject == "T_base_sensor":
        given = as_fixed_camera(given)
    recording, warnings = calibration.with_arm_corrected(_with_profiler_corrected(given, calibration))
    recording, model = _model_for(result, recording)
    (free,), measurand = fit_trials(recording.task, model), model.measurand
    if not free.is_acceptable:
        for mistake in diagnose(given, fit_trials(given.task, measurements_of(given))[0]):
            raise InputError(f"cannot be used as it is read. {mistake.finding} {mistake.mend}")
    if not free.used.any() or not np.isfinite(solution_of(model).weighted.fit.cost).all():
        raise InputError("no fit can be made. Check the units and the pose convention.")
    has_turn = measurand.turns == 3 or (measurand.turns and "direction_flange_tool" in result.estimate)
    test = HeldFit.of(free, model, result.pose if has_turn else result.pose[:3, 3])

    expected_mm, rms_mm = _expected_mm(result, calibration, model, free.used), test.rms_mm
    if _is_another_target(result, recording):  # another target leaves other residuals
        expected_mm = max(expected_mm, test.free_rms_mm)
    most_mm, variance_mm2, least_gain = _limits(result, test, expected_mm)
    has_moved = free.used.sum() * (rms_mm**2 - test.free_rms_mm**2) > least_gain
    dropped = np.array(recording.ids)[free.outliers].tolist()
    is_torn = len(dropped) / model.seen.sum() > _MOST_FURTHER_OUTLIERS + len(result.outliers) / len(result.poses)

    found_mm = float(f"{rms_mm:.2g}")  # so that a large one has no exponent
    figures = f"The new measurements are {found_mm:g} mm RMS off, where {expected_mm:.2g} mm was expected."
    move, fails = None, bool(has_moved or rms_mm > most_mm or is_torn)
    if is_torn:
        finding = f"{len(dropped)} of {model.seen.sum()} poses do not fit the others: id {listed(dropped)}. "
        finding += "Something may have moved while they were recorded. Record them again."
    elif fails:
        whole, joint = test.moved_answer(result.pose, variance_mm2), test.moved_joint()
        # A joint is one unknown against six, so it need only fit about as well. The last one turns the sensor.
        is_joint = joint is not None and joint.what != f"joint {test.J_joints.shape[1]}"
        move = joint if is_joint and joint and joint.rms_mm < _LEAST_FACTOR * whole.rms_mm else whole
        move = move if move.rms_mm < min(most_mm, rms_mm / _LEAST_FACTOR) else None
        finding = f"{figures} {_on_the_move(move, measurand.parent)}"
    else:
        finding = figures
    if fails and move is None:
        task = TASKS[recording.task].suited_to(model)
        faults = [each.text for check in task.checks for each in check(model) if each.is_severe]
        if not faults and not free.is_plausible:
            faults = [f"The new measurements do not fit one another. {mend_for(task)}"]
        warnings += faults

    weakest, direction = test.weakest_shift()
    detectable_mm = float(np.sqrt(least_gain / weakest)) if weakest > 1e-9 * free.used.sum() else None
    if not fails and (detectable_mm is None or detectable_mm > _POOR_FACTOR * expected_mm):
        shift = "any shift" if detectable_mm is None else f"a shift of up to {detectable_mm:.2g} mm"
        axis = axis_name(direction, measurand.parent)
        warnings.append(f"These poses would not reveal {shift} along {axis}. To test that, tilt the flange more.")
    if not fails and free.estimates.unobservable[0, 3:].any():
        warnings.append(f"These poses would not reveal every turn of the {measurand.own}. Add more varied ones.")
    target_moved_mm = _target_moved_mm(result.estimate, test.target)
    if fails and (target_moved_mm or 0) > _ELSEWHERE_MM and recording.task != "kinematics":
        warnings.append(
            f"The target stands {target_moved_mm:.0f} mm from its earlier place, and the arm errs otherwise there. "
            "To tell that from a move, verify with the target where it was."
        )
    distances_mm = np.where(model.seen[0], test.distances_mm, np.nan)
    poses = pose_residuals(recording.ids, distances_mm, distances_mm)
    return Verification(
        "fails" if fails else "holds",
        finding,
        rms_mm,
        expected_mm,
        move,
        detectable_mm,
        target_moved_mm,
        poses,
        dropped,
        [*given.warnings, *(each.text for each in timing.diagnostics), *warnings],
    )


def verify(result: Result | Path | str, recording: Recording | Path | str) -> Verification:
    """Test a stored result on new measurements. The answer and any fitted arm or lens are held, and the target placed.

    Args:
        result: a `Result`, its folder, or its result.json.
        recording: new measurements of any target that suits the sensor, as a `Recording` or its folder.
    Returns:
        The verdict, with what moved if it fails.
    Raises:
        InputError: if the result is not ok, or the recording is misread or of something else.
    """
    stored, recording = result if isinstance(result, Result) else read_result(result), as_recording(recording)
    stored.require_ok("the result" if isinstance(result, Result) else str(result))
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            return _verified(stored, recording[:1])
    except InputError as error:
        raise InputError(f"{recording.origin.layer.source}: {error}") from None
