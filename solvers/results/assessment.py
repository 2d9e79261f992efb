"""One method's result for one recording: its estimate, uncertainty, held-out error and warnings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.arms.agreement import are_few
from solvers.arms.inaccuracy import DEFAULT_ARM_ACCURACY_MM, ArmPoses
from solvers.arrays import Floats
from solvers.core.covariance import pseudo_inverse, whitener_of
from solvers.diagnosis.hypotheses import nominal_arm_method
from solvers.diagnosis.misfit import mend_for, misfit_diagnostics, rms_where
from solvers.fitting.diagnostics import Diagnostic
from solvers.fitting.estimates import Estimates
from solvers.fitting.fit import solution_of
from solvers.fitting.measurements import NOISE_FLOOR_MM, MeasurementModel, Measurements
from solvers.fitting.uncertainty import gain, scatter, tolerance_covariance
from solvers.messages import InputError, listed
from solvers.methods.camera.lens_fit import LensFit
from solvers.methods.registry import DEFAULT_METHOD, TASKS, Method, Task
from solvers.recordings.recording import Recording
from solvers.results import directions
from solvers.results.cross_validation import extrapolation, held_out_mm
from solvers.results.entries import Distance, FittedArm, pose_residuals
from solvers.results.geometry import arm_diagnostics, fitted_arm
from solvers.results.lens import lens_diagnostics, lens_entry
from solvers.results.result import Result
from solvers.results.sensor import fitting_advice, sensor_errors, surprising_errors

_LEAST_ROUGH_MM, _MOST_ROUGH_MM = 0.1, 50.0
_FAR_MM, _FAR_DEG = 100.0, 20.0
# An arm's accuracy from a few dozen residuals is rough, and more so without joint values. So it replaces the stated
# figure only beyond the first factor, and earns a warning only beyond the others.
_LIKELY_FACTOR, _USUAL_FACTOR, _FACTOR_WITHOUT_JOINTS = 1.3, 1.6, 2.0


def _sensor_covariance(measurements: Measurements, best: Estimates) -> Floats:
    """The covariance (6, 6) from the sensor's noise and tolerances alone. Residuals stand in for unknown noise."""
    if not isinstance(measurements, MeasurementModel) or not measurements.covariance.any():
        return np.asarray((best.covariance - best.arm_covariance)[0])
    solution = solution_of(measurements)
    whitener = whitener_of(measurements.covariance + NOISE_FLOOR_MM**2 * np.eye(measurements.covariance.shape[-1]))
    weighted = replace(solution.weighted, whitener=whitener)
    information, _ = weighted.fit.linearization.normal_equations(weighted.weight, whitener)
    steps = best.measurand.steps
    parameters = pseudo_inverse(information, solution.problem.step_scale)
    of_tolerances = tolerance_covariance(solution.problem, weighted, gain(parameters, weighted, steps), solution.sizes)
    covariance = (parameters[:, steps, steps] + of_tolerances)[0]
    observable = best.measurand.asked - best.unobservable[0]
    return np.asarray(observable @ covariance @ observable)


def _arm_accuracy_mm(arm: ArmPoses, best: Estimates) -> float:
    """The arm's stated accuracy, or that which the first trial's residuals show if it is clearly worse."""
    seen_mm = arm.accuracy_mm if best.arm_accuracy_mm is None else best.arm_accuracy_mm[0]
    return float(f"{seen_mm:.2g}") if seen_mm > _LIKELY_FACTOR * arm.accuracy_mm else arm.accuracy_mm


def _error_size_diagnostics(measurements: Measurements, best: Estimates) -> list[Diagnostic]:
    """Say where the uncertainty was widened beyond what the recording's own figures would give."""
    texts, stated_mm = [], measurements.arm.accuracy_mm
    factor = _FACTOR_WITHOUT_JOINTS if measurements.arm.joints is None else _USUAL_FACTOR
    seen_mm = _arm_accuracy_mm(measurements.arm, best)
    if seen_mm > factor * stated_mm:
        mend = f"If the arm is that rough, set accuracy_mm = {seen_mm:g} under [arm]."
        if stated_mm < DEFAULT_ARM_ACCURACY_MM / 5:
            mend = "accuracy_mm under [arm] is not the repeatability: an arm that is not calibrated is 0.5 to 2 mm off."
        texts.append(
            f"The residuals are those of an arm that is {seen_mm:g} mm off, not {stated_mm:g} mm as assumed, and the "
            f"uncertainty was widened to suit. A sensor's error that changes with the pose looks the same. {mend}"
        )
    if isinstance(measurements, MeasurementModel):
        solution = solution_of(measurements)
        inflation = scatter(solution.problem, solution.weighted, solution.sizes)[2][0]
        if inflation > 1:
            texts.append(
                f"Neighbouring poses err alike, so about {inflation:.0f} of them count as one in the uncertainty. "
                "More varied poses would help, and more frames of the same moves would not."
            )
    return [Diagnostic(text, is_severe=False) for text in texts]


