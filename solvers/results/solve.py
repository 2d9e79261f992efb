"""Calibrate from one recording, and say how far to trust the answer."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.files.settings import Layer, validate
from solvers.handeye.estimates import Estimates
from solvers.handeye.evidence import Evidence
from solvers.messages import InputError, listed
from solvers.methods.registry import DEFAULT_METHOD, TASKS, Method, Task
from solvers.recordings.manifest import ArmFacts
from solvers.recordings.read import read_recording
from solvers.recordings.recording import Recording
from solvers.results import directions
from solvers.results.doubts import mend_for, misfit_doubts, rms_where
from solvers.results.geometry import arm_doubts, fitted_arm
from solvers.results.result import Doubt, PoseResidual, Result

# Beyond _MANY_POSES, a fifth of them can be spared at a time.
_MOST_FOLDS, _MANY_POSES, _FOLDS_OF_MANY = 20, 80, 5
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


def _uncalibrated_mm(task: Task, evidence: Evidence) -> float:
    return rms_where(evidence.distances_mm(task.method("nominal").solve(evidence).fitted)[0], evidence.seen[0]) or 0.0


def _or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _evidence(task: Task, recording: Recording) -> Evidence:
    evidence = task.extract(recording[:1])
    if (seen := evidence.seen[0]).sum() < evidence.least_poses:
        mend = "Record more poses." if seen.all() else task.when_unseen
        raise InputError(
            f"the target was found at {seen.sum()} of {len(seen)} poses, and at least {evidence.least_poses} are "
            f"needed. {mend}"
        )
    return evidence


def _with_priors_that_suit(task: Task, evidence: Evidence) -> tuple[Evidence, list[Doubt]]:
    """An arm that is being calibrated may be far worse than stated, and priors that deny it would hold the fit back."""
    stated_mm = evidence.arm.accuracy_mm
    if not task.fits_arm or (rough_mm := _uncalibrated_mm(task, evidence)) <= 2 * stated_mm + _LEAST_ROUGH_MM:
        return evidence, []
    is_wrong = rough_mm > max(_MOST_ROUGH_MM, 2 * stated_mm)
    mend = f"No real arm is. {mend_for(task)}" if is_wrong else "Its priors were widened to suit."
    arm = replace(evidence.arm, accuracy_mm=float(f"{min(rough_mm, _MOST_ROUGH_MM):.2g}"))
    return replace(evidence, arm=arm), [Doubt(f"As it is, the arm is {rough_mm:.1f} mm off. {mend}", is_wrong)]


def _result(recording: Recording, method: str, *, must_fit_arm: bool) -> Result:
    task, ids, stated_mm = TASKS[recording.task], np.array(recording.ids, dtype=object), recording.arm.accuracy_mm
    solver = task.method(method)
    evidence, doubts = _with_priors_that_suit(task, _evidence(task, recording))
    estimates, best = solver.solve(evidence), task.method(DEFAULT_METHOD).solve(evidence)
    if not estimates.answered[0] and best.answered[0]:
        raise InputError(f"{method} cannot use this recording: {estimates.failure[0]}. Try --methods {DEFAULT_METHOD}.")
    if must_fit_arm and not estimates.fitted.arm.size:
        raise InputError(f"--fit: {method} takes the arm as it is. Use {'ml' if task.fits_arm else 'ml-arm'}.")
    seen, used = evidence.seen[0], evidence.seen[0] & ~estimates.outliers[0]
    fitted_mm = np.where(seen, evidence.distances_mm(estimates.fitted)[0], np.nan)
    held_out_mm = _held_out_mm(solver, evidence, estimates)
    subject, covariance, opened = estimates.subject, estimates.covariance[0], estimates.opened[0]
    undetermined = directions.name_open(subject, opened, bool(estimates.ambiguous[0]), task.when_open)

    misfits = misfit_doubts(task, evidence, estimates, stated_mm)
    if misfits and not misfit_doubts(task, evidence, best, stated_mm):
        misfits = [Doubt(f"The data do not fit the answer of {method}, but do fit that of {DEFAULT_METHOD}.", True)]
    doubts = [*misfits, *(doubt for check in task.checks for doubt in check(evidence)), *doubts]
    arm = None
    if estimates.fitted.arm.size:
        plain = task.method("nominal" if task.fits_arm else DEFAULT_METHOD)
        arm = fitted_arm(evidence.arm, estimates, rms_where(_held_out_mm(plain, evidence, plain.solve(evidence)), used))
        doubts += arm_doubts(arm, rms_where(held_out_mm, used))
    shifts = [doubt.shift for doubt in doubts if doubt.shift is not None]
    is_suspect = any(doubt.is_grave for doubt in doubts)
    if not is_suspect and not shifts:
        is_data_weak = bool(directions.weak_directions(subject, best.covariance[0]))
        doubts += directions.weak_directions(subject, covariance, None if is_data_weak else f"Use {DEFAULT_METHOD}.")
    covariance = covariance + sum(np.outer(shift, shift) for shift in shifts)
    warnings = [*recording.warnings, *(doubt.text for doubt in sorted(doubts, key=lambda doubt: not doubt.is_grave))]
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
        residual_rms_mm=rms_where(fitted_mm, used if used.any() else seen) or 0.0,
        holdout_rms_mm=rms_where(held_out_mm, used),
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


def solve(recording: Recording | Path | str, method: str = DEFAULT_METHOD, fit: Sequence[str] | None = None) -> Result:
    """Calibrate from a recording or its folder; of a batch, the first trial. `fit` replaces the recording's
    choice of what a fit of the arm may change.

    Raises InputError when the recording cannot be read or holds too few sightings of the target.
    """
    source = "the recording" if isinstance(recording, Recording) else str(recording)
    if not isinstance(recording, Recording):
        recording = read_recording(recording)
    TASKS[recording.task].method(method)
    if fit is not None:
        terms = validate(ArmFacts, [Layer("--fit", {"fit": fit})]).fit
        recording = replace(recording, arm=replace(recording.arm, fit=terms))
    try:
        return _result(recording, method, must_fit_arm=fit is not None)
    except InputError as error:
        raise InputError(" ".join([f"{source}: {error}", *recording.warnings])) from None
