"""Calibrate from one recording, and say how far to trust the answer."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from solvers.arrays import Bools, Floats
from solvers.files.settings import Layer, validate
from solvers.handeye.estimates import Estimates
from solvers.handeye.evidence import Evidence
from solvers.messages import InputError, listed
from solvers.methods.registry import DEFAULT_METHOD, TASKS, Method, Task
from solvers.recordings.manifest import ArmFacts
from solvers.recordings.read import read_recording
from solvers.recordings.recording import Recording
from solvers.results import directions
from solvers.results.geometry import fitted_arm, prior_doubts
from solvers.results.result import Doubt, PoseResidual, Result

# Beyond _MANY_POSES, a fifth of them can be spared at a time.
_MOST_FOLDS, _MANY_POSES, _FOLDS_OF_MANY = 20, 80, 5
_MOST_OUTLIER_SHARE = 0.4
_LEAST_ROUGH_MM, _MOST_ROUGH_MM = 0.1, 50.0


def _held_out_mm(method: Method, evidence: Evidence, whole: Estimates) -> Floats:
    """(poses,): each pose's distance under a fit that never saw it; NaN where the rest do not suffice."""
    seen = evidence.seen[0]
    folds = _FOLDS_OF_MANY if seen.sum() > _MANY_POSES else min(int(seen.sum()), _MOST_FOLDS)
    fold_of_pose = (np.cumsum(seen) - 1) % folds
    copies = evidence[np.zeros(folds, int)]
    refits = method.solve(replace(copies, seen=seen & (fold_of_pose != np.arange(folds)[:, None])))
    as_determined = refits.open_count <= whole.open_count[0]
    distances = np.where((refits.answered & as_determined)[:, None], copies.distances_mm(refits.fitted), np.nan)
    return np.where(seen, distances[fold_of_pose, np.arange(len(seen))], np.nan)


def _rms(values: Floats, mask: Bools) -> float | None:
    counted = values[mask & np.isfinite(values)]
    return float(np.sqrt(np.mean(counted**2))) if len(counted) else None


def _misfit_doubts(task: Task, evidence: Evidence, estimates: Estimates, accuracy_mm: float) -> list[Doubt]:
    used = evidence.seen[0] & ~estimates.outliers[0]
    mend = f"Check {task.when_misfit}, the pose convention, the units, and that each pose has its own measurement."
    if not estimates.answered[0]:
        return [Doubt(f"No trustworthy answer: {estimates.failure[0]}. {mend}", is_grave=True)]
    if estimates.outliers.sum() > _MOST_OUTLIER_SHARE * evidence.seen.sum():
        return [Doubt(f"{estimates.outliers.sum()} of {evidence.seen.sum()} poses do not fit. {mend}", is_grave=True)]
    misfit_mm = _rms(evidence.misfit_mm(estimates.fitted)[0], used) or 0.0
    sensor_mm = _rms(evidence.sensor_noise_mm[0], used) or 0.0
    # The mounting absorbs most of an arm's error, so residuals near its whole accuracy are already large.
    if misfit_mm > 0.3 + 1.5 * accuracy_mm + 3 * sensor_mm:
        cause = f"Residuals of {misfit_mm:.2f} mm are too large for an arm good to {accuracy_mm:.2g} mm."
        return [Doubt(f"{cause} {mend} If the arm is that rough, raise accuracy_mm under [arm].", is_grave=True)]
    return []


def _uncalibrated_mm(task: Task, evidence: Evidence) -> float:
    return _rms(evidence.distances_mm(task.method("nominal").solve(evidence).fitted)[0], evidence.seen[0]) or 0.0


