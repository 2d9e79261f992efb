"""One method's answer for one recording, with all that speaks for and against it."""

from dataclasses import replace

import numpy as np

from solvers.arms.agreement import are_few
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Evidence
from solvers.fitting.sightings import Sightings
from solvers.messages import InputError, listed
from solvers.methods.registry import DEFAULT_METHOD, TASKS, Task
from solvers.recordings.recording import Recording
from solvers.results import directions
from solvers.results.at_best import from_the_sensor_alone
from solvers.results.doubts import mend_for, misfit_doubts, rms_where
from solvers.results.extrapolation import extrapolation
from solvers.results.geometry import arm_doubts, fitted_arm
from solvers.results.holdout import held_out_mm
from solvers.results.known import closed_by, from_drawing
from solvers.results.learnt import arm_accuracy_mm, size_doubts
from solvers.results.motion import lack_of_motion
from solvers.results.result import Doubt, PoseResidual, Result

_LEAST_ROUGH_MM, _MOST_ROUGH_MM = 0.1, 50.0


def _or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _with_priors_that_suit(task: Task, evidence: Evidence) -> tuple[Evidence, list[Doubt]]:
    """An arm that is being calibrated may be far worse than stated, and priors that deny it would hold the fit back."""
    if not task.fits_arm:
        return evidence, []
    stated_mm, nominal, seen = evidence.arm.accuracy_mm, task.method("nominal").solve(evidence), evidence.seen[0]
    # A few outliers are bad measurements, but many speak against the arm's model.
    counted = seen & ~nominal.outliers[0] if are_few(int(nominal.outliers.sum()), int(seen.sum())) else seen
    rough_mm = rms_where(evidence.distances_mm(nominal.fitted)[0], counted) or 0.0
    if rough_mm <= 2 * stated_mm + _LEAST_ROUGH_MM:
        return evidence, []
    is_wrong = rough_mm > max(_MOST_ROUGH_MM, 2 * stated_mm)
    mend = f"No real arm is. {mend_for(task)}" if is_wrong else "Its priors were widened to suit."
    arm = replace(evidence.arm, accuracy_mm=float(f"{min(rough_mm, _MOST_ROUGH_MM):.2g}"))
    return replace(evidence, arm=arm), [Doubt(f"As it is, the arm is {rough_mm:.1f} mm off. {mend}", is_wrong)]


def _of_the_fit(
    task: Task, evidence: Evidence, method: str, stated_mm: float, pair: tuple[Estimates, Estimates]
) -> list[Doubt]:
    """`pair` is the method's answer and the best one."""
    own, of_best = (misfit_doubts(task, evidence, each, stated_mm) for each in pair)
    if own and not of_best:
        own = [Doubt(f"The data do not fit the answer of {method}, but do fit that of {DEFAULT_METHOD}.", True)]
    return [*own, *(doubt for check in task.checks for doubt in check(evidence))]


def _of_the_motion(evidence: Evidence, estimates: Estimates, best: Estimates) -> list[Doubt]:
    subject, used = estimates.subject, evidence.seen[0] & ~estimates.outliers[0]
    is_data_weak = bool(directions.weak_directions(subject, best.covariance_from_poses[0]))
    weak = directions.weak_directions(
        subject, estimates.covariance_from_poses[0], None if is_data_weak else f"Use {DEFAULT_METHOD}."
    )
    R_base_flange = evidence.arm.T_base_flange[0, used, :3, :3]
    is_judged = isinstance(evidence, Sightings) and used.any()  # the tracker method has moves of its own
    lack = lack_of_motion(R_base_flange, evidence.least_poses, is_weak=is_data_weak) if is_judged else None
    return [*([Doubt(lack, False)] if lack else []), *weak]


