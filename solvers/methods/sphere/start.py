"""Starting guesses that need neither the mounting nor the side on which each cut lies.

Once the laser plane's normal n is fixed in the flange frame, the in-plane part of the problem is linear:
with u = e1 + i e3 spanning that plane,

    u · (the centre in the flange frame) = w (x + i z) + offset,

where the complex w is the sensor's turn about n. So n is searched on a grid, and the cuts' distances from
the centre, known but for their signs, pick among the best nodes.
"""

import numpy as np

from solvers.arrays import Bools, Floats, Ints, as_shares, dot, matvec, median_where, outer
from solvers.core.covariance import whitener_of
from solvers.core.least_squares import damped_step
from solvers.fitting.evidence import Guess
from solvers.geometry.transforms import frame_with_z, spread_directions, transform

_NORMALS = spread_directions(256)
_FRAMES = frame_with_z(_NORMALS)
_IN_PLANE = _FRAMES[..., 1] + 1j * _FRAMES[..., 0]  # e1 + i e3, with (e1, n, e3) right-handed
_SHORTLIST, _STARTS = 32, 5
_DISTINCT_COSINE = np.cos(np.radians(20))


def starting_guesses(T_base_flange: Floats, centres: Floats, seen: Bools) -> list[Guess]:
    """`centres` (trials, poses, 3) is the sphere's centre in the sensor's frame, with y of unknown sign."""
    R = T_base_flange[..., :3, :3]
    share = _shares(T_base_flange, centres, seen)
    origin = matvec(T_base_flange[..., :3, 3].mT, share)
    # to_flange @ (centre in the base frame - origin, 1) is the centre in the flange frame.
    to_flange = np.concatenate([R.mT, matvec(R.mT, origin[:, None] - T_base_flange[..., :3, 3])[..., None]], axis=-1)
    measured = centres[..., 0] + 1j * centres[..., 2]
    measured_mean = (share * measured).sum(-1, keepdims=True)
    nodes, p_target = _best_nodes(to_flange, measured - measured_mean, share)

    trials, poses = seen.shape
    in_flange = (p_target @ to_flange.reshape(trials, -1, 4).mT).reshape(trials, -1, poses, 3)
    in_plane = (in_flange @ _FRAMES[nodes]).transpose(3, 0, 1, 2)
    predicted, height = in_plane[1] + 1j * in_plane[0], in_plane[2]
    predicted_mean = (predicted * share[:, None]).sum(-1, keepdims=True)
    turn = np.exp(1j * np.angle((predicted * (share * (measured - measured_mean).conj())[:, None]).sum(-1)))
    offset = predicted_mean[..., 0] - turn * measured_mean
    in_plane_miss = np.abs(predicted - turn[..., None] * measured[:, None] - offset[..., None]) ** 2
    plane_height, cost = _place_plane(height, np.abs(centres[..., 1]), in_plane_miss, share)

    guesses, trial = [], np.arange(trials)
    for _ in range(_STARTS):
        best = cost.argmin(-1)
        n, u = _NORMALS[nodes[trial, best]], _IN_PLANE[nodes[trial, best]]
        axes = u / turn[trial, best, None]
        t = (u * offset[trial, best, None].conj()).real + n * plane_height[trial, best, None]
        target = np.concatenate([origin + p_target[trial, best, :3], np.zeros((trials, 1))], axis=-1)
        guesses.append(Guess.of(transform(np.stack([axes.real, n, axes.imag], axis=-1), t), target))
        cost = cost + 1e6 * (dot(_NORMALS[nodes], n[:, None]) > _DISTINCT_COSINE)
    return guesses


def _shares(T_base_flange: Floats, centres: Floats, seen: Bools) -> Floats:
    """Weights that sum to one and mute wild poses, from a linear fit that takes every cut for an equator."""
    R, p = T_base_flange[..., :3, :3], T_base_flange[..., :3, 3]
    x, z = (
        (values - median_where(values, seen)[:, None])[..., None, None] for values in (centres[..., 0], centres[..., 2])
    )
    A = np.concatenate([R * x / 30, R * z / 30, R, np.broadcast_to(-np.eye(3), R.shape)], axis=-1).reshape(
        len(R), -1, 12
    )
    p = (p - p.mean(1, keepdims=True)).reshape(len(R), -1)
    weight = seen.astype(float)
    for _ in range(4):
        At_weighted = A.mT * np.repeat(weight, 3, axis=-1)[:, None]
        solution = damped_step(At_weighted @ A, matvec(At_weighted, p), np.ones(12), 1e-9)
        squared = ((matvec(A, solution) + p).reshape(*seen.shape, 3) ** 2).sum(-1)
        knee = 4 * (median_where(squared, seen) + median_where(centres[..., 1] ** 2, seen)) + 1e-6
        weight = seen / (1 + squared / knee[:, None]) ** 2
    return as_shares(weight)


def _best_nodes(to_flange: Floats, measured: Floats, share: Floats) -> tuple[Ints, Floats]:
    """The grid nodes that fit in-plane best, and the target's homogeneous position (..., 4) for each."""
    rows = to_flange.reshape(*share.shape, 12)
    rows = (rows - matvec(rows.mT, share)[:, None]) * np.sqrt(share)[..., None]
    along = measured * np.sqrt(share)
    along = along / np.sqrt((np.abs(along) ** 2).sum(-1, keepdims=True) + 1e-12)
    explained = (rows * along.conj()[..., None]).sum(1)
    moments = (rows.mT @ rows - outer(explained, explained.conj())).reshape(-1, 3, 4, 3, 4)
    moments = moments.transpose(0, 1, 3, 2, 4).reshape(-1, 9, 16)
    by_node = outer(_IN_PLANE, _IN_PLANE.conj()).reshape(-1, 9)
    forms = (by_node.real @ moments.real - by_node.imag @ moments.imag).reshape(len(rows), -1, 4, 4)
    # The last row of the inverse Cholesky factor minimises the form over vectors that end in one.
    last = whitener_of(forms + 1e-9 * np.eye(4))[..., 3, :]
    nodes = np.argpartition(-last[..., 3], _SHORTLIST, axis=-1)[:, :_SHORTLIST]
    last = np.take_along_axis(last, nodes[..., None], axis=1)
    return nodes, last / last[..., 3:]


def _place_plane(height: Floats, depth: Floats, in_plane_miss: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Where along each node's normal the laser plane lies, and the whole misfit then.

    The centre's `height` (trials, nodes, poses) above the plane must match `depth` in the mean square,
    which leaves two places.
    """
    weights = share[:, None]
    mean = dot(height, weights)
    variance = dot((height - mean[..., None]) ** 2, weights)
    distance = np.sqrt(np.maximum(dot(depth**2, share)[:, None] - variance, 0.0))
    places = np.stack([mean - distance, mean + distance])
    costs = dot(np.sqrt(in_plane_miss + (np.abs(height - places[..., None]) - depth[:, None]) ** 2), weights)
    return np.where(costs[0] <= costs[1], places[0], places[1]), costs.min(0)
