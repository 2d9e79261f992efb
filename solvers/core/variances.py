"""Variance components: the noise of each kind beyond the sensor's, by restricted maximum likelihood (REML)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from solvers.arrays import Batch, Bools, Floats, chosen, dot, each_times, matvec
from solvers.compiled import compiled, flat, unrolled
from solvers.core.covariance import inverse_root, whitener_of
from solvers.core.problem import Linearization

# Learning stops once no variance changes by more than this share in a step.
_SETTLED = 0.01


def total_covariance(known: Floats, shapes: Floats, variances: Floats) -> Floats:
    """Add `variances` (trials, kinds) times `shapes` (trials, kinds, blocks, m, m) to the `known` covariance."""
    added: Floats = variances[:, None] @ shapes.reshape(*variances.shape, -1)
    return known + added.reshape(len(shapes), *shapes.shape[2:])


def refit(
    linearization: Linearization, whitener: Floats, used: Bools, step_scale: Floats
) -> tuple[Floats, Floats, Floats]:
    """The residuals and the priors' after one linear step, and a root R of the parameters' covariance R @ R.T."""
    information, gradient = linearization.normal_equations(1.0 * used, whitener)
    diagonal = np.einsum("tii->ti", information)
    diagonal += (1e-14 * dot(diagonal, step_scale**2) + 1e-100)[:, None] / step_scale**2  # a ridge
    root = inverse_root(information)
    root[:, : linearization.held] = 0.0
    step = root @ (root.mT @ -gradient[..., None])
    residual = linearization.residual + (linearization.stacked_jacobian() @ step).reshape(linearization.residual.shape)
    return residual, linearization.prior + step[:, linearization.free_count :, 0], root


def exceeds_known_noise(
    linearization: Linearization, known: Floats, used: Bools, step_scale: Floats, false_alarm_rate: float
) -> Bools:
    """A chi-square test of the blocks under `used` against the covariance `known`."""
    whitener = whitener_of(known)
    residual, prior, _ = refit(linearization, whitener, used, step_scale)
    white = matvec(whitener, residual)
    redundancy = linearization.redundancy(used.sum(-1))
    exceeds: Bools = (dot(white, white) * used).sum(-1) + dot(prior, prior) > chdtri(redundancy, false_alarm_rate)
    return exceeds


@compiled
def _noise_moments(W: Floats, residual: Floats, absorbed: Floats, moments: Floats, axes: tuple[int, ...]) -> None:
    """Fill `moments` (trials, 3, blocks, m, m) with second moments of each residual times its precision P: that which
    is seen, that of an unfitted residual, and that which the fit absorbs. W and `absorbed`, the covariance of the
    fitted values, are (trials, blocks, m, m)."""
    size = len(axes)
    P, half, pull = np.empty((size, size)), np.empty((size, size)), np.empty(size)
    for trial, block in np.ndindex(W.shape[:2]):
        for i in range(size):
            for j in range(i + 1):
                entry = 0.0
                for k in range(size):
                    entry += W[trial, block, k, i] * W[trial, block, k, j]
                P[i, j] = P[j, i] = entry
        for i in range(size):
            along = 0.0
            for j in range(size):
                along += P[i, j] * residual[trial, block, j]
                entry = 0.0
                for k in range(size):
                    entry += P[i, k] * absorbed[trial, block, j, k]
                half[i, j] = entry
            pull[i] = along
        for i in range(size):
            for j in range(i + 1):
                taken = 0.0
                for k in range(size):
                    taken += half[i, k] * P[j, k]
                for which, moment in enumerate((pull[i] * pull[j], P[i, j], taken)):
                    moments[trial, which, block, i, j] = moments[trial, which, block, j, i] = moment


@dataclass(frozen=True)
class NoiseShares:
    """One linear refit under the noise `variances` (trials, kinds).

    `seen` is the squared residual along each kind's shape, `expected` what the variances predict of it once the fit
    has absorbed its part, and `whole` what they would predict with no fit. `prior` and `root` are as `refit` gives
    them, and `white_residual` (trials, blocks, m) what the refit leaves, whitened.
    """

    variances: Floats
    seen: Floats
    expected: Floats
    whole: Floats
    prior: Floats
    root: Floats
    white_residual: Floats

    def improved(self, caution: float) -> Floats:
        """A step of restricted maximum likelihood: each variance is scaled by the ratio of seen to expected."""
        variances = self.variances
        is_informed = self.expected > 1e-6 * self.whole
        improved = np.divide(variances * self.seen + caution, self.expected, out=variances.copy(), where=is_informed)
        # Weights that differ by more would leave the weaker ones to rounding.
        floored: Floats = np.maximum(improved, 1e-8 * improved.max(-1, keepdims=True) * (variances > 0))
        return floored


@dataclass(frozen=True)
class NoiseModel(Batch):
    """A linear model whose `used` blocks have the covariance that `total_covariance` makes of `known` and `shapes`."""

    linearization: Linearization
    known: Floats
    shapes: Floats
    used: Bools

    def shares(self, variances: Floats, step_scale: Floats) -> NoiseShares:
        whitener = whitener_of(total_covariance(self.known, self.shapes, variances))
        residual, prior, root = refit(self.linearization, whitener, self.used, step_scale)
        moves = each_times(self.linearization.jacobian, root)
        whitener[~self.used] = 0.0
        trials, kinds = variances.shape
        moments = np.empty((trials, 3, *whitener.shape[1:]))
        _noise_moments(whitener, flat(residual, 2), moves @ moves.mT, moments, unrolled(residual.shape[-1]))
        along_shapes = moments.reshape(trials, 3, -1) @ self.shapes.reshape(trials, kinds, -1).mT
        seen, whole, absorbed = along_shapes.swapaxes(0, 1)
        return NoiseShares(variances, seen, whole - absorbed, whole, prior, root, matvec(whitener, residual))

    def learnt(self, variances: Floats, step_scale: Floats, most_steps: int, caution: float = 0.0) -> Floats:
        """Iterate from `variances` (trials, kinds) towards the REML estimates. They stay positive, and zero stays zero.

        Each kind is credited with `caution` more squared residuals than it shows, so that few data cannot zero it.
        """
        variances, rows = variances.copy(), np.arange(len(variances))
        for _ in range(most_steps):
            if len(rows):
                before = variances[rows]
                variances[rows] = self[chosen(rows, len(variances))].shares(before, step_scale).improved(caution)
                rows = rows[(np.abs(variances[rows] - before) > _SETTLED * before).any(-1)]
        return variances
