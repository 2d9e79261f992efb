"""Resolving, by the arm's moves, what an image leaves open: a symmetric board's turn, and a small one's tilt."""

import numpy as np

from solvers.arrays import Bools, Floats, Ints, matvec, norm
from solvers.cameras.board import Board
from solvers.cameras.pnp import BoardViews, PlanarPoses
from solvers.fitting.shah import closed_form, mean_pose
from solvers.geometry.transforms import rotation_matrix, turn_angles

_ROUNDS = 6
# No arm and camera agree better than this, so a smaller misfit is no better evidence.
_LEAST_MISFIT_MM, _LEAST_MISFIT_RAD = 0.1, 1e-3
# Twice the logarithm of the likelihood ratio by which a choice for all views must beat its mirror image.
_CLEAR = 10.0


def _agreeing(R_base_flange: Floats, options: Floats) -> Ints:
    """For each view, the one of its rotations (views, options, 3, 3) that agrees best with the other views.

    Between two poses, the flange and the board turn by the same angle.
    """
    of_flange, chosen = turn_angles(R_base_flange, R_base_flange), [0]
    for _ in range(2):
        for view in range(len(options)):
            others = options[np.arange(len(chosen)), chosen]
            misfit = np.abs(turn_angles(options[view], others) - of_flange[view, : len(chosen)])
            chosen[view : view + 1] = [int(np.sqrt(misfit).sum(-1).argmin())]
    return np.array(chosen)


def renumbered(corners: Floats, poses: PlanarPoses, R_base_flange: Floats, board: Board) -> Floats:
    """The corners (trials, poses, k, 4) of a symmetric board, numbered alike in all views of a trial."""
    corners, middle, symmetries = corners.copy(), (np.array(board.inner_corners) - 1) / 2, np.array(board.symmetries)
    tilts = np.stack([poses.first.T_camera_anchor, poses.second.T_camera_anchor], axis=2)[..., None, :3, :3]
    for trial, seen in enumerate(poses.first.found):
        if seen.any():
            options = tilts[trial, seen] @ rotation_matrix(np.outer(symmetries, [0, 0, np.pi / 2]))
            chosen = _agreeing(R_base_flange[trial, seen], options.reshape(seen.sum(), -1, 3, 3))
            back = rotation_matrix(np.outer(symmetries[chosen % len(symmetries)], [0, 0, -np.pi / 2]))[:, None, :2, :2]
            corners[trial, seen, :, :2] = np.rint(matvec(back, corners[trial, seen, :, :2] - middle) + middle)
    return corners


def _settled(A: Floats, B: Floats, excess: Floats, is_second: Bools) -> tuple[Bools, Floats]:
    """Fit A X B = Y and choose each view's pose by turns, from each of several choices `is_second` (starts, views).

    A is (views, 4, 4), and B is (views, 2, 4, 4). Returns the choices, and -2 log of their likelihoods (starts,).
    """
    A, weight = np.broadcast_to(A, (len(is_second), *A.shape)), np.ones(is_second.shape)
    for _ in range(_ROUNDS):
        picked = np.where(is_second[..., None, None], B[:, 1], B[:, 0])
        AX = A @ closed_form(A, picked, weight)[:, None]
        each, Y = AX[:, :, None] @ B, mean_pose(AX @ picked, weight)[:, None, None]
        turns = norm((each - Y)[..., :3, :3].reshape(*each.shape[:3], 9)) / np.sqrt(2)
        shifts = norm((each - Y)[..., :3, 3])
        cost, spread = excess[:, None] * [0, 1], 0.0
        for misfit, least in [(turns, _LEAST_MISFIT_RAD), (shifts, _LEAST_MISFIT_MM)]:
            # Student's t in three dimensions, since any view may be an outlier.
            scale = np.median(np.where(is_second, misfit[..., 1], misfit[..., 0]), axis=-1)[:, None, None] + least
            spread = spread + np.log1p((misfit / scale) ** 2 / 2)
            cost = cost + 6 * np.log(scale)
        cost = cost + 8 * spread
        is_second, weight = cost[..., 1] < cost[..., 0], np.exp(-np.min(spread, axis=-1))
    return is_second, cost.min(-1).sum(-1)


def _tilts(A: Floats, B: Floats, excess: Floats, is_ambiguous: Bools) -> Bools | None:
    """Which views take their second pose; None if the opposite choice is about as likely.

    Along one line of sight, mirroring every view is the same as turning the camera half round. The angles between
    views cannot tell that, so each choice is tried against its opposite, on positions too.
    """
    starts = np.array([excess < 0, _agreeing(A[:, :3, :3], B[..., :3, :3]) > 0])
    choices, costs = _settled(A, B, excess, np.vstack([starts, ~starts]) & is_ambiguous)
    opposite, of_opposite = _settled(A, B, excess, ~choices[[costs.argmin()]] & is_ambiguous)
    choices, costs = np.vstack([choices, opposite]), np.r_[costs, of_opposite]
    best: Bools = choices[costs.argmin()]
    is_opposite = (choices != best).mean(-1) > 0.5
    return None if (costs[is_opposite] < costs.min() + _CLEAR).any() else best


def resolved(poses: PlanarPoses, A: Floats) -> BoardViews:
    """The pose of each view that agrees with the arm. Views whose tilt its moves cannot tell count as not found.

    A (trials, poses, 4, 4) is T_base_flange for a camera on the flange, and its inverse for a fixed one.
    """
    views, is_second = poses.first.copy(), np.zeros_like(poses.is_ambiguous)
    for trial in np.flatnonzero((poses.is_ambiguous & views.found).any(-1)):
        seen, to_board = views.found[trial].copy(), np.tile(np.eye(4), (A.shape[1], 1, 1, 1))
        to_board[:, 0, :3, 3] = views.p_board_anchor[trial, seen].mean(0) - views.p_board_anchor[trial]
        B = np.stack([views.T_camera_anchor[trial], poses.second.T_camera_anchor[trial]], axis=1) @ to_board
        choice = _tilts(A[trial, seen], B[seen], poses.excess[trial, seen], poses.is_ambiguous[trial, seen])
        if choice is None:
            views.found[trial] &= ~poses.is_ambiguous[trial]
        else:
            is_second[trial, seen] = choice
    views[is_second] = poses.second[is_second]
    return views
