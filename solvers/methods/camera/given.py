"""What an unknown camera's calibration may have done to board poses that a user's own detector found."""

import numpy as np

from solvers.arrays import Bools, Floats, as_shares, dot, matvec, unit
from solvers.core.problem import POSE_STEP_SCALE

# The image's centre is off by this many radians for each share of the scale's tolerance.
_CENTRE_SHARE = 0.2


def _steadiest_point(T_sensor_board: Floats, seen: Bools) -> Floats:
    """(trials, 3): the point of the board's frame that moves least in the view. It stands in for the board's middle,
    which is not known, and is the place at which an error in depth hides best."""
    rows, shares = T_sensor_board[..., :3, :], as_shares(seen)[..., None, None]
    offsets = rows - (shares * rows).sum(1, keepdims=True)
    moments = (shares * offsets.mT @ offsets).sum(1)
    p_board: Floats = -np.linalg.solve(moments[:, :3, :3] + 1e-6 * np.eye(3), moments[:, :3, 3:])[..., 0]
    return p_board


def errors_of_given_poses(T_sensor_board: Floats, seen: Bools, share: float) -> Floats:
    """(trials, poses, 6, 6): nudges, with turns in mm as in a residual, per σ of the board's scale, the focal length,
    the image's centre along x and y, and two turns of the board. There are none if `share` is 0.

    The scale and the focal length may be off by `share`. The first stretches all distances, and the second only the
    depths. It also turns the board with the line of sight and changes its tilt, but by amounts that depend on the
    board's size. Those are therefore errors of their own, and cannot vouch for the focal length.
    """
    if not share:
        return np.zeros((*seen.shape, 6, 0))
    R, origin = T_sensor_board[..., :3, :3], T_sensor_board[..., :3, 3]
    lever = matvec(R, _steadiest_point(T_sensor_board, seen)[:, None])
    middle = origin + lever
    shifts, turns = np.zeros((2, *seen.shape, 6, 3))
    sight, normal = unit(middle), R[..., 2]
    shifts[..., 1, 2] = middle[..., 2]
    turns[..., 2:4, :] = _CENTRE_SHARE * np.eye(2, 3)
    shifts[..., 2:4, :] = np.cross(turns[..., 2:4, :], middle[..., None, :])
    turns[..., 4, :] = np.cross(sight, [0, 0, 1])
    turns[..., 5, :] = np.cross(sight, normal) * dot(sight, normal)[..., None]
    shifts -= np.cross(turns, lever[..., None, :])
    shifts[..., 0, :] = origin
    errors: Floats = share * np.concatenate([shifts, turns @ R / POSE_STEP_SCALE[3:]], axis=-1).mT
    return errors
