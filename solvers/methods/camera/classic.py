"""Closed-form solutions of AX = XB and AX = ZB: Shah's, and OpenCV's seven. Every pose counts alike."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from solvers.arrays import Floats
from solvers.fitting.estimates import Estimates
from solvers.fitting.fit import fit_mounting, judged_against
from solvers.fitting.parameters import Parameters
from solvers.fitting.shah import closed_form, mean_pose
from solvers.geometry.transforms import invert, nearest_rotation, transform
from solvers.methods.camera.poses import BoardPoses

OPENCV_METHODS = {
    "tsai": "Tsai and Lenz",
    "park": "Park and Martin",
    "horaud": "Horaud and Dornaika",
    "andreff": "Andreff, Horaud and Espiau",
    "daniilidis": "Daniilidis",
    "shah": "Shah",
    "li": "Li, Wang and Wu",
}
# The methods of calibrateRobotWorldHandEye, each with the length unit that it is given. Li's weighs rotations against
# translations by their bare numbers: in this unit its error is under half of that in mm, and below that in metres.
_ROBOT_WORLD_UNIT_MM = {"shah": 1.0, "li": 100.0}


def shah(poses: BoardPoses) -> Estimates:
    """Shah's closed form (2013) on all poses in which the board was found."""
    weight = 1.0 * poses.seen
    answer = poses.guess(closed_form(poses.arm.T_base_flange, poses.T_mounted_target, weight), weight)
    return judged_against(fit_mounting(poses), answer, poses.seen)


def _opencv_call(name: str, T_base_flange: Floats, T_sensor_board: Floats) -> Callable[[], Any]:
    """OpenCV's function with its arguments, from (poses, 4, 4) each. Its last two results are T_flange_sensor's R, t.

    calibrateRobotWorldHandEye solves A X = Z B. Its documentation takes the camera's poses for A and the flange's for
    B. We swap them, as it is then as accurate or more so: a peer is compared at its best.
    """
    import cv2

    function: Callable[..., Any]
    if name in _ROBOT_WORLD_UNIT_MM:
        function, family, first = cv2.calibrateRobotWorldHandEye, "ROBOT_WORLD_HAND_EYE", invert(T_base_flange)
    else:
        function, family, first = cv2.calibrateHandEye, "HAND_EYE", T_base_flange
    unit_mm = _ROBOT_WORLD_UNIT_MM.get(name, 1.0)
    lists = [list(part.copy()) for T in (first, T_sensor_board) for part in (T[:, :3, :3], T[:, :3, 3:] / unit_mm)]
    return partial(function, *lists, method=getattr(cv2, f"CALIB_{family}_{name.upper()}"))


def _flange_poses(poses: BoardPoses) -> Floats:
    """For a fixed camera OpenCV is given the flange's poses inverted, as its documentation says."""
    return invert(poses.arm.T_base_flange) if poses.is_fixed else poses.arm.T_base_flange


def opencv_calls(name: str, poses: BoardPoses) -> list[Callable[[], Any]]:
    """One bare call of OpenCV for each trial, so that a benchmark can time it without our conversions."""
    trials = zip(_flange_poses(poses), poses.T_sensor_board, poses.seen, strict=True)
    return [_opencv_call(name, flange[seen], board[seen]) for flange, board, seen in trials]


def _camera_pose(call: Callable[[], Any], unit_mm: float) -> Floats:
    """The result of an OpenCV call as a transform in mm; NaN if it gives none."""
    import cv2

    level = cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        *_, R, t = call()
    except cv2.error:
        return np.full((4, 4), np.nan)
    finally:
        cv2.utils.logging.setLogLevel(level)
    return transform(R, unit_mm * t.ravel())


def opencv(name: str, poses: BoardPoses) -> Estimates:
    """The estimate of one of OPENCV_METHODS."""
    given, B, weight = _flange_poses(poses), poses.T_sensor_board, 1.0 * poses.seen
    T = np.array([_camera_pose(call, _ROBOT_WORLD_UNIT_MM.get(name, 1.0)) for call in opencv_calls(name, poses)])
    solvable = np.isfinite(T).all((1, 2))
    T[~solvable] = np.eye(4)
    T[:, :3, :3] = nearest_rotation(T[:, :3, :3])
    if poses.is_fixed:
        answer = Parameters.of(mean_pose(given @ T[:, None] @ B, weight), poses.join_target(T))
    else:
        answer = poses.guess(T, weight)
    return judged_against(fit_mounting(poses), answer, poses.seen, solvable, "OpenCV gave no number")
