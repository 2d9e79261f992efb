"""The two steps of Liu, Ban, Guo, Yin and Wang (2015)."""

import numpy as np

from solvers.arrays import Bools, Floats, as_shares
from solvers.fitting.estimates import Estimates
from solvers.fitting.fit import fit_mounting, judged_against, on_target
from solvers.geometry.transforms import nearest_rotation
from solvers.methods.tool.points import StereoPoints

_NEEDS = "it needs four poses of one attitude that are not in a line, and three more of other attitudes"


def _of_commonest_attitude(R_base_flange: Floats, used: Bools) -> Bools:
    same = np.einsum("tpij,tqij->tpq", R_base_flange, R_base_flange) > 3 - np.radians(0.1) ** 2
    same &= used[:, None] & used[..., None]
    members: Bools = same[np.arange(len(used)), same.sum(-1).argmax(-1)]
    return members


def two_steps(points: StereoPoints) -> Estimates:
    """Translations give the rig's attitude by SVD; reorientations then give the tip by linear least squares.

    Differences between all pairs of poses are used, which is the same as taking each from the mean.
    """
    best, T = fit_mounting(points), points.arm.T_base_flange
    used = on_target(points, best)
    at_tip = used & (points.at_tip > 0)
    translated = _of_commonest_attitude(T[..., :3, :3], at_tip)
    shares = as_shares(translated)
    moves = (T[..., :3, 3] - shares[:, None] @ T[..., :3, 3]) * translated[..., None]
    answer = points.given_attitude(nearest_rotation(moves.mT @ points.p_sensor), 1.0 * (at_tip & ~translated))
    is_spread = np.linalg.svd(moves, compute_uv=False)[:, 1] > 1.0
    solvable = (translated.sum(-1) >= 4) & is_spread & ((at_tip & ~translated).sum(-1) >= 3)
    return judged_against(best, answer, used, solvable, _NEEDS)