def _with_widened_priors(task: Task, measurements: Measurements) -> tuple[Measurements, list[Diagnostic]]:
    """Widen the priors of an arm under calibration that is far worse than stated, lest they hold the fit back."""
    if not task.fits_arm:
        return measurements, []
    stated_mm, seen = measurements.arm.accuracy_mm, measurements.seen[0]
    nominal = task.method("nominal").solve(measurements)
    # A few outliers are bad measurements, but many speak against the arm's model.
    counted = seen & ~nominal.outliers[0] if are_few(int(nominal.outliers.sum()), int(seen.sum())) else seen
    rough_mm = rms_where(measurements.distances_mm(nominal.fitted)[0], counted) or 0.0
    is_wrong = rough_mm > max(_MOST_ROUGH_MM, 2 * stated_mm)
    if rough_mm <= 2 * stated_mm + _LEAST_ROUGH_MM and nominal.arm_accuracy_mm is not None:
        # In a small region, placing the instrument hides most of the error.
        rough_mm = min(float(nominal.arm_accuracy_mm[0]), _MOST_ROUGH_MM)
    if not rough_mm > 2 * stated_mm + _LEAST_ROUGH_MM:
        return measurements, []
    mend = f"No real arm is. {mend_for(task)}" if is_wrong else "Its priors were widened to suit."
    arm = replace(measurements.arm, accuracy_mm=float(f"{min(rough_mm, _MOST_ROUGH_MM):.2g}"))
    return replace(measurements, arm=arm), [Diagnostic(f"As it is, the arm is {rough_mm:.1f} mm off. {mend}", is_wrong)]


def _fit_diagnostics(
    recording: Recording, measurements: Measurements, method: str, fit: Estimates, best: Estimates
) -> list[Diagnostic]:
    """Check the `fit` of `method`. If only the `best` fit passes, the method is to blame and not the data."""
    task = TASKS[recording.task]
    own, of_best = (misfit_diagnostics(task, measurements, each, recording.arm.accuracy_mm) for each in (fit, best))
    if own and not of_best:
        own = [Diagnostic(f"The data do not fit the answer of {method}, but do fit that of {DEFAULT_METHOD}.", True)]
    return [*own, *(diagnostic for check in task.checks for diagnostic in check(measurements))]


def _motion_diagnostics(measurements: Measurements, estimates: Estimates, best: Estimates) -> list[Diagnostic]:
    """Name the weakly observable directions, and what the arm's motion lacks."""
    measurand, used = estimates.measurand, measurements.seen[0] & ~estimates.outliers[0]
    is_data_weak = bool(directions.weak_directions(measurand, best.covariance_from_poses[0]))
    mend = None if is_data_weak else f"Use {DEFAULT_METHOD}."
    weak = directions.weak_directions(measurand, estimates.covariance_from_poses[0], mend)
    if not isinstance(measurements, MeasurementModel) or not used.any():  # the tracker method has moves of its own
        return weak
    R_base_flange = measurements.arm.T_base_flange[0, used, :3, :3]
    lack = directions.lack_of_motion(R_base_flange, measurements.least_poses, is_weak=is_data_weak)
    return [Diagnostic(lack, is_severe=False), *weak] if lack else weak


def _drawing_diagnostics(distance: Distance | None) -> list[Diagnostic]:
    """Warn of an answer that is farther from its nominal value than any bracket could be."""
    if distance is None or ((distance.translation_mm or 0) < _FAR_MM and (distance.rotation_deg or 0) < _FAR_DEG):
        return []
    text = "The answer is far from [drawing]. Check that table's frame, the key mounting, and that no tool was active."
    return [Diagnostic(text, is_severe=False)]


def _calibrated_arm(
    recording: Recording, method: Method, measurements: Measurements, fit: Estimates, holdout_rms_mm: float | None
) -> FittedArm:
    nominal = nominal_arm_method(recording.task)
    before_mm = held_out_mm(nominal, measurements, nominal.solve(measurements))
    arm = fitted_arm(measurements, fit, rms_where(before_mm, measurements.seen[0] & ~fit.outliers[0]))
    coupling = recording.origin.joints.coupling if recording.origin.joints else 0.0
    return replace(
        arm, extrapolation=extrapolation(method, measurements, fit, holdout_rms_mm), coupling=coupling or None
    )