def _or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def solve(recording: Recording | Path | str, method: str = DEFAULT_METHOD, fit: Sequence[str] | None = None) -> Result:
    """Calibrate from a recording or its folder; of a batch, the first trial. `fit` replaces the recording's
    choice of what a fit of the arm may change.

    Raises InputError when the recording cannot be read or holds too few sightings of the target.
    """
    source = "the recording" if isinstance(recording, Recording) else str(recording)
    if not isinstance(recording, Recording):
        recording = read_recording(recording)
    if fit is not None:
        terms = validate(ArmFacts, [Layer("--fit", {"fit": fit})]).fit
        recording = replace(recording, arm=replace(recording.arm, fit=terms))
    task, ids = TASKS[recording.task], np.array(recording.ids, dtype=object)
    solver = task.method(method)
    try:
        evidence = task.extract(recording[:1])
    except InputError as error:
        raise InputError(" ".join([f"{source}: {error}", *recording.warnings])) from None
    seen = evidence.seen[0]
    if seen.sum() < evidence.least_poses:
        mend = "Record more poses." if seen.all() else task.when_unseen
        raise InputError(
            f"{source}: the target was found at {seen.sum()} of {len(seen)} poses, and at least "
            f"{evidence.least_poses} are needed. {mend}"
        )

    stated_mm, remarks = evidence.arm.accuracy_mm, list(recording.warnings)
    if task.fits_arm and (rough_mm := _uncalibrated_mm(task, evidence)) > 2 * stated_mm + _LEAST_ROUGH_MM:
        evidence = replace(
            evidence, arm=replace(evidence.arm, accuracy_mm=float(f"{min(rough_mm, _MOST_ROUGH_MM):.2g}"))
        )
        remarks.append(
            f"As it is, the arm is {rough_mm:.1f} mm off, not {stated_mm:g}. Its priors were widened to suit."
        )
    estimates = solver.solve(evidence)
    if not estimates.answered[0] and task.method(DEFAULT_METHOD).solve(evidence).answered[0]:
        mend = " ".join([*remarks, f"Try --methods {DEFAULT_METHOD}."])
        raise InputError(f"{source}: {method} cannot use this recording: {estimates.failure[0]}. {mend}")
    if fit is not None and not estimates.fitted.arm.shape[1]:
        raise InputError(f"--fit: {method} takes the arm as it is. Use {'ml' if task.fits_arm else 'ml-arm'}.")
    used = seen & ~estimates.outliers[0]
    fitted_mm = np.where(seen, evidence.distances_mm(estimates.fitted)[0], np.nan)
    held_out_mm = _held_out_mm(solver, evidence, estimates)
    subject, covariance, opened = estimates.subject, estimates.covariance[0], estimates.opened[0]
    undetermined = directions.name_open(subject, opened, bool(estimates.ambiguous[0]), task.when_open)

    best = task.method(DEFAULT_METHOD).solve(evidence)
    doubts = _misfit_doubts(task, evidence, estimates, stated_mm)
    if doubts and not _misfit_doubts(task, evidence, best, stated_mm):
        doubts = [Doubt(f"The data do not fit the answer of {method}, but do fit that of {DEFAULT_METHOD}.", True)]
    for check in task.checks:
        doubts += check(evidence)
    arm = None
    if estimates.fitted.arm.shape[1]:
        plain = task.method("nominal" if task.fits_arm else DEFAULT_METHOD)
        arm = fitted_arm(evidence.arm, estimates, _rms(_held_out_mm(plain, evidence, plain.solve(evidence)), used))
        doubts += prior_doubts(arm)
    is_suspect = any(doubt.is_grave for doubt in doubts)
    if not is_suspect:
        is_data_weak = bool(directions.weak_directions(subject, best.covariance[0]))
        doubts += directions.weak_directions(subject, covariance, None if is_data_weak else f"Use {DEFAULT_METHOD}.")
    warnings = [*(doubt.text for doubt in doubts if doubt.is_grave), *remarks]
    warnings += [doubt.text for doubt in doubts if not doubt.is_grave]
    if (missed := evidence.expected & ~seen).any():
        warnings.append(f"The target was not found at id {listed(ids[missed])}. {task.when_unseen}")

    estimate = subject.describe(estimates.answer[0])
    if opened[3:].any():
        estimate.pop(f"direction_{subject.parent}_{subject.own}", None)
    if not undetermined:
        estimate |= evidence.describe_rest(estimates.fitted)
    return Result(
        task=recording.task,
        method=method,
        status="suspect" if is_suspect else "partial" if undetermined else "ok",
        estimate=estimate,
        subject=subject.name,
        std=directions.deviations(subject, covariance, opened),
        residual_rms_mm=_rms(fitted_mm, used if used.any() else seen) or 0.0,
        holdout_rms_mm=_rms(held_out_mm, used),
        undetermined=undetermined,
        outliers=ids[estimates.outliers[0]].tolist(),
        warnings=warnings,
        arm_accuracy_mm=evidence.arm.accuracy_mm,
        std_from_arm=directions.deviations(subject, estimates.arm_covariance[0], opened),
        covariance=directions.in_file_units(covariance)[: 3 + subject.turns, : 3 + subject.turns],
        poses=[
            PoseResidual(name, _or_none(inside), _or_none(outside))
            for name, inside, outside in zip(recording.ids, fitted_mm, held_out_mm, strict=True)
        ],
        arm=arm,
    )
