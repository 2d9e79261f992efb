"""A mistake is named only on evidence, and its advice leads to the right answer."""

import numpy as np
import pytest

from solvers import solve
from solvers.arms.inaccuracy import ArmPoses
from solvers.geometry.transforms import from_xyz_rpy, invert, rotation_matrix, transform
from solvers.recordings.recording import Recording

T_FLANGE_CAMERA = from_xyz_rpy([21, 33, 165], np.radians([-104, 0, -90]))
T_BASE_BOARD = from_xyz_rpy([800, 10, 300], np.radians([-130, 0, -90]))


def jitter(random, count, size_mm, size_deg):
    turns = rotation_matrix(random.normal(0, np.radians(size_deg), (count, 3)))
    return transform(turns, random.normal(0, size_mm, (count, 3)))


def pose_pairs(T_base_flange, T_sensor_target, mounting="hand"):
    ids = tuple(map(str, range(len(T_base_flange))))
    arm = ArmPoses(T_base_flange[None], None, None, 1.0)
    return Recording("camera-handeye", ids, arm, target_poses=T_sensor_target[None], mounting=mounting)


def pan_and_tilt(travel_mm, lever_mm, scale=1.0):
    """A head that turns about a point `lever_mm` behind its flange, while that point travels by `travel_mm`."""
    random = np.random.default_rng(3)
    angles = np.radians(random.uniform([0, 5, -20], [0, 35, 20], (15, 3)))
    A = from_xyz_rpy(random.normal([0, 0, 600], travel_mm, (15, 3)), angles) @ transform(t=[lever_mm, 0, 0])
    B = invert(A @ T_FLANGE_CAMERA) @ T_BASE_BOARD @ jitter(random, 15, 0.8, 0.3)
    return pose_pairs(A, transform(B[:, :3, :3], B[:, :3, 3] / scale))


@pytest.mark.parametrize(("travel_mm", "lever_mm"), [(0, 0), (0, 80), (0.05, 80), (1, 0), (3, 0)])
def test_a_head_that_only_pans_and_tilts_is_not_told_that_its_board_has_another_size(travel_mm, lever_mm):
    result = solve(pan_and_tilt(travel_mm, lever_mm))
    assert (result.status, result.mistakes) == ("ok", [])
    assert not any("times as large" in text for text in result.warnings)
    assert result.pose[:3, 3] == pytest.approx(T_FLANGE_CAMERA[:3, 3], abs=6)
    assert max(result.std.translation_mm) < 10


def test_a_head_that_travels_too_does_show_the_boards_size():
    (mistake,) = solve(pan_and_tilt(60, 0, scale=1.25)).mistakes
    assert mistake.kind == "square-size" and "1.25 times" in mistake.finding
