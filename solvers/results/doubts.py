"""Reasons to distrust one recording's fit, whatever its task."""

import numpy as np

from solvers.arrays import Bools, Floats, norm
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Evidence
from solvers.methods.registry import Task
from solvers.results.result import Doubt

_MOST_OUTLIER_SHARE = 0.4
_LEAST_REACH_MM = 5.0


def rms_where(values: Floats, mask: Bools) -> float | None:
    counted = values[mask & np.isfinite(values)]
    return float(np.sqrt(np.mean(counted**2))) if len(counted) else None


def mend_for(task: Task) -> str:
    return f"Check {task.when_misfit}, the pose convention, the units, and that each pose has its own measurement."


def misfit_doubts(task: Task, evidence: Evidence, estimates: Estimates, accuracy_mm: float) -> list[Doubt]:
    used, mend = evidence.seen[0] & ~estimates.outliers[0], mend_for(task)
    if (reach_mm := norm(evidence.arm.T_base_flange[0, :, :3, 3]).max()) < _LEAST_REACH_MM:
        cause = f"The flange is never more than {reach_mm:.2g} mm from the base."
        return [Doubt(f'{cause} If the poses are in metres, set length_unit = "m" under [poses].', is_grave=True)]
    if not estimates.answered[0]:
        return [Doubt(f"No trustworthy answer: {estimates.failure[0]}. {mend}", is_grave=True)]
    if estimates.outliers.sum() > _MOST_OUTLIER_SHARE * (count := (evidence.seen & evidence.expected).sum()):
        return [Doubt(f"{estimates.outliers.sum()} of {count} poses do not fit. {mend}", is_grave=True)]
    misfit_mm = rms_where(evidence.misfit_mm(estimates.fitted)[0], used) or 0.0
    sensor_mm = rms_where(evidence.sensor_noise_mm[0], used) or 0.0
    # The mounting absorbs most of an arm's error, so residuals near its whole accuracy are already large.
    if misfit_mm > 0.3 + 1.5 * accuracy_mm + 3 * sensor_mm:
        cause = f"Residuals of {misfit_mm:.2f} mm are too large for an arm good to {accuracy_mm:.2g} mm."
        return [Doubt(f"{cause} {mend} If the arm is that rough, raise accuracy_mm under [arm].", is_grave=True)]
    return []