def assess(recording: Recording, evidence: Evidence, method: str, *, must_fit_arm: bool) -> Result:
    """For a recording in which no mistake was found."""
    task, ids = TASKS[recording.task], np.array(recording.ids, dtype=object)
    solver, (evidence, doubts) = task.method(method), _with_priors_that_suit(task, evidence)
    fit, best = solver.solve(evidence), task.method(DEFAULT_METHOD).solve(evidence)
    if not fit.answered[0] and best.answered[0]:
        raise InputError(f"{method} cannot use this recording: {fit.failure[0]}. Try --methods {DEFAULT_METHOD}.")
    if must_fit_arm and not fit.fitted.arm.size:
        raise InputError(f"--fit: {method} takes the arm as it is. Use {'ml' if task.fits_arm else 'ml-arm'}.")

    seen, used = evidence.seen[0], evidence.seen[0] & ~fit.outliers[0]
    inside_mm, outside_mm = (
        np.where(seen, evidence.distances_mm(fit.fitted)[0], np.nan),
        held_out_mm(solver, evidence, fit),
    )
    doubts, arm = [*_of_the_fit(task, evidence, method, recording.arm.accuracy_mm, (fit, best)), *doubts], None
    if fit.fitted.arm.size:
        plain = task.method("nominal" if task.fits_arm else DEFAULT_METHOD)
        arm = fitted_arm(evidence.arm, fit, rms_where(held_out_mm(plain, evidence, plain.solve(evidence)), used))
        arm = replace(arm, extrapolation=extrapolation(solver, evidence, fit, rms_where(outside_mm, used)))
        doubts += arm_doubts(arm, rms_where(outside_mm, used))
    shifts, is_suspect = [doubt.shift for doubt in doubts if doubt.shift is not None], any(d.is_grave for d in doubts)
    estimates, of_known = closed_by(recording.known, fit)
    doubts += of_known + ([] if is_suspect else _of_the_motion(evidence, estimates, best))
    doubts += [] if is_suspect or task.fits_arm else size_doubts(evidence, best)
    subject, opened = estimates.subject, estimates.opened[0]
    covariance = estimates.covariance[0] + sum(np.outer(shift, shift) for shift in shifts)
    undetermined = directions.name_open(subject, opened, bool(estimates.ambiguous[0]), task.when_open)
    warnings = [doubt.text for doubt in sorted(doubts, key=lambda doubt: not doubt.is_grave)]
    if (missed := evidence.expected & ~seen & ~np.isin(ids, recording.origin.disagreeing)).any():
        warnings.append(f"The target was not found at id {listed(ids[missed])}. {task.when_unseen}")

    estimate = subject.describe(estimates.answer[0])
    if opened[3:].any():
        estimate.pop(f"direction_{subject.parent}_{subject.own}", None)
    return Result(
        task=recording.task,
        method=method,
        status="suspect" if is_suspect else "partial" if undetermined else "ok",
        estimate=estimate if fit.undetermined[0] else estimate | evidence.describe_rest(fit.fitted),
        subject=subject.name,
        std=directions.deviations(subject, covariance, opened),
        residual_rms_mm=rms_where(inside_mm, used if used.any() else seen) or 0.0,
        holdout_rms_mm=rms_where(outside_mm, used),
        undetermined=undetermined,
        outliers=ids[fit.outliers[0] | np.isin(ids, recording.origin.disagreeing)].tolist(),
        warnings=warnings,
        arm_accuracy_mm=evidence.arm.accuracy_mm if task.fits_arm else arm_accuracy_mm(evidence.arm, best),
        std_from_arm=directions.deviations(subject, estimates.arm_covariance[0], opened),
        std_at_best=directions.deviations(subject, from_the_sensor_alone(evidence, best), best.opened[0]),
        covariance=directions.in_file_units(covariance)[: 3 + subject.turns, : 3 + subject.turns],
        poses=[
            PoseResidual(name, *map(_or_none, pair)) for name, *pair in zip(ids, inside_mm, outside_mm, strict=True)
        ],
        arm=arm,
        from_drawing=None if recording.drawing is None else from_drawing(recording.drawing, estimates),
    )
