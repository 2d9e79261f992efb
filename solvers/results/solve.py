"""Calibrate from one recording, and say how far to trust the answer."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from solvers.arms.corrections import FIT_TERMS
from solvers.cameras.lens import LENS_TERM
from solvers.diagnosis.hypotheses import HypothesisFit, fit_trials
from solvers.diagnosis.mistakes import Mistake
from solvers.diagnosis.pairing import plain_copies
from solvers.diagnosis.sizes import refuse_counted_squares
from solvers.diagnosis.standstills import Merged, merge_standstills
from solvers.diagnosis.verdict import diagnose
from solvers.files.settings import Layer, validate
from solvers.fitting.measurements import Measurements
from solvers.fitting.parameters import FIXED_CAMERA, MOUNTING, TOOL_POINT
from solvers.messages import InputError, listed, unknown_name
from solvers.methods.camera.lens_fit import LensFit
from solvers.methods.registry import DEFAULT_METHOD, TASKS
from solvers.plugins import OwnMethod, Solver, solver_for
from solvers.recordings.manifest import ArmFacts
from solvers.recordings.read import as_recording
from solvers.recordings.recording import SENSOR_TERMS, Known, Recording, SensorFacts
from solvers.recordings.streams import joining_remarks
from solvers.recordings.tasks import PROFILER_TASKS, SCAN
from solvers.results.assessment import assess
from solvers.results.clock import synchronised
from solvers.results.entries import Deviations, PoseResidual, pose_residuals
from solvers.results.known_tool import camera_result, is_tool_given
from solvers.results.lens import asked_lens_fit, with_lens_to_fit
from solvers.results.result import Result

_NOT_TO_SOLVE = "a scan has no target to calibrate on. Give it to `calibench apply`, or change its task."


def measurements_of(recording: Recording) -> Measurements:
    """Extract the task's features, leaving out the few poses at which the joints and the poses disagree."""
    if recording.task == SCAN:
        raise InputError(_NOT_TO_SOLVE)
    task = TASKS[recording.task]
    measurements = task.extract(recording)
    seen = measurements.seen[0]
    if seen.sum() < measurements.least_poses:
        mend = "Record more poses." if seen.all() else task.suited_to(measurements).when_unseen
        raise InputError(
            f"the target was found at {seen.sum()} of {len(seen)} poses, and at least {measurements.least_poses} are "
            f"needed. {mend}"
        )
    if recording.origin.disagreeing and recording.arm.joints is not None:
        return replace(measurements, seen=measurements.seen & ~np.isin(recording.ids, recording.origin.disagreeing))
    return measurements


def with_images_read(recording: Recording) -> Recording:
    """The recording with a board's corners, or a stereo rig's markers, in place of any images."""
    if recording.images is None:
        return recording
    from solvers.features.views import board_corners, marker_pixels  # OpenCV is slow to import

    if recording.second_images is None:
        corners = board_corners(recording)
        refuse_counted_squares(recording, corners)
        return replace(recording, images=None, corners=corners)
    return replace(recording, images=None, second_images=None, markers=marker_pixels(recording))


def _suspect_result(recording: Recording, method: str, given: HypothesisFit | None, mistakes: list[Mistake]) -> Result:
    """The result that names `mistakes`. Any estimate is of the recording as read, and is given no uncertainty."""
    is_point = recording.task.startswith("tcp") or (recording.task == "kinematics" and recording.points is not None)
    likely = TOOL_POINT if is_point else FIXED_CAMERA if recording.mounting == "fixed" else MOUNTING
    measurand = given.measurements.measurand if given else likely
    unknown, no_distances = Deviations([None] * 3, [None] * measurand.turns), np.full(len(recording.ids), np.nan)
    residual_mm = np.where(given.measurements.seen[0], given.distances_mm, np.nan) if given else no_distances
    return Result(
        task=recording.task,
        method=method,
        status="suspect",
        estimate=measurand.describe(given.estimates.answer[0]) if given else {},
        subject=measurand.name,
        std=unknown,
        residual_rms_mm=given.rms_with_outliers_mm if given else None,
        holdout_rms_mm=None,
        undetermined=[],
        outliers=np.array(recording.ids)[given.outliers].tolist() if given else [],
        warnings=[f"{mistake.finding} {mistake.mend}" for mistake in mistakes],
        arm_accuracy_mm=recording.arm.accuracy_mm,
        std_from_arm=unknown,
        std_at_best=unknown,
        covariance=np.zeros((3 + measurand.turns, 0)),
        poses=pose_residuals(recording.ids, residual_mm, no_distances),
        mistakes=mistakes,
    )


def _remarks(recording: Recording) -> list[str]:
    remarks, origin = list(recording.warnings), recording.origin
    if origin.disagreeing and recording.arm.joints is not None:
        remarks.append(f"Dropped, because the joint values and the pose disagree: id {listed(origin.disagreeing)}.")
    copies = plain_copies(recording)
    if copies:
        remarks.append(f"Repeated rows, which are counted as if they were measured afresh: id {listed(copies)}.")
    return remarks


def _for_each_frame(merged: Merged, result: Result) -> Result:
    """The result of a recording whose standstills were merged, with each frame listed under the figures of its pose."""
    ids, dropped = np.array(merged.ids, dtype=object), np.isin(merged.recording.ids, result.outliers)
    poses = [
        PoseResidual(name, None, None) if is_stray else replace(result.poses[row], id=name)
        for name, row, is_stray in zip(merged.ids, merged.rows, merged.is_stray, strict=True)
    ]
    is_shared = np.bincount(merged.rows)[merged.rows] > 1
    remark = (
        f"Frames at the same pose count as one, so the {len(ids)} frames are {len(dropped)} poses. "
        f"The arm stood still at id {listed(ids[is_shared])}."
    )
    outliers = ids[dropped[merged.rows] | merged.is_stray].tolist()
    return replace(result, poses=poses, outliers=outliers, warnings=[*result.warnings, remark])


