"""What the arm's motion lacks, in words."""

import numpy as np

from solvers.arrays import Floats
from solvers.results.directions import axis_name

_STILL_DEG, _LITTLE_DEG, _MODEST_DEG = 0.3, 2.0, 7.0


def lack_of_motion(R_base_flange: Floats, least_poses: int, *, is_weak: bool) -> str | None:
    """Of the poses (k, 3, 3) in use; None if they are many and turn well enough for a result that is or is not weak."""
    mean = R_base_flange.mean(0)
    steadiness, axes = np.linalg.eigh(mean.T @ mean)
    most_deg, _, least_deg = np.degrees(np.sqrt(np.maximum(1 - steadiness, 0)))
    axis = axis_name(axes[:, -1] * np.sign(axes[np.abs(axes[:, -1]).argmax(), -1]), "flange")
    if most_deg < _STILL_DEG:
        return "The flange does not turn at all, as on a gantry."
    if least_deg < _STILL_DEG:
        return f"All turns are about {axis} alone, as on a SCARA."
    if least_deg < (_MODEST_DEG if is_weak else _LITTLE_DEG):
        return f"The flange has too little tilt: {axis} leans by only {least_deg:.1f}° RMS."
    if len(R_base_flange) < least_poses + 3:
        return f"{len(R_base_flange)} poses are too few to check each other. Record {3 * least_poses} or more."
    return None
