"""The board's size must agree with the arm's moves."""

from dataclasses import replace

import numpy as np

from solvers.arrays import matvec, norm, root_mean_square
from solvers.geometry.transforms import transform
from solvers.handeye.fit import fit_mounting
from solvers.methods.camera.poses import BoardPoses
from solvers.results.result import Doubt

_LEAST_SHARE, _LEAST_GAIN = 0.01, 1.5


def _best_scale(poses: BoardPoses) -> float:
    """Of the measured distances, by linear least squares with the fitted rotation."""
    best = fit_mounting(poses)
    used = poses.seen[0] & ~best.outliers[0]
    A, B = poses.arm.T_base_flange[0, used], poses.T_mounted_target[0, used]
    reach = matvec(A[:, :3, :3] @ best.fitted.T_flange_mounted[0, :3, :3], B[:, :3, 3])
    rows = np.concatenate([reach[..., None], A[:, :3, :3], np.broadcast_to(-np.eye(3), (len(A), 3, 3))], axis=-1)
    return float(np.linalg.lstsq(rows.reshape(-1, 7), -A[:, :3, 3].ravel())[0][0])


def scale_doubts(poses: BoardPoses) -> list[Doubt]:
    """A wrong scale moves the answer along the line of sight by far more than it shows in the residuals."""
    best = fit_mounting(poses)
    if not best.answered[0] or best.undetermined[0] or poses.seen.sum() < 5:
        return []
    if not (scale := _best_scale(poses)) > 0 or abs(scale - 1) < _LEAST_SHARE:
        return []
    T = poses.T_sensor_anchor
    scaled = replace(
        poses,
        T_sensor_anchor=transform(T[..., :3, :3], scale * T[..., :3, 3]),
        p_board_anchor=scale * poses.p_board_anchor,
    )
    other, used = fit_mounting(scaled), poses.seen[0] & ~best.outliers[0]
    before_mm, after_mm = (
        root_mean_square(p.distances_mm(e.fitted)[0, used]) for p, e in [(poses, best), (scaled, other)]
    )
    if not before_mm > _LEAST_GAIN * after_mm:
        return []
    text = (
        f"The poses fit far better ({after_mm:.2g} mm, not {before_mm:.2g}) if the board's distances are {scale:.3g} "
        f"times as large. That would move the answer by {norm(best.gap_to(other.answer)[0, :3]):.2g} mm, which the "
        "stated uncertainty does not cover. Measure square_mm, and check the focal length and the units."
    )
    return [Doubt(text, is_grave=False)]
