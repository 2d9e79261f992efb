"""Closed forms for X in  A X B = Y, the absolute form of AX = XB. A and B are (trials, poses, 4, 4); Y is constant."""

import numpy as np

from solvers.arrays import Bools, Floats, median_where, norm
from solvers.fitting.linear import one_point
from solvers.fitting.shah import with_translation
from solvers.geometry.transforms import nearest_rotation, turn_angles

_MOST_PARTNERS = 200


def agreeing_turns(A: Floats, B: Floats, seen: Bools) -> Floats:
    """Weights (trials, poses) that mute outliers: between good poses A and B turn by one angle, whatever X is."""
    partners = slice(None, None, -(-seen.shape[1] // _MOST_PARTNERS))
    of_a, of_b = (turn_angles(T[..., :3, :3], T[:, partners, :3, :3]) for T in (A, B))
    misfit = median_where(np.abs(of_a - of_b), np.broadcast_to(seen[:, None, partners], of_a.shape))
    weight: Floats = seen / (1 + (misfit / (4 * median_where(misfit, seen)[:, None] + np.radians(1))) ** 4)
    return weight


def from_places(A: Floats, B: Floats, weight: Floats) -> Floats:
    """X from the target's origin alone, which serves when the flange turns about one axis or none."""
    places = B[..., :3, 3]
    places = places - (weight[:, None] @ places) / np.maximum(weight.sum(-1), 1e-100)[:, None, None]
    columns = one_point(A, places, weight)[0][:, :9].reshape(-1, 3, 3)
    R = nearest_rotation(columns.mT / (norm(columns).max(-1)[:, None, None] + 1e-100))
    return with_translation(A, B, R, weight)
