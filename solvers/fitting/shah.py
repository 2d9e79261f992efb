"""Shah's closed form for  A X B = Y. A and B are (trials, poses, 4, 4); X and Y are constant."""

import numpy as np

from solvers.arrays import Floats, as_shares, norm
from solvers.fitting.linear import pivot_translation
from solvers.geometry.transforms import nearest_rotation, transform

# A flange that never turns can give any translation, and a fit that starts from beyond this loses its precision.
_FARTHEST_MM = 1e6


def mean_pose(T: Floats, weight: Floats) -> Floats:
    """The weighted chordal mean (trials, 4, 4) of the poses T (trials, poses, 4, 4)."""
    mean = np.einsum("tp,tpij->tij", as_shares(weight), T)
    return transform(nearest_rotation(mean[:, :3, :3]), mean[:, :3, 3])


def with_translation(A: Floats, B: Floats, R: Floats, weight: Floats) -> Floats:
    """X (trials, 4, 4) with the rotation R, and the translation that suits it; zero if rounding alone decides that."""
    t = pivot_translation(A, R, B[..., :3, 3], weight)[0]
    return transform(R, np.where(norm(t)[:, None] > _FARTHEST_MM, 0.0, t))


def closed_form(A: Floats, B: Floats, weight: Floats) -> Floats:
    """Shah's method (2013): the rotation is the leading singular vector of a sum of Kronecker products, and the
    translation then follows by linear least squares."""
    products = np.einsum("tp,tpij,tplk->tikjl", weight, A[..., :3, :3], B[..., :3, :3]).reshape(-1, 9, 9)
    M = np.linalg.svd(products)[2][:, 0].reshape(-1, 3, 3)
    return with_translation(A, B, nearest_rotation(M * np.sign(np.linalg.det(M))[:, None, None]), weight)
