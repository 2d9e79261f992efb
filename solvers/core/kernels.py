"""Arithmetic on flat batches of small blocks. LAPACK and BLAS spend longer on each call than on such a block.
Each writes into its last argument."""

import numpy as np

from solvers.arrays import Floats
from solvers.compiled import compiled


@compiled
def inverse_cholesky_factors(covariance: Floats, W: Floats) -> None:
    """W starts as zeros."""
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


@compiled
def whitened_rows(W: Floats, weight: Floats, jacobian: Floats, residual: Floats, rows: Floats) -> None:
    """The rows of each weighted block, with its residual as a last column."""
    _, size, count = jacobian.shape
    for n in range(len(W)):
        root = np.sqrt(weight[n])
        for i in range(size):
            row, last = n * size + i, 0.0
            for column in range(count):
                rows[row, column] = 0.0
            for k in range(size):
                entry = root * W[n, i, k]
                if entry != 0:
                    last += entry * residual[n, k]
                    for column in range(count):
                        rows[row, column] += entry * jacobian[n, k, column]
            rows[row, count] = last


@compiled
def noise_shares(W: Floats, residual: Floats, absorbed: Floats, shapes: Floats, shares: Floats) -> None:
    """For each trial and each of the `shapes` (trials, kinds, blocks, m, m), adds to `shares` (3, trials, kinds) the
    squared residual seen along it, that which an unfitted residual would have, and that which the fit absorbs.
    W and `absorbed`, the covariance of the fitted values, are (trials × blocks, m, m)."""
    trials, kinds, blocks, size, _ = shapes.shape
    P, half, pull = np.empty((size, size)), np.empty(size), np.empty(size)
    for n in range(trials * blocks):
        trial, block = n // blocks, n % blocks
        for i in range(size):
            for j in range(i + 1):
                entry = 0.0
                for k in range(i, size):
                    entry += W[n, k, i] * W[n, k, j]
                P[i, j] = P[j, i] = entry
        for i in range(size):
            entry = 0.0
            for j in range(size):
                entry += P[i, j] * residual[n, j]
                part = 0.0
                for k in range(size):
                    part += P[i, k] * absorbed[n, j, k]
                half[j] = part
            pull[i] = entry
            for j in range(i + 1):
                taken = 0.0
                for k in range(size):
                    taken += half[k] * P[j, k]
                for kind in range(kinds):
                    shape = shapes[trial, kind, block, i, j] * (2.0 if j < i else 1.0)
                    if shape != 0:
                        shares[0, trial, kind] += shape * pull[i] * pull[j]
                        shares[1, trial, kind] += shape * P[i, j]
                        shares[2, trial, kind] += shape * taken
