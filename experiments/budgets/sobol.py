"""Sobol indices of an output with many components, by SALib's estimators."""

from collections.abc import Sequence

import numpy as np
from SALib.analyze.sobol import first_order, total_order

from experiments.trials.statistics import Figure
from solvers.arrays import Floats

_RESAMPLES = 200


def _indices(first: Floats, second: Floats, mixed: Floats) -> Floats:
    """With each component about its own mean, pooling them weighs their indices by their variances."""
    mean = (first.mean(0) + second.mean(0)) / 2
    parts = [(outputs - mean).ravel() for outputs in (first, mixed, second)]
    if not parts[0].any():
        return np.zeros(2)
    return np.array([np.ravel(estimator(*parts))[0] for estimator in (first_order, total_order)], dtype=float)


def sobol_indices(first: Floats, second: Floats, mixed: Sequence[Floats]) -> list[tuple[Figure, Figure]]:
    """The first-order and the total index of each factor.

    The outputs are (trials, ...). `first` and `second` are from independent draws of all factors; each of `mixed` is
    from the draws of the first, with one factor's taken from the second. A trial's components go together, so the
    intervals come from resampling whole trials.
    """
    resamples = np.random.default_rng(0).integers(len(first), size=(_RESAMPLES, len(first)))
    figures = []
    for outputs in mixed:
        again = np.array([_indices(first[rows], second[rows], outputs[rows]) for rows in resamples])
        bounds = np.vstack([_indices(first, second, outputs), np.quantile(again, [0.025, 0.975], axis=0)])
        figures.append((Figure(*bounds[:, 0].tolist()), Figure(*bounds[:, 1].tolist())))
    return figures