def _with_lens_fitted(recording: Recording) -> tuple[Recording, LensFit | None]:
    """The recording with its lens fitted, and that fit, if it asks for one."""
    lens_fit = asked_lens_fit(recording)
    return (lens_fit.recording if lens_fit else recording), lens_fit


def _solved(recording: Recording, method: str, own: Solver | None, *, must_fit_arm: bool) -> Result:
    timing = synchronised(with_images_read(recording))
    recording = stated = timing.recording
    given = merged = rejection = lens_fit = None
    try:
        with np.errstate(all="ignore"):  # a misread recording can be any nonsense
            recording, lens_fit = _with_lens_fitted(recording)
            measurements = measurements_of(recording)
            merged = merge_standstills(recording, measurements)
            if merged is not None:
                as_stated = replace(merged.recording, camera=stated.camera, target=stated.target)
                recording, lens_fit = _with_lens_fitted(as_stated)
                measurements = measurements_of(recording)
            (given,) = fit_trials(recording.task, measurements)
    except InputError as error:
        rejection = error
    except ValueError as error:
        rejection = InputError(f"no fit can be made ({error}). Check the units and the pose convention.")
    with np.errstate(all="ignore"):
        mistakes = diagnose(recording, given)
    if mistakes:
        result = _suspect_result(recording, method, given, mistakes)
        result = replace(result, warnings=[*result.warnings, *joining_remarks(recording)])
    elif given is None or recording.origin.uneven:
        raise InputError(recording.origin.uneven or str(rejection))
    elif own is None and is_tool_given(recording, given.estimates):
        result = camera_result(recording, method, timing.diagnostics, must_fit_arm=must_fit_arm)
    else:
        chosen = OwnMethod(own, method, recording=recording) if own else TASKS[recording.task].method(method)
        result = assess(
            recording,
            given.measurements,
            method,
            chosen,
            lens_fit,
            must_fit_arm=must_fit_arm,
            of_clock=timing.diagnostics,
        )
    result = replace(result, warnings=[*result.warnings, *_remarks(recording)], clock=timing.clock)
    return result if merged is None else _for_each_frame(merged, result)


def solve(
    recording: Recording | Path | str,
    method: str | Solver = DEFAULT_METHOD,
    fit: Sequence[str] | None = None,
    *,
    known: Mapping[str, float] | None = None,
) -> Result:
    """Calibrate from one recording: fit it, look for mistakes in it, and cross-validate the answer.

    Args:
        recording: a `Recording`, or its folder. Of a batch, the first trial is solved.
        method: one of the task's methods, as `calibench list` shows them. "ml" is robust maximum likelihood.
            Your own solver is a function, or "package.module:function".
        fit: the arm's terms to fit, such as ["geometry", "gears"], in place of the recording's `fit` under [arm].
            "scale" and "shear" are a profiler's, and take the place of that under [sensor]. "lens" is a camera's.
        known: adds to the recording's [known] coordinates of the answer, such as {"z_mm": 142.0}.
    Returns:
        The `Result`. Data that do not fit raise nothing, so check its `status`.
    Raises:
        InputError: if the recording cannot be read, shows the target at too few poses, or does not suit the method.
    """
    recording = as_recording(recording)
    if recording.task == SCAN:
        raise InputError(f"{recording.origin.layer.source}: {_NOT_TO_SOLVE}")
    method, own = solver_for(recording.task, method)  # an unknown name is refused before any work
    names = re.split("[,+]", fit) if isinstance(fit, str) else list(fit or ())
    known_terms = [*FIT_TERMS, *(SENSOR_TERMS if recording.task in PROFILER_TASKS else ()), LENS_TERM]
    for name in names if recording.task in PROFILER_TASKS or recording.camera else ():
        if name.strip().lower() not in known_terms:
            raise InputError(f"--fit: {unknown_name('term', name, known_terms)}")
    others = [name for name in names if name.strip().lower() != LENS_TERM]
    fits_lens = others != names or bool(recording.camera and recording.camera.fit)
    if others != names:
        names, fit = others, others or None
    of_sensor = [name for name in names if name.strip().lower() in SENSOR_TERMS and recording.task in PROFILER_TASKS]
    if of_sensor:
        facts = validate(SensorFacts, [Layer("--fit", recording.sensor.model_dump() | {"fit": of_sensor})])
        recording, fit = replace(recording, sensor=facts), [name for name in names if name not in of_sensor] or None
    if fit is not None:
        terms = validate(ArmFacts, [Layer("--fit", {"fit": fit})]).fit
        recording = replace(recording, arm=replace(recording.arm, fit=terms))
    if known:
        coordinates = validate(Known, [Layer("--known", recording.known.model_dump() | {**known})])
        recording = replace(recording, known=coordinates)
    try:
        recording = with_lens_to_fit(recording) if fits_lens else recording
        # The matrices are small, so more threads gain little, and on a busy machine they lose tenfold.
        with threadpool_limits(1):
            return _solved(recording[:1], method, own, must_fit_arm=fit is not None).in_frames_of(recording.arm.robot)
    except InputError as error:
        raise InputError(" ".join([f"{recording.origin.layer.source}: {error}", *recording.warnings])) from None
