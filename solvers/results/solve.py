"""Calibrate from one recording, and say how far to trust the answer."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from solvers.arrays import Bools, Floats
from solvers.handeye.estimates import Estimates
from solvers.handeye.evidence import Evidence
from solvers.messages import InputError, listed
from solvers.methods.registry import DEFAULT_METHOD, TASKS, Method
from solvers.recordings.read import read_recording
from solvers.recordings.recording import Recording
from solvers.results import directions
from solvers.results.geometry import fitted_arm
from solvers.results.result import Doubt, PoseResidual, Result

_MOST_FOLDS = 20
_MOST_OUTLIER_SHARE = 0.4


def _held_out_mm(method: Method, evidence: Evidence, whole: Estimates) -> Floats:
    """(poses,): each pose's distance under a fit that never saw it; NaN where the rest do not suffice."""
    seen = evidence.seen[0]
    folds = min(int(seen.sum()), _MOST_FOLDS)
    fold_of_pose = (np.cumsum(seen) - 1) % folds
    copies = evidence[np.zeros(folds, int)]
    refits = method.solve(replace(copies, seen=seen & (fold_of_pose != np.arange(folds)[:, None])))
    as_determined = refits.open_count <= whole.open_count[0]
    distances = np.where((refits.answered & as_determined)[:, None], copies.distances_mm(refits.fitted), np.nan)
    return np.where(seen, distances[fold_of_pose, np.arange(len(seen))], np.nan)


def _rms(values: Floats, mask: Bools) -> float | None:
    counted = values[mask & np.isfinite(values)]
    return float(np.sqrt(np.mean(counted**2))) if len(counted) else None


def _misfit_doubts(evidence: Evidence, estimates: Estimates, used: Bools) -> list[Doubt]:
    mend = "Check the pose convention, the units, and that each pose belongs to its measurement."
    if not estimates.answered[0]:
        return [Doubt(f"No trustworthy answer: {estimates.failure[0]}. {mend}", is_grave=True)]
    if estimates.outliers.sum() > _MOST_OUTLIER_SHARE * evidence.seen.sum():
        return [Doubt(f"{estimates.outliers.sum()} of {evidence.seen.sum()} poses do not fit. {mend}", is_grave=True)]
    misfit_mm = _rms(evidence.misfit_mm(estimates.fitted)[0], used) or 0.0
    sensor_mm = _rms(evidence.sensor_noise_mm[0], used) or 0.0
    # The mounting absorbs most of an arm's error, so residuals near its whole accuracy are already large.
    if misfit_mm > 0.3 + 1.5 * evidence.arm.accuracy_mm + 3 * sensor_mm:
        cause = f"Residuals of {misfit_mm:.2f} mm are too large for an arm good to {evidence.arm.accuracy_mm:.2g} mm."
        return [Doubt(f"{cause} {mend} If the arm is that rough, raise accuracy_mm under [arm].", is_grave=True)]
    return []


def _or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def solve(recording: Recording | Path | str, method: str = DEFAULT_METHOD) -> Result:
    """Calibrate from a recording or its folder; of a batch, the first trial.

    Raises InputError when the recording cannot be read or holds too few sightings of the target.
    """
    source = "the recording" if isinstance(recording, Recording) else str(recording)
    if not isinstance(recording, Recording):
        recording = read_recording(recording)
    task, ids = TASKS[recording.task], np.array(recording.ids, dtype=object)
    solver = task.method(method)
    try:
        evidence = task.extract(recording[:1])
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    seen = evidence.seen[0]
    if seen.sum() < evidence.least_poses:
        mend = "Record more poses." if seen.all() else task.when_unseen
        raise InputError(
            f"{source}: the target was found at {seen.sum()} of {len(seen)} poses, and at least "
            f"{evidence.least_poses} are needed. {mend}"
        )

    estimates = solver.solve(evidence)
    if not estimates.answered[0] and task.method(DEFAULT_METHOD).solve(evidence).answered[0]:
        remarks = " ".join([*recording.warnings, f"Try --methods {DEFAULT_METHOD}."])
        raise InputError(f"{source}: {method} cannot use this recording: {estimates.failure[0]}. {remarks}")
    used = seen & ~estimates.outliers[0]
    fitted_mm = np.where(seen, evidence.distances_mm(estimates.fitted)[0], np.nan)
    held_out_mm = _held_out_mm(solver, evidence, estimates)
    covariance, opened = estimates.covariance[0], estimates.opened[0]
    undetermined = directions.name_open(opened, bool(estimates.ambiguous[0]), task.when_open)

    doubts = _misfit_doubts(evidence, estimates, used)
    for check in task.checks:
        doubts += check(evidence)
    is_suspect = any(doubt.is_grave for doubt in doubts)
    if not is_suspect:
        doubts += directions.weak_directions(covariance)
    warnings = [*recording.warnings, *(doubt.text for doubt in doubts)]
    if (missed := evidence.expected & ~seen).any():
        warnings.append(f"The target was not found at id {listed(ids[missed])}. {task.when_unseen}")

    estimate = {"T_flange_sensor": estimates.T_flange_sensor[0]}
    if not undetermined:
        estimate |= evidence.describe_target(estimates.fitted.target[0])
    return Result(
        task=recording.task,
        method=method,
        status="suspect" if is_suspect else "partial" if undetermined else "ok",
        estimate=estimate,
        std=directions.deviations(covariance, opened),
        residual_rms_mm=_rms(fitted_mm, used if used.any() else seen) or 0.0,
        holdout_rms_mm=_rms(held_out_mm, used),
        undetermined=undetermined,
        outliers=ids[estimates.outliers[0]].tolist(),
        warnings=warnings,
        arm_accuracy_mm=evidence.arm.accuracy_mm,
        std_from_arm=directions.deviations(estimates.arm_covariance[0], opened),
        covariance=directions.in_file_units(covariance),
        poses=[
            PoseResidual(name, _or_none(inside), _or_none(outside))
            for name, inside, outside in zip(recording.ids, fitted_mm, held_out_mm, strict=True)
        ],
        arm=fitted_arm(evidence.arm, estimates),
    )
