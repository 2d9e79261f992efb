"""A simulated Zhang calibration: a board is shown to the cameras, and they are fitted to its noisy corners."""

from functools import lru_cache

import numpy as np

from sim.camera import Camera, SecondCamera
from sim.randomness import Draws
from solvers.arrays import Floats
from solvers.cameras.board import Board
from solvers.cameras.lens import FISHEYE, is_fisheye
from solvers.geometry.transforms import apply_inverse, local_coordinates, rotation_matrix

_VIEWS, _CORNERS, _TILT_DEG = 15, (11, 8), 35.0


@lru_cache(maxsize=4096)  # one rig serves many runs and probes
def calibration_errors(cameras: tuple[Camera, ...], noise_px: float, draws: Draws) -> tuple[Floats, Floats]:
    """The errors of one simulated calibration: of the lenses (cameras, terms), and of the second camera's pose (6,)."""
    from solvers.cameras.zhang import zhang, zhang_wide  # OpenCV is slow to import

    first, last, random = cameras[0], cameras[-1], next(draws.generators())
    T_first_last = last.T_first_second if isinstance(last, SecondCamera) else np.eye(4)
    distance_mm = meeting_point(T_first_last)[2] if len(cameras) > 1 else 400.0
    half_view_mm = distance_mm * first.size_px / 2 / first.lens[:2]
    labels = np.indices(_CORNERS).reshape(2, -1).T
    p_board = (labels - (np.array(_CORNERS) - 1) / 2) @ np.eye(2, 3) * 1.3 * half_view_mm.min() / _CORNERS[1]

    # A ring of views, each leaning its own way, fills the image as a careful user would.
    heading = 2 * np.pi * (np.arange(_VIEWS) + random.uniform(size=_VIEWS)) / _VIEWS
    ring = np.column_stack([np.cos(heading), np.sin(heading)])
    lean = rotation_matrix(np.radians(_TILT_DEG) * random.permutation(ring) @ np.eye(2, 3))
    middle = np.column_stack([0.55 * half_view_mm * ring, distance_mm * random.uniform(0.95, 1.1, _VIEWS)])
    p_first = p_board @ lean.mT + middle[:, None]
    places = [p_first, apply_inverse(T_first_last, p_first)]
    pixels = np.array([camera.pixels(camera.lens, p) for camera, p in zip(cameras, places, strict=False)])
    pixels = pixels[:, np.isfinite(pixels).all((0, -1)).sum(-1) >= 2 * _CORNERS[0] + 1]

    sizes = [(camera.width_px, camera.height_px) for camera in cameras]
    lenses = np.array([camera.lens for camera in cameras])
    pixels = pixels + noise_px * random.normal(size=pixels.shape)
    if is_fisheye(lenses):
        board = Board(_CORNERS, float(np.ptp(p_board[:2, 1])))
        found = zhang_wide(FISHEYE, board, 1.0 * labels, pixels, sizes)
    else:
        found = zhang(p_board, pixels, sizes, lenses if lenses[:, 9:].any() else None)
    T_found = T_first_last if found.T_first_second is None else found.T_first_second
    return found.lenses - lenses, local_coordinates(T_first_last, T_found)


def meeting_point(T_first_second: Floats) -> Floats:
    """The point of the first camera's axis that is nearest the second's; at most ten baselines away."""
    origin, axis = T_first_second[:3, 3], T_first_second[:3, 2]
    z = (origin[2] - axis[2] * (origin @ axis)) / max(1 - axis[2] ** 2, 1e-12)
    farthest = 10 * float(np.linalg.norm(origin))
    return np.array([0, 0, z if farthest / 20 < z < farthest else farthest])
