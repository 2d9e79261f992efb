"""How well a fit predicts poses that it has not seen."""

from dataclasses import replace

import numpy as np

from solvers.arrays import Floats
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Evidence
from solvers.methods.registry import Method

# Beyond _MANY_POSES, a fifth of them can be spared at a time.
_MOST_FOLDS, _MANY_POSES, _FOLDS_OF_MANY = 20, 80, 5


def held_out_mm(method: Method, evidence: Evidence, whole: Estimates) -> Floats:
    """(poses,): each pose's distance under a fit that never saw it; NaN where the rest do not suffice."""
    seen = evidence.seen[0]
    folds = _FOLDS_OF_MANY if seen.sum() > _MANY_POSES else min(int(seen.sum()), _MOST_FOLDS)
    fold_of_pose = (np.cumsum(seen) - 1) % folds
    copies = evidence[np.zeros(folds, int)]
    refits = method.solve(replace(copies, seen=seen & (fold_of_pose != np.arange(folds)[:, None])))
    as_determined = refits.open_count <= whole.open_count[0]
    distances = np.where((refits.answered & as_determined)[:, None], copies.distances_mm(refits.fitted), np.nan)
    return np.where(seen, distances[fold_of_pose, np.arange(len(seen))], np.nan)
