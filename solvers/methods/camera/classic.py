"""Closed-form hand-eye methods: the textbook's, and OpenCV's five. Every pose counts alike."""

import numpy as np

from solvers.arrays import Floats
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Guess
from solvers.fitting.fit import fit_mounting, judged_against
from solvers.geometry.transforms import invert, nearest_rotation, transform
from solvers.methods.camera.poses import BoardPoses
from solvers.methods.camera.start import closed_form, mean_pose

OPENCV_METHODS = {
    "tsai": "Tsai and Lenz",
    "park": "Park and Martin",
    "horaud": "Horaud and Dornaika",
    "andreff": "Andreff, Horaud and Espiau",
    "daniilidis": "Daniilidis",
}


def shah(poses: BoardPoses) -> Estimates:
    weight = 1.0 * poses.seen
    answer = poses.guess(closed_form(poses.arm.T_base_flange, poses.T_mounted_target, weight), weight)
    return judged_against(fit_mounting(poses), answer, poses.seen)


def calibrate_hand_eye(name: str, T_base_flange: Floats, T_sensor_board: Floats) -> Floats:
    """OpenCV's T_flange_sensor from (poses, 4, 4) each, in mm; NaN if it gives none."""
    import cv2

    parts = [list(part.copy()) for T in (T_base_flange, T_sensor_board) for part in (T[:, :3, :3], T[:, :3, 3:])]
    level = cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        method = getattr(cv2, f"CALIB_HAND_EYE_{name.upper()}")
        R, t = cv2.calibrateHandEye(parts[0], parts[1], parts[2], parts[3], method=method)
    except cv2.error:
        return np.full((4, 4), np.nan)
    finally:
        cv2.utils.logging.setLogLevel(level)
    return transform(R, t.ravel())


def opencv(name: str, poses: BoardPoses) -> Estimates:
    """For a fixed camera it is given the flange's poses inverted, as its documentation says."""
    A, B, weight = poses.arm.T_base_flange, poses.T_sensor_board, 1.0 * poses.seen
    given = invert(A) if poses.is_fixed else A
    T = np.array([calibrate_hand_eye(name, a[seen], b[seen]) for a, b, seen in zip(given, B, poses.seen, strict=True)])
    solvable = np.isfinite(T).all((1, 2))
    T[~solvable] = np.eye(4)
    T[:, :3, :3] = nearest_rotation(T[:, :3, :3])
    if poses.is_fixed:
        answer = Guess.of(mean_pose(given @ T[:, None] @ B, weight), poses.join_target(T))
    else:
        answer = poses.guess(T, weight)
    return judged_against(fit_mounting(poses), answer, poses.seen, solvable, "OpenCV gave no number")
