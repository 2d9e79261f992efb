"""The flange's displacements as a camera on it measures them: steps 3 and 4 of Chen, Zhou, Liu, Sun and Zhang."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Batch, Bools, Floats, dot
from solvers.fitting.shah import mean_pose
from solvers.geometry.transforms import apply, frame_with_z, invert, rotation_matrix
from solvers.messages import InputError
from solvers.methods.camera.poses import BoardPoses
from solvers.methods.tracker import axes

NEEDS = (
    "it needs the camera on the flange, poses whose feature is centre (one), sphere, x and y, and three or more "
    "that turn each of the last two joints alone"
)


@dataclass(frozen=True)
class Displacements(Batch):
    """The flange's measured `moves` (trials, poses, 3) from the pose `centre`; those `on_sphere` are fitted."""

    moves: Floats
    centre: int
    on_sphere: Bools
    T_flange_sensor: Floats
    R_base_board: Floats
    solvable: Bools

    def misses(self, p_base_flange: Floats) -> Floats:
        """The residuals (trials, poses, 3): a model's displacements less the measured ones, along the base's axes."""
        return p_base_flange - p_base_flange[:, self.centre, None] - self.moves


def _single_axis_rotation(poses: BoardPoses, used: Bools) -> tuple[Floats, Bools]:
    """T_flange_sensor from the circles that the camera traces under the last two joints, and where that worked."""
    turn, last = axes.runs(poses.arm, np.ones(used.shape[1], bool))
    places = invert(poses.T_sensor_board)[..., :3, 3]
    T_base_board = axes.locate_tracker(poses.arm, places, used, turn, last, np.zeros(len(used)))
    each = invert(poses.arm.T_base_flange) @ T_base_board[:, None] @ invert(poses.T_sensor_board)
    return mean_pose(each, 1.0 * (used & last)), np.minimum((used & turn).sum(-1), (used & last).sum(-1)) >= 3


def _level_board(poses: BoardPoses, p_board: Floats, lines: list[Bools]) -> Floats:
    """R_base_board of a board that lies face up, square to the first axis, from the flange's moves along two lines."""
    assert poses.arm.robot is not None
    R = frame_with_z(-poses.arm.robot.links[0, :3, 2])
    sine, cosine = np.zeros((2, len(p_board)))
    for line in lines:
        commanded = poses.arm.T_base_flange[..., :3, 3] @ R
        commanded = commanded - (line[:, None] @ commanded) / np.maximum(line.sum(-1), 1)[:, None, None]
        sine += dot(np.cross(p_board, commanded)[..., 2], 1.0 * line)
        cosine += dot(dot(p_board[..., :2], commanded[..., :2]), 1.0 * line)
    return R @ rotation_matrix(np.outer(np.arctan2(sine, cosine), [0, 0, 1]))


def measured_displacements(poses: BoardPoses, used: Bools) -> Displacements:
    """Measure the flange's displacements by the board's poses. Raises InputError if the plan lacks a part."""
    labels = np.array(poses.labels or [""])
    if poses.is_fixed or not np.isin(("centre", "sphere", "x", "y"), labels).all():
        raise InputError(NEEDS)
    T_flange_sensor, solvable = _single_axis_rotation(poses, used)
    centre, on_sphere = int(np.argmax(labels == "centre")), used & (labels == "sphere")
    lines = [used & (labels == name) for name in "xy"]
    p_board = apply(invert(poses.T_sensor_board), invert(T_flange_sensor)[:, None, :3, 3])
    R_base_board = _level_board(poses, p_board, lines)
    solvable &= used[:, centre] & (on_sphere.sum(-1) >= 9) & (np.maximum(*(line.sum(-1) for line in lines)) >= 2)
    moves = (p_board - p_board[:, centre, None]) @ R_base_board.mT
    return Displacements(moves, centre, on_sphere, T_flange_sensor, R_base_board, solvable)
