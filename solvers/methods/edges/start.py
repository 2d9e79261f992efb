"""Starting guesses for any mounting, from a grid over the direction of the best-seen edge.

With the edges' directions given, the mounting is linear; with the mounting given, each direction is a line
fit. The best grid nodes start an alternation between the two.
"""

import numpy as np

from solvers.arrays import Floats, as_shares, dot, matvec, outer
from solvers.fitting.evidence import Guess
from solvers.fitting.flats import pack
from solvers.fitting.linear import SPAN_MM, minimiser, placing_rows, rotation_from_columns
from solvers.geometry.transforms import spread_directions, transform

_DIRECTIONS = spread_directions(180)[:90]  # one half suffices, since an edge has no sense
_STARTS, _ALTERNATIONS = 6, 6
_DISTINCT_COSINE = np.cos(np.radians(25))
_RIDGE = np.diag([1e-4] * 9 + [0.0])


def _across(directions: Floats) -> Floats:
    """(..., 9): the projector that discards what lies along each direction."""
    return (np.eye(3) - outer(directions, directions)).reshape(*directions.shape[:-1], 9)


def starting_guesses(T_base_flange: Floats, points_xz: Floats, membership: Floats) -> list[Guess]:
    """`points_xz` is (trials, poses, 2), and `membership` (trials, edges, poses)."""
    trials, edges, poses = membership.shape
    rows = placing_rows(T_base_flange, points_xz).reshape(trials, poses, 30)
    means = as_shares(membership) @ rows
    centred = (rows[:, None] - means[:, :, None]) * membership[..., None]
    moments = (centred.mT @ centred).reshape(trials, edges, 3, 10, 3, 10).transpose(0, 1, 2, 4, 3, 5)
    moments = moments.reshape(trials, edges, 9, 100)

    lead = moments[np.arange(trials), membership.sum(-1).argmax(-1)]
    forms = (_across(_DIRECTIONS) @ lead).reshape(trials, -1, 10, 10) + _RIDGE
    solutions = minimiser(forms)
    cost, picks = dot(solutions, matvec(forms, solutions)), []
    for _ in range(_STARTS):
        picks.append(cost.argmin(-1))
        cost = np.where(np.abs(_DIRECTIONS[picks[-1]] @ _DIRECTIONS.T) > _DISTINCT_COSINE, np.inf, cost)
    solution = np.take_along_axis(solutions, np.stack(picks, axis=1)[..., None], axis=1)

    def best_lines(solution: Floats) -> tuple[Floats, Floats]:
        """Their misfit (trials, starts), and their directions (trials, starts, edges, 3)."""
        scatter = outer(solution, solution).reshape(trials, -1, 100) @ moments.reshape(trials, -1, 100).mT
        values, vectors = np.linalg.eigh(scatter.reshape(trials, -1, edges, 3, 3))
        return values[..., :2].sum((-1, -2)), vectors[..., -1]

    for _ in range(_ALTERNATIONS):
        across = _across(best_lines(solution)[1]).reshape(trials, _STARTS, -1)
        form = (across @ moments.reshape(trials, -1, 100)).reshape(trials, _STARTS, 10, 10) + _RIDGE
        solution = minimiser(form)
    R = rotation_from_columns(solution[..., :3], solution[..., 3:6])
    columns = SPAN_MM * np.concatenate([R[..., 0], R[..., 2]], axis=-1)
    form[..., 6:9, 9] += matvec(form[..., 6:9, :6], columns)
    solution = np.concatenate([columns, minimiser(form[..., 6:, 6:])], axis=-1)

    misfit, directions = best_lines(solution)
    points = matvec(means.reshape(trials, 1, edges, 3, 10), solution[:, :, None])
    T, target = transform(R, solution[..., 6:9]), pack(points, directions)
    return [Guess.of(T[np.arange(trials), rank], target[np.arange(trials), rank]) for rank in misfit.argsort(-1).T]
