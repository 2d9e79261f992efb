"""Starting guesses for any mounting, from a grid over the direction of the best-seen edge.

With the edges' directions given, the mounting is linear; with the mounting given, each direction is a line
fit. The best grid nodes start an alternation between the two.
"""

import numpy as np

from solvers.arrays import Floats, dot, matvec, outer
from solvers.fitting.evidence import Guess
from solvers.fitting.flats import RIDGE, FlatSightings
from solvers.fitting.linear import minimiser, rotation_from_columns
from solvers.geometry.transforms import nearest_rotation, spread_directions

_DIRECTIONS = spread_directions(180)[:90]  # one half suffices, since an edge has no sense
_STARTS, _ALTERNATIONS = 6, 6
_DISTINCT_COSINE = np.cos(np.radians(25))


def _across(directions: Floats) -> Floats:
    """(..., 9): the projector that discards what lies along each direction."""
    return (np.eye(3) - outer(directions, directions)).reshape(*directions.shape[:-1], 9)


def starting_guesses(edges: FlatSightings) -> list[Guess]:
    scatter, trials = edges.scatter(), len(edges.seen)
    lead = scatter.moments[np.arange(trials), edges.membership.sum(-1).argmax(-1)]
    # The grid is laid out in the flange's mean frame, so that the base frame has no say in it.
    R_base_flange = nearest_rotation(np.einsum("tp,tpij->tij", 1.0 * edges.seen, edges.arm.T_base_flange[..., :3, :3]))
    forms = (_across(_DIRECTIONS @ R_base_flange.mT) @ lead).reshape(trials, -1, 10, 10) + RIDGE
    solutions = minimiser(forms)
    cost, picks = dot(solutions, matvec(forms, solutions)), []
    for _ in range(_STARTS):
        picks.append(cost.argmin(-1))
        cost = np.where(np.abs(_DIRECTIONS[picks[-1]] @ _DIRECTIONS.T) > _DISTINCT_COSINE, np.inf, cost)
    solution = np.take_along_axis(solutions, np.stack(picks, axis=1)[..., None], axis=1)

    for _ in range(_ALTERNATIONS):
        across = scatter.across(solution)
        solution = minimiser(scatter.form(across))
    R = rotation_from_columns(solution[..., :3], solution[..., 3:6])
    return scatter.guesses(R, scatter.with_rotation(R, across))
