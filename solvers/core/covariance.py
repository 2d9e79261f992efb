"""Whitening, the covariance of a fit's parameters, and their observability."""

import numpy as np
from scipy.linalg import blas, lapack

from solvers.arrays import Floats, outer
from solvers.compiled import compiled, flat
from solvers.core.problem import LEVER_MM, Linearization

# Below this, moving 1 mm (or turning 0.57°) changes the residuals by under 2 µm RMS. A spread of 0.1°
# among the poses gives about as much, so rounded or jittering poses cannot pass for real motion.
_LEAST_GAIN = 2e-3
# Residuals that call for a higher threshold than this are a misfit, not noise.
_MOST_GAIN = 2e-2
# LAPACK is faster than our own loops on larger matrices.
_LARGEST_BLOCK = 16


@compiled
def _inverse_cholesky_factors(covariance: Floats, W: Floats) -> None:
    """Fill the zeros of W with each block's inverse Cholesky factor. LAPACK is slow on such small blocks."""
    size = covariance.shape[1]
    L = np.empty((size, size))
    for n in range(len(W)):
        for i in range(size):
            pivot = covariance[n, i, i]
            for j in range(i):
                entry = covariance[n, i, j]
                for k in range(j):
                    entry -= L[i, k] * L[j, k]
                L[i, j] = entry = entry * W[n, j, j]
                pivot -= entry * entry
            W[n, i, i] = diagonal = 1 / np.sqrt(max(pivot, 1e-14 * covariance[n, i, i]))
            for j in range(i):
                entry = 0.0
                for k in range(j, i):
                    entry -= L[i, k] * W[n, k, j]
                W[n, i, j] = entry * diagonal


def whitener_of(covariance: Floats) -> Floats:
    """The lower triangular W with W @ covariance @ W.T the identity, for small blocks (..., m, m)."""
    W = np.zeros(covariance.shape)
    _inverse_cholesky_factors(flat(covariance, 2), flat(W, 2))
    return W


def inverse_root(information: Floats) -> Floats:
    """An R (trials, n, n) for which R @ R.T inverts each positive definite matrix: the inverse Cholesky factor."""
    if information.shape[-1] <= _LARGEST_BLOCK:
        return whitener_of(information).mT
    transposed, identity = np.empty(information.shape), np.eye(information.shape[-1], order="F")
    for trial, matrix in enumerate(information):
        upper, is_indefinite = lapack.dpotrf(matrix.T)  # by rounding, which our own loops allow for
        transposed[trial] = whitener_of(matrix) if is_indefinite else blas.dtrsm(1.0, upper, identity, side=1).T
    return transposed.mT


def pseudo_inverse(information: Floats, step_scale: Floats | None = None) -> Floats:
    """Invert an information matrix in the directions that have any information, and leave zero in the others.

    Zero is no statement of certainty: pass the result on only together with `open_directions`.
    """
    scale = 1.0 if step_scale is None else outer(step_scale, step_scale)
    values, vectors = np.linalg.eigh(information * scale)
    informed = values > 1e-13 * values[..., -1:]
    inverse = np.divide(1.0, values, out=np.zeros_like(values), where=informed)
    covariance: Floats = (vectors * inverse[..., None, :]) @ vectors.mT * scale
    return covariance


def open_directions(linearization: Linearization, weight: Floats, step_scale: Floats, asked: slice) -> Floats:
    """Find the unobservable directions of the `asked` parameters, from the Schur complement of the other free ones.

    The residuals must be in mm and not whitened. A precise sensor then cannot make a direction look observable. Noise
    lifts a zero singular value to about σ / LEVER_MM, so the threshold rises with σ.
    Returns the projector (trials, asked, asked) onto those directions, in units of `step_scale`.
    """
    free = np.arange(linearization.free_count)
    count = len(free[asked])
    order = np.concatenate([free[asked], np.delete(free, asked)])
    information, _ = linearization.normal_equations(weight)
    blocks = np.maximum(weight.sum(-1), 1.0)
    scaled = (information * outer(step_scale, step_scale))[:, order[:, None], order] / blocks[:, None, None]
    own, cross, others = scaled[:, :count, :count], scaled[:, :count, count:], scaled[:, count:, count:]
    if len(free) > count:
        own = own - cross @ pseudo_inverse(others) @ cross.mT
    squared_gains, directions = np.linalg.eigh(own)

    sigma_mm = np.sqrt((weight * linearization.squared_lengths()).sum(-1) / linearization.redundancy(blocks))
    threshold = np.clip(3 * sigma_mm / LEVER_MM, _LEAST_GAIN, _MOST_GAIN)
    is_unobservable = squared_gains < threshold[:, None] ** 2
    projector: Floats = (directions * is_unobservable[:, None, :]) @ directions.mT
    return projector
