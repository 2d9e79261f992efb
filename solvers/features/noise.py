"""A profile's noise: its size before anything is fitted, and its correlation from the residuals of a fit."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import compiled

LAGS = 4
# A correlation of neighbours counts if it exceeds both this and four of its standard errors.
LEAST_CORRELATION = 0.1
_MOST_DECAY = 0.98


@compiled
def autocorrelate(white: Floats, correlations: Floats) -> None:
    """Fill `correlations` (LAGS,) with the autocorrelation of a fit's weighted residuals, in scan order."""
    square = first = second = third = back_1 = back_2 = back_3 = 0.0
    for value in white:  # one pass, so that the four sums do not wait for each other
        square, first = square + value * value, first + value * back_1
        second, third = second + value * back_2, third + value * back_3
        back_1, back_2, back_3 = value, back_1, back_2
    correlations[0], correlations[1], correlations[2], correlations[3] = square, first, second, third
    scale = 1 / (correlations[0] + 1e-300)
    for lag in range(LAGS):
        correlations[lag] *= scale


def variance_inflation(correlations: Floats, counts: Ints, parameters: int, hidden: float) -> Floats:
    """The factor (..., fits) by which correlated noise, such as speckle, enlarges the variance of each fitted feature.

    `correlations` (..., fits, LAGS) are those of fits of that many `parameters` to `counts` points each. One
    recording's are pooled, and taken for an ARMA(1, 1) process: white noise plus a part whose correlation decays
    geometrically. Its integrated autocorrelation time is the number of points that count as one. Weights that are
    learnt from n independent points hide `hidden` / n of the variance, and correlated points hide more.
    """
    total = np.maximum(counts.sum(-1, keepdims=True), 1)
    pooled = (correlations * counts[..., None]).sum(-2) / total
    is_correlated = pooled[..., 1:2] > np.maximum(LEAST_CORRELATION, 4 / np.sqrt(total))
    typical_count = np.maximum((counts**2).sum(-1, keepdims=True) / total, 1)
    absorbed = np.zeros_like(typical_count)
    for _ in range(3):
        # The fit takes out the slowest part of the noise, and so lowers every correlation by about its share.
        _, first, second, third = np.split(pooled * (1 - absorbed) + absorbed, LAGS, axis=-1)
        decay = np.clip((second + third) / np.maximum(first + second, 1e-9), 0, _MOST_DECAY)
        time = 1 + 2 * np.maximum(first, 0) / (1 - decay)
        absorbed = np.minimum(parameters * time / typical_count, 0.5)
    each = np.maximum(counts, 1)
    time = np.clip(time, 1, np.maximum(each / (2 * parameters), 1))
    unbiased = np.maximum(each - parameters, 1) / (each - np.minimum(parameters * time, each / 2))
    # Squared residuals are correlated over half as many points.
    return np.where(is_correlated, time * unbiased * (1 + hidden * (time - 1) / (2 * each)), 1.0)


@compiled
def roughness_mm(z_mm: Floats) -> Floats:
    """Each profile's σ in z, from the lowest decile of its second differences, since most may be false returns."""
    roughness, z = np.zeros(len(z_mm)), np.empty(z_mm.shape[1])
    for profile in range(len(z_mm)):
        count = 0
        for value in z_mm[profile]:
            if abs(value) < 1e7:
                z[count] = value
                count += 1
        if count >= 3:
            stride = max(count // 96, 1)
            bends = np.empty((count - 2) // stride)
            for i in range(len(bends)):
                bends[i] = abs(z[i * stride] - 2 * z[i * stride + 1] + z[i * stride + 2])
            roughness[profile] = _kth_smallest(bends, len(bends) // 10) / (0.126 * 6**0.5)
    return roughness


@compiled
def _kth_smallest(values: Floats, k: int) -> float:
    """Quickselect; reorders `values`. Numba's own takes seconds to compile."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, i, j = values[k], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < k else low), (j if k < i else high)
    return float(values[k])
