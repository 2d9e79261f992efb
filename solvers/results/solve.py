"""Calibrate from one recording, and say how far to trust the answer."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from solvers.arrays import Bools, Floats, norm
from solvers.handeye.estimates import Estimates
from solvers.handeye.problem import sensor_poses
from solvers.handeye.sightings import Sightings
from solvers.messages import InputError, listed
from solvers.methods.registry import DEFAULT_METHOD, TASKS, Method
from solvers.recordings.read import read_recording
from solvers.recordings.recording import Recording
from solvers.results import directions
from solvers.results.result import Doubt, PoseResidual, Result

_MOST_FOLDS = 20
_MOST_OUTLIER_SHARE = 0.4


def _distances_mm(sightings: Sightings, estimates: Estimates) -> Floats:
    return sightings.distances_mm(sensor_poses(sightings.arm, estimates.fitted), estimates.fitted.target)


def _held_out_mm(method: Method, sightings: Sightings, whole: Estimates) -> Floats:
    """(poses,): each pose's distance under a fit that never saw it; NaN where the rest do not suffice."""
    seen = sightings.seen[0]
    folds = min(int(seen.sum()), _MOST_FOLDS)
    fold_of_pose = (np.cumsum(seen) - 1) % folds
    copies = sightings[np.zeros(folds, int)]
    refits = method.solve(replace(copies, seen=seen & (fold_of_pose != np.arange(folds)[:, None])))
    as_determined = np.einsum("tii->t", refits.opened) < np.trace(whole.opened[0]) + 0.5
    distances = np.where((refits.answered & as_determined)[:, None], _distances_mm(copies, refits), np.nan)
    return np.where(seen, distances[fold_of_pose, np.arange(len(seen))], np.nan)


def _rms(values: Floats, mask: Bools) -> float | None:
    counted = values[mask & np.isfinite(values)]
    return float(np.sqrt(np.mean(counted**2))) if len(counted) else None


def _misfit_doubts(sightings: Sightings, estimates: Estimates, used: Bools) -> list[Doubt]:
    mend = "Check the pose convention, the units, and that each pose belongs to its measurement."
    if not estimates.answered[0]:
        return [Doubt(f"No trustworthy answer: {estimates.failure[0]}. {mend}", is_grave=True)]
    if estimates.outliers.sum() > _MOST_OUTLIER_SHARE * sightings.seen.sum():
        return [
            Doubt(
                f"{estimates.outliers.sum()} of {sightings.seen.sum()} poses do not fit. {mend}",
                is_grave=True,
            )
        ]
    residuals = sightings.residuals(sensor_poses(sightings.arm, estimates.fitted), estimates.fitted.target)
    misfit_mm = _rms(norm(residuals.value[0]), used) or 0.0
    sensor_mm = np.sqrt(np.einsum("pii->p", sightings.covariance[0])[used].mean())
    # The mounting absorbs most of an arm's error, so residuals near its whole accuracy are already large.
    if misfit_mm > 0.3 + 1.5 * sightings.arm.accuracy_mm + 3 * sensor_mm:
        cause = f"Residuals of {misfit_mm:.2f} mm are too large for an arm good to {sightings.arm.accuracy_mm:.2g} mm."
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
    sightings = task.extract(recording[:1])
    seen = sightings.seen[0]
    if seen.sum() < sightings.least_poses:
        mend = "Record more poses." if seen.all() else task.when_unseen
        raise InputError(
            f"{source}: the target was found at {seen.sum()} of {len(seen)} poses, and at least "
            f"{sightings.least_poses} are needed. {mend}"
        )

    estimates = solver.solve(sightings)
    used = seen & ~estimates.outliers[0]
    fitted_mm = np.where(seen, _distances_mm(sightings, estimates)[0], np.nan)
    held_out_mm = _held_out_mm(solver, sightings, estimates)
    covariance, opened = estimates.covariance[0], estimates.opened[0]
    undetermined = directions.name_open(opened, bool(estimates.ambiguous[0]))

    doubts = _misfit_doubts(sightings, estimates, used)
    for check in task.checks:
        doubts += check(sightings)
    is_suspect = any(doubt.is_grave for doubt in doubts)
    if not is_suspect:
        doubts += directions.weak_directions(covariance)
    warnings = [*recording.warnings, *(doubt.text for doubt in doubts)]
    if not seen.all():
        warnings.append(f"The target was not found at id {listed(ids[~seen])}. {task.when_unseen}")

    estimate = {"T_flange_sensor": estimates.T_flange_sensor[0]}
    if not undetermined:
        estimate |= sightings.describe_target(estimates.fitted.target[0])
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
        arm_accuracy_mm=sightings.arm.accuracy_mm,
        std_from_arm=directions.deviations(estimates.arm_covariance[0], opened),
        covariance=directions.in_file_units(covariance),
        poses=[
            PoseResidual(name, _or_none(inside), _or_none(outside))
            for name, inside, outside in zip(recording.ids, fitted_mm, held_out_mm, strict=True)
        ],
    )