def assess(
    recording: Recording,
    measurements: Measurements,
    name: str,
    method: Method,
    lens_fit: LensFit | None = None,
    *,
    must_fit_arm: bool,
    of_clock: Sequence[Diagnostic] = (),
) -> Result:
    """Solve a recording in which no mistake was found, cross-validate the fit, and gather its warnings.

    `lens_fit` is that which gave the recording's lens, if any did, and `of_clock` is what joining it by time found.
    """
    task = TASKS[recording.task].suited_to(measurements)
    measurements, of_priors = _with_widened_priors(task, measurements)
    fit, best = method.solve(measurements), task.method(DEFAULT_METHOD).solve(measurements)
    if not fit.answered[0] and best.answered[0]:
        raise InputError(f"{name} cannot use this recording: {fit.failure[0]}. Try --methods {DEFAULT_METHOD}.")
    if must_fit_arm and not fit.fitted.arm.size:
        raise InputError(f"--fit: {name} takes the arm as it is. Use {'ml' if task.fits_arm else 'ml-arm'}.")

    if best.fitted.sensor.size > fit.fitted.sensor.size:
        raise InputError(f"{name} takes the profiler as it is. Use ml or ml-arm, or fit no scale and no shear.")

    seen, used = measurements.seen[0], measurements.seen[0] & ~fit.outliers[0]
    residual_mm = np.where(seen, measurements.distances_mm(fit.fitted)[0], np.nan)
    holdout_mm = held_out_mm(method, measurements, fit, lens_fit.refitted if lens_fit else None)
    holdout_rms_mm = rms_where(holdout_mm, used)
    diagnostics = _fit_diagnostics(recording, measurements, name, fit, best) + of_priors + [*of_clock]
    arm = _calibrated_arm(recording, method, measurements, fit, holdout_rms_mm) if fit.fitted.arm.size else None
    if arm is not None:
        diagnostics += arm_diagnostics(arm, holdout_rms_mm)
    lens = lens_entry(lens_fit) if lens_fit else None
    diagnostics += lens_diagnostics(lens_fit, lens) if lens_fit and lens else []
    is_suspect = any(diagnostic.is_severe for diagnostic in diagnostics)
    estimates, of_known = directions.with_known_coordinates(recording.known, fit)
    covariance = estimates.covariance[0] + sum(np.outer(d.shift, d.shift) for d in diagnostics if d.shift is not None)
    from_drawing = None if recording.drawing is None else directions.from_drawing(recording.drawing, estimates)
    diagnostics += of_known + _drawing_diagnostics(from_drawing)
    if not is_suspect:
        diagnostics += _motion_diagnostics(measurements, estimates, best)
        diagnostics += [] if task.fits_arm else _error_size_diagnostics(measurements, best)
    diagnostics += surprising_errors(recording.sensor, fit)
    diagnostics += fitting_advice(method, measurements, fit, holdout_rms_mm)
    warnings = [diagnostic.text for diagnostic in sorted(diagnostics, key=lambda diagnostic: not diagnostic.is_severe)]
    ids, disagrees = np.array(recording.ids, dtype=object), np.isin(recording.ids, recording.origin.disagreeing)
    missed = measurements.expected & ~seen & ~disagrees
    if missed.any():
        warnings.append(f"The target was not found at id {listed(ids[missed])}. {task.when_unseen}")

    measurand, unobservable = estimates.measurand, estimates.unobservable[0]
    undetermined = directions.undetermined_directions(measurand, unobservable, estimates.ambiguous[0], task.when_open)
    estimate = measurand.describe(estimates.answer[0])
    if unobservable[3:].any():
        estimate.pop(f"direction_{measurand.parent}_{measurand.own}", None)
    return Result(
        task=recording.task,
        method=name,
        status="suspect" if is_suspect else "partial" if undetermined else "ok",
        estimate=estimate if fit.undetermined[0] else estimate | measurements.describe_rest(fit.fitted),
        subject=measurand.name,
        std=directions.deviations(measurand, covariance, unobservable),
        residual_rms_mm=rms_where(residual_mm, used if used.any() else seen) or 0.0,
        holdout_rms_mm=holdout_rms_mm,
        undetermined=undetermined,
        outliers=ids[fit.outliers[0] | disagrees].tolist(),
        warnings=warnings,
        arm_accuracy_mm=measurements.arm.accuracy_mm if task.fits_arm else _arm_accuracy_mm(measurements.arm, best),
        std_from_arm=directions.deviations(measurand, estimates.arm_covariance[0], unobservable),
        std_at_best=directions.deviations(measurand, _sensor_covariance(measurements, best), best.unobservable[0]),
        covariance=directions.in_file_units(covariance)[: 3 + measurand.turns, : 3 + measurand.turns],
        poses=pose_residuals(recording.ids, residual_mm, holdout_mm),
        arm=arm,
        sensor=sensor_errors(recording.sensor, fit),
        lens=lens,
        from_drawing=from_drawing,
    )
