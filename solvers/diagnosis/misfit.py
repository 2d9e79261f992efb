"""Checks of one recording's fit that apply to every task."""

import numpy as np

from solvers.arrays import Bools, Floats, norm
from solvers.fitting.diagnostics import Diagnostic
from solvers.fitting.estimates import Estimates
from solvers.fitting.measurements import Measurements
from solvers.methods.registry import Task

_MOST_OUTLIER_SHARE = 0.4
_LEAST_REACH_MM = 5.0


def rms_where(values: Floats, mask: Bools) -> float | None:
    """The RMS of the finite `values` within `mask`, or None if there are none."""
    counted = values[mask & np.isfinite(values)]
    return float(np.sqrt(np.mean(counted**2))) if len(counted) else None


def mend_for(task: Task) -> str:
    """What to check when a task's data do not fit."""
    return f"Check {task.when_misfit}, the pose convention, the units, and that each pose has its own measurement."


def misfit_diagnostics(
    task: Task, measurements: Measurements, estimates: Estimates, accuracy_mm: float
) -> list[Diagnostic]:
    """The first severe fault of a fit, if any: poses in metres, no answer, many outliers or large residuals."""
    used, mend = measurements.seen[0] & ~estimates.outliers[0], mend_for(task.suited_to(measurements))
    reach_mm = norm(measurements.arm.T_base_flange[0, :, :3, 3]).max()
    if reach_mm < _LEAST_REACH_MM:
        cause = f"The flange is never more than {reach_mm:.2g} mm from the base."
        return [Diagnostic(f'{cause} If the poses are in metres, set length_unit = "m" under [poses].', is_severe=True)]
    if not estimates.answered[0]:
        return [Diagnostic(f"No trustworthy answer: {estimates.failure[0]}. {mend}", is_severe=True)]
    count = (measurements.seen & measurements.expected).sum()
    if estimates.outliers.sum() > _MOST_OUTLIER_SHARE * count:
        return [Diagnostic(f"{estimates.outliers.sum()} of {count} poses do not fit. {mend}", is_severe=True)]
    misfit_mm = rms_where(measurements.misfit_mm(estimates.fitted)[0], used) or 0.0
    sensor_mm = rms_where(measurements.sensor_noise_mm[0], used) or 0.0
    # The mounting absorbs most of an arm's error, so residuals near its whole accuracy are already large.
    if misfit_mm > 0.3 + 1.5 * accuracy_mm + 3 * sensor_mm:
        cause = f"Residuals of {misfit_mm:.2f} mm are too large for an arm good to {accuracy_mm:.2g} mm."
        return [Diagnostic(f"{cause} {mend} If the arm is that rough, raise accuracy_mm under [arm].", is_severe=True)]
    return []
