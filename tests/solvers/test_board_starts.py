"""A board's pose from many corners at once, against OpenCV's, and the compiled pinhole's broadcasting."""

import cv2
import numpy as np
import pytest

from solvers import TargetFacts
from solvers.cameras.lens import CameraFacts, project, rays_of
from solvers.cameras.pnp import planar_poses
from solvers.geometry.transforms import apply, rotation_matrix, transform

BOARD = TargetFacts(inner_corners=(20, 9), square_mm=10).board
LABELS = np.indices((20, 9)).reshape(2, -1).T
P_BOARD = LABELS @ np.eye(2, 3) * 10
CAMERA = CameraFacts(fx_px=900, fy_px=910, cx_px=640, cy_px=480, k1=-0.05, k2=0.01, p1=0.001)
MATRIX = np.array([[900, 0, 640], [0, 910, 480], [0, 0, 1.0]])
SEEN = {
    "whole": np.ones(len(LABELS), bool),
    "a corner": (LABELS < 5).all(-1),
    "a row and one more": (LABELS[:, 1] == 0) | (LABELS == [9, 8]).all(-1),  # which determines no homography
}


def poses_of(pixels):
    corners = np.concatenate([np.broadcast_to(LABELS, pixels.shape), pixels], axis=-1)
    return planar_poses(corners[None], BOARD, CAMERA, 1.0, 0.1)


@pytest.mark.parametrize("distance_mm", [250, 1000, 5000])
@pytest.mark.parametrize("part", SEEN)
def test_no_pose_fits_worse_than_opencvs(part, distance_mm):
    random, seen = np.random.default_rng(0), SEEN[part]
    turns = rotation_matrix(random.uniform(-1, 1, (30, 3)) * [0.8, 0.8, 0] * random.uniform(0, 1, (30, 1)))
    R = turns @ rotation_matrix(random.uniform(-3, 3, (30, 1)) * [0, 0, 1])
    T = transform(R, [0, 0, distance_mm] - R @ P_BOARD.mean(0))
    pixels = project(CAMERA.lens, apply(T[:, None], P_BOARD)) + random.normal(0, 0.3, (30, len(LABELS), 2))
    first = poses_of(np.where(seen[:, None], pixels, np.nan)).first
    assert first.found.all()
    for view, misfit_px in zip(pixels, first.misfit_px[0], strict=True):
        given = P_BOARD[seen], view[seen], MATRIX, CAMERA.lens[4:]
        pose = cv2.solvePnPRefineLM(*given, *cv2.solvePnP(*given, flags=cv2.SOLVEPNP_SQPNP)[1:])
        misses = cv2.projectPoints(given[0], *pose, *given[2:])[0][:, 0] - view[seen]
        theirs_px = np.sqrt((misses**2).sum() / (seen.sum() - 3))
        assert 0.95 * theirs_px < misfit_px < theirs_px * (1 + 1e-4)  # a row leaves a very flat valley


@pytest.mark.parametrize("pixel", [(640, 480), (100, 200), (1e9, 1e9), (np.nan, np.nan)])
def test_corners_at_one_pixel_are_no_board(pixel):
    assert not poses_of(np.full((2, len(LABELS), 2), pixel, float)).first.found.any()


@pytest.mark.parametrize(("lenses", "points"), [((), ()), ((), (0,)), ((3,), ()), ((3, 1), (4,)), ((4,), (3, 4))])
def test_lenses_broadcast_against_points(lenses, points):
    random, shape = np.random.default_rng(0), np.broadcast_shapes(lenses, points)
    lens = CAMERA.lens * random.uniform(0.9, 1.1, (*lenses, 12))
    rays = random.uniform(-0.5, 0.5, (*points, 3)) * [1, 1, 0] + [0, 0, 1]
    pixels, rays = project(lens, rays), np.broadcast_to(rays, (*shape, 3))
    assert pixels.shape == (*shape, 2)
    for index in np.ndindex(shape):
        fx, fy, cx, cy, *terms = np.broadcast_to(lens, (*shape, 12))[index]
        matrix, still = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), np.zeros(3)
        theirs = cv2.projectPoints(rays[index][None].copy(), still, still, matrix, np.array(terms))[0]
        assert pixels[index] == pytest.approx(theirs.ravel(), abs=1e-9)
    assert rays_of(lens, pixels) == pytest.approx(rays, abs=1e-12)
