"""Markers and board poses from a recording's cameras, whether it holds their images or pixels already detected."""

import numpy as np

from solvers.arrays import Floats
from solvers.cameras.detection import find_boards
from solvers.cameras.markers import Triangulated, find_marker, triangulate
from solvers.cameras.pnp import BoardViews, PlanarPoses, planar_poses
from solvers.features.ambiguity import renumbered, resolved
from solvers.geometry.transforms import invert
from solvers.recordings.recording import Recording


def marker_pixels(recording: Recording) -> Floats:
    """The marker's pixel in each camera (trials, poses, 2, 2)."""
    first, second = recording.camera, recording.second_camera
    if recording.markers is not None:
        return recording.markers
    assert first is not None and second is not None
    assert recording.images is not None and recording.second_images is not None
    lenses, R = [first.lens, second.lens], second.T_first_second[:3, :3]
    trials = zip(recording.images, recording.second_images, strict=True)
    return np.array([[find_marker(pair, lenses, R) for pair in zip(*trial, strict=True)] for trial in trials])


def marker_points(recording: Recording) -> Triangulated:
    """The marker's triangulated position at each pose."""
    assert recording.camera is not None and recording.second_camera is not None
    return triangulate(marker_pixels(recording), recording.camera, recording.second_camera)


def board_corners(recording: Recording) -> Floats:
    """Each board corner's column, row and pixel (trials, poses, corners, 4)."""
    if recording.corners is not None:
        return recording.corners
    assert recording.camera is not None and recording.images is not None
    return np.array([find_boards(trial, recording.target.board, recording.camera.lens) for trial in recording.images])


def seen_boards(recording: Recording) -> BoardViews:
    """The board's pose in each view (trials, poses). The arm's moves settle what an image leaves open: the turn of a
    symmetric board, and which way a small or distant one is tilted."""
    camera, target, T_base_flange = recording.camera, recording.target, recording.arm.T_base_flange
    assert camera is not None

    def poses_of(corners: Floats) -> PlanarPoses:
        return planar_poses(corners, target.board, camera, target.scale_tolerance_mm_per_m, target.flatness_mm)

    corners = board_corners(recording)
    poses = poses_of(corners)
    if len(target.board.symmetries) > 1:
        poses = poses_of(renumbered(corners, poses, T_base_flange[..., :3, :3], target.board))
    return resolved(poses, invert(T_base_flange) if recording.mounting == "fixed" else T_base_flange)
