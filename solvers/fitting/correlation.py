"""How much less the residuals average out when neighbouring poses err alike, as the frames of a stream do."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri

from solvers.arrays import Bools, Floats, Ints, norm, once
from solvers.core.problem import LEVER_MM
from solvers.fitting.sightings import Sightings

_LEAST_POSES, _NEIGHBOURS = 30, 6
# A window holds at most this share of the poses.
_LONGEST_SHARE = 0.2
# However slowly the errors change, the residuals count as this many independent poses.
_LEAST_INDEPENDENT = 2
# The chance that one window finds a correlation in independent residuals.
_FALSE_ALARM_RATE = 1e-5


def _by_nearness(places: Floats) -> Ints:
    """The rows of places (poses, any) along their minimum spanning forest, which retraces a stream however its rows
    were ordered, and in whatever frame."""
    from scipy.sparse import coo_array, csgraph  # slow to import, and few recordings need it

    order = np.argsort(-norm(places - places.mean(0)))
    count, places = len(order), places[order]
    distances, nearest = KDTree(places).query(places, k=range(2, _NEIGHBOURS + 2))
    links = (np.repeat(np.arange(count), _NEIGHBOURS), np.ravel(nearest))
    forest = csgraph.minimum_spanning_tree(coo_array((np.ravel(distances) + 1e-6, links), shape=(count, count)))
    roots = np.unique(csgraph.connected_components(forest, directed=False)[1], return_index=True)[1]
    walks = [csgraph.depth_first_order(forest, root, directed=False, return_predecessors=False) for root in roots]
    path: Ints = order[np.concatenate(walks)]
    return path


def _batch_means_ratio(white: Floats, used: Bools) -> Floats:
    """(trials,): the variance of sums over runs of residuals (trials, poses, m), over that of independent ones.

    It is the largest over all lengths of run and all components, or 1 if none is significant.
    """
    white, count = white * used[..., None], np.maximum(used.sum(-1), 1)[:, None]
    sums, squares = np.pad(np.cumsum(white, axis=1), [(0, 0), (1, 0), (0, 0)]), (white**2).sum(1) + 1e-100
    largest, is_found, poses = np.ones(len(white)), np.zeros(len(white), bool), white.shape[1]
    for length in 2 ** np.arange(1, int(np.log2(_LONGEST_SHARE * poses)) + 1):
        # A fit takes out the residuals' mean, and with it this share of a run's variance.
        expected = squares * length / poses * (1 - length / poses)
        ratio = (((sums[:, length:] - sums[:, :-length]) ** 2).mean(1) / expected).max(-1)
        freedom = 1.5 * count[:, 0] / length
        is_found |= ratio > chdtri(freedom, _FALSE_ALARM_RATE) / freedom
        largest = np.maximum(largest, ratio)
    # Runs that are shorter than the correlation understate it. A first-order autoregression has no such limit.
    steps = (np.diff(white, axis=1) ** 2 * (used[:, 1:] & used[:, :-1])[..., None]).sum(1)
    pairs = np.maximum((used[:, 1:] & used[:, :-1]).sum(-1), 1)[:, None]
    of_neighbours = (4 * (squares / count) / (steps / pairs + 1e-90) - 1).max(-1)
    largest = np.minimum(np.maximum(largest, of_neighbours), count[:, 0] / _LEAST_INDEPENDENT)
    return np.where(is_found & (count[:, 0] >= _LEAST_POSES), largest, 1.0)


def variance_inflation(sightings: Sightings, white: Floats, used: Bools) -> Floats:
    """(trials,): how many poses count as one, by the method of overlapping batch means.

    `white` (trials, poses, m) are whitened residuals. Neighbours are the nearest poses, and the next rows.
    """
    poses = white.shape[1]
    if poses < _LEAST_POSES:
        return np.ones(len(white))
    places = (once(sightings.arm.T_base_flange)[..., :3, :] * np.r_[[LEVER_MM] * 3, 1]).reshape(-1, poses, 12)
    near = np.array([_by_nearness(each) for each in np.nan_to_num(places)])
    in_space = _batch_means_ratio(np.take_along_axis(white, near[..., None], 1), np.take_along_axis(used, near, 1))
    return np.maximum(in_space, _batch_means_ratio(white, used)) if sightings.may_be_a_stream else in_space
