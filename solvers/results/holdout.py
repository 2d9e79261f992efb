"""Cross-validation: how well a fit predicts poses that it has not seen."""

from dataclasses import replace

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Evidence
from solvers.methods.registry import Method

# Beyond _MANY_POSES, a fifth of them can be spared at a time.
_MOST_FOLDS, _MANY_POSES, _FOLDS_OF_MANY = 20, 80, 5


def shuffled_ranks(evidence: Evidence) -> Ints:
    """(poses,): a number from 0 for each pose that was seen, and -1 for the others.

    It follows from the arm's poses and not from the order of the rows, and repeats of a pose share theirs. The shuffle
    keeps every n-th rank from being one plane of a grid.
    """
    arm, seen = evidence.arm, evidence.seen[0]
    keys = arm.T_base_flange[0, :, :3, ::-1].reshape(len(seen), -1)
    keys = keys if arm.joints is None else np.hstack([arm.joints[0], keys])
    distinct, in_order = np.unique(keys[seen].round(6) + 0.0, axis=0, return_inverse=True)
    ranks = np.full(len(seen), -1)
    ranks[seen] = np.random.default_rng(0).permutation(len(distinct))[in_order.ravel()]
    return ranks


def predicted_mm(method: Method, evidence: Evidence, whole: Estimates, fitted_on: Bools) -> Floats:
    """(folds, poses): each pose's distance under a refit of the poses `fitted_on` (folds, poses). NaN for a refit that
    fails, or that determines less than the `whole` fit."""
    copies = evidence[np.zeros(len(fitted_on), int)]
    refits = method.solve(replace(copies, seen=fitted_on))
    is_usable = refits.answered & (refits.open_count <= whole.open_count[0])
    return np.where(is_usable[:, None], copies.distances_mm(refits.fitted), np.nan)


def held_out_mm(method: Method, evidence: Evidence, whole: Estimates) -> Floats:
    """(poses,): each pose's distance under a fit that never saw it; NaN where the rest do not suffice."""
    seen, ranks = evidence.seen[0], shuffled_ranks(evidence)
    count = int(ranks.max()) + 1
    folds = _FOLDS_OF_MANY if count > _MANY_POSES else min(count, _MOST_FOLDS)
    fold_of_pose = ranks % folds
    distances = predicted_mm(method, evidence, whole, seen & (fold_of_pose != np.arange(folds)[:, None]))
    return np.where(seen, distances[fold_of_pose, np.arange(len(seen))], np.nan)
