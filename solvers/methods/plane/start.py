"""Starting guesses for any mounting, from a grid over its rotation.

For a given rotation, the points of one plane satisfy an equation that is linear in the plane's normal, if the
products of that normal with the unknown translation are let loose. How flat they can then be made ranks the grid.
"""

import numpy as np

from solvers.arrays import Floats, as_shares, matvec, outer
from solvers.core.covariance import pseudo_inverse
from solvers.fitting.evidence import Guess
from solvers.fitting.flats import pack
from solvers.fitting.linear import (
    SPAN_MM,
    best_distinct_nodes,
    minimiser,
    mounting_through,
    placing_rows,
    spread_rotations,
)

_GRID = spread_rotations(140, 20)
_COLUMNS = np.hstack([SPAN_MM * _GRID[..., 0], SPAN_MM * _GRID[..., 2], np.ones((len(_GRID), 1))])
_STARTS = 8


def starting_guesses(T_base_flange: Floats, pairs_xz: Floats, membership: Floats, p_sensor_view: Floats) -> list[Guess]:
    """`pairs_xz` (trials, poses, 2, 2) are two points of each line; `membership` is (trials, planes, poses)."""
    trials, planes, _ = membership.shape
    rows = placing_rows(T_base_flange[:, :, None], pairs_xz - p_sensor_view[:, None, None, ::2])
    rows = rows.reshape(trials, -1, 3, 10)
    member = np.repeat(membership, 2, axis=-1)
    means = np.einsum("tkp,tpij->tkij", as_shares(member), rows)
    rows = (rows - np.einsum("tkp,tkij->tpij", member, means)) * member.sum(1)[..., None, None]

    loose, fixed = rows[..., 6:9].reshape(trials, 1, -1, 9), rows[..., [0, 1, 2, 3, 4, 5, 9]].reshape(trials, 1, -1, 21)
    cross = (loose * member[..., None]).mT @ fixed
    moments = (fixed * member[..., None]).mT @ fixed
    moments -= cross.mT @ pseudo_inverse((loose * member[..., None]).mT @ loose + 1e-6 * np.eye(9)) @ cross
    moments = moments.reshape(trials, planes, 3, 7, 3, 7).transpose(0, 1, 2, 4, 3, 5).reshape(trials, planes, 3, 3, 49)
    squares = outer(_COLUMNS, _COLUMNS).reshape(-1, 49)
    cost = sum(_about_least_eigenvalue(moments[:, plane], squares.T) for plane in range(planes))

    guesses = []
    for best in best_distinct_nodes(np.asarray(cost), _GRID, _STARTS):
        normals = np.linalg.eigh(matvec(moments, squares[best, None, None]))[1][..., 0]
        heights = np.einsum("tpi,tpij->tpj", member.mT @ normals, rows)
        heights = np.concatenate(
            [heights[..., 6:9], heights[..., [0, 1, 2, 3, 4, 5, 9]] @ _COLUMNS[best, :, None]], axis=-1
        )
        t = minimiser(heights.mT @ heights + 1e-6 * np.eye(4))
        points = matvec(means, np.hstack([_COLUMNS[best, :6], t])[:, None])
        guesses.append(Guess.of(mounting_through(_GRID[best], t[:, :3], p_sensor_view), pack(points, normals)))
    return guesses


def _about_least_eigenvalue(moments: Floats, squares: Floats) -> Floats:
    """(trials, nodes): the determinant over the sum of minors, which is within a factor of 3 of it."""
    a, b, c, d, e, f = (moments[:, i, j] @ squares for i, j in [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)])
    minor = b * c - f * f
    determinant = a * minor - d * (d * c - e * f) + e * (d * f - b * e)
    return determinant / (np.abs(minor + a * (b + c) - d * d - e * e) + 1e-6)
