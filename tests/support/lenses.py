"""Wide lenses, and boards seen through them by OpenCV's own projection."""

import cv2
import numpy as np

from solvers import ArmPoses, Recording, TargetFacts
from solvers.cameras.lens import CameraFacts, is_fisheye
from solvers.geometry.transforms import apply, frame_with_z, from_xyz_rpy, invert, rotation_matrix, transform

CENTRE = {"cx_px": 645.0, "cy_px": 476.0}
PINHOLE = CENTRE | {"fx_px": 900.0, "fy_px": 902.0, "k1": -0.25, "k2": 0.08, "p1": 0.0004, "p2": -0.0003}
RATIONAL = PINHOLE | {
    "fx_px": 700.0,
    "fy_px": 701.0,
    "k1": 0.5,
    "k2": -2.7,
    "k3": 1.6,
    "k4": 0.38,
    "k5": -2.5,
    "k6": 1.52,
}
FISHEYE = CENTRE | {
    "model": "fisheye",
    "fx_px": 320.0,
    "fy_px": 321.0,
    "k1": 0.03,
    "k2": -0.02,
    "k3": 0.006,
    "k4": -0.001,
}
TARGET = TargetFacts(inner_corners=(9, 6), square_mm=25)
LABELS = 1.0 * TARGET.board.measured_corners(np.zeros(2))
T_FLANGE_MOUNTED = from_xyz_rpy([30, -50, 80], [0.1, -0.2, 1.4])
T_BASE_FIXED = from_xyz_rpy([600, 100, 50], [3.0, 0.1, 0.5])


def by_opencv(lens, p_camera):
    """The pixels (k, 2) of points (k, 3), and OpenCV's Jacobian (k, 2, any)."""
    matrix, still = np.array([[lens[0], 0, lens[2]], [0, lens[1], lens[3]], [0, 0, 1]]), np.zeros((3, 1))
    function = cv2.fisheye.projectPoints if is_fisheye(lens) else cv2.projectPoints
    pixels, jacobian = function(p_camera[:, None].copy(), still, still, matrix, lens[4:].copy())
    return pixels.reshape(-1, 2), jacobian.reshape(len(p_camera), 2, -1)


def board_poses(random, count=14, off_axis_deg=15.0, tilt_deg=30.0, distance_mm=(330, 480)):
    """T_camera_board (count, 4, 4), with the board's middle up to `off_axis_deg` from the camera's axis."""
    poses = []
    for heading in 2 * np.pi * np.arange(count) / count:
        angle = np.radians(off_axis_deg) * random.uniform(0.2, 1)
        sight = np.array([np.sin(angle) * np.cos(heading), np.sin(angle) * np.sin(heading), np.cos(angle)])
        lean = rotation_matrix(np.radians(tilt_deg) * random.uniform(-1, 1, 3))
        T = transform(frame_with_z(sight) @ lean, sight * random.uniform(*distance_mm))
        poses.append(T @ transform(t=-TARGET.board.centre_mm))
    return np.array(poses)


def recording_of(true, T_camera_board, random, noise_px=0.1, mounting="hand", stated=None):
    """The recording of an exact arm through the lens `true`, and the answer. `stated` keys replace the true ones."""
    p_board = LABELS @ np.eye(2, 3) * TARGET.square_mm
    pixels = np.array([by_opencv(CameraFacts(**true).lens, apply(T, p_board))[0] for T in T_camera_board])
    corners = np.concatenate([np.broadcast_to(LABELS, pixels.shape), random.normal(pixels, noise_px)], axis=-1)
    T_fixed_mounted = invert(T_camera_board) if mounting == "hand" else T_camera_board
    arm = ArmPoses((T_BASE_FIXED @ T_fixed_mounted @ invert(T_FLANGE_MOUNTED))[None])
    ids, camera = tuple(map(str, range(len(pixels)))), CameraFacts(**true | (stated or {}))
    recording = Recording(
        "camera-handeye", ids, arm, corners=corners[None], camera=camera, target=TARGET, mounting=mounting
    )
    return recording, T_FLANGE_MOUNTED if mounting == "hand" else T_BASE_FIXED
