"""Refining a fit while learning from its residuals how to weigh them and which poses to drop."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

from solvers.arrays import Batch, Bools, Floats, median_where
from solvers.core.covariance import whitener_of
from solvers.core.least_squares import Fit, minimize
from solvers.core.loss import Tapered
from solvers.core.problem import Linearization
from solvers.core.variances import exceeds_known_noise, improve_variances, total_covariance
from solvers.handeye.evidence import NOISE_FLOOR_MM, Guess
from solvers.handeye.problem import HandEyeProblem

# The chance that a good pose starts to lose weight.
_FALSE_OUTLIER_RATE = 1e-4
_MOST_ROUNDS, _VARIANCE_STEPS = 5, 2


@dataclass(frozen=True)
class WeightedFit(Batch):
    """`weight` (trials, poses) is the loss's, judged against whitened residuals of `typical_variance`.

    `variances` (trials, kinds) are those of the sightings' noise shapes. They count only where
    `noise_is_estimated`, that is, where the residuals exceeded the sensor's own noise.
    """

    fit: Fit[Guess]
    whitener: Floats
    weight: Floats
    typical_variance: Floats
    variances: Floats
    noise_is_estimated: Bools

    @property
    def redundancy(self) -> Floats:
        return _redundancy(self.fit.linearization, self.weight > 0.5)


def _redundancy(linearization: Linearization, used: Bools) -> Floats:
    count: Floats = np.maximum(used.sum(-1) * linearization.residual.shape[-1] - linearization.free_count, 1.0)
    return count


def _typical_variance(linearization: Linearization, squared: Floats, seen: Bools) -> Floats:
    """(trials,): the variance of one residual, from the median block, allowing for what the fit absorbs."""
    size = linearization.residual.shape[-1]
    shrinkage = _redundancy(linearization, seen) / (size * np.maximum(seen.sum(-1), 1))
    variance: Floats = median_where(squared, seen) / chdtri(size, 0.5) / shrinkage
    return variance


def _loss(linearization: Linearization, variance: Floats, seen: Bools) -> Tapered:
    size = linearization.residual.shape[-1]
    # A median is about a third as informative as a mean square.
    knee = size * fdtri(size, _redundancy(linearization, seen) / 3 + 2, 1 - _FALSE_OUTLIER_RATE)
    return Tapered((knee * variance)[:, None])


def _reweigh(problem: HandEyeProblem, known: Floats, before: WeightedFit) -> WeightedFit:
    """Learn the noise from the poses in use, refit with it, and judge every pose by the result."""
    seen, used, step_scale = problem.sightings.seen, before.weight > 0.5, problem.step_scale
    state, linearization = before.fit.state, before.fit.linearization
    shapes = problem.sightings.noise_shapes(linearization.jacobian[..., :3])
    estimated = exceeds_known_noise(linearization, known, used, step_scale)
    variances = before.variances.copy()
    if len(rows := np.flatnonzero(estimated)):
        part = linearization[rows], known[rows], shapes[rows]
        for _ in range(_VARIANCE_STEPS):
            variances[rows] = improve_variances(*part, variances[rows], used[rows], step_scale)
    whitener = whitener_of(total_covariance(known, shapes, variances * estimated[:, None])) * seen[..., None, None]
    fit = minimize(problem, state, whitener * used[..., None, None], tolerance=1e-4)

    squared = fit.linearization.whitened(whitener).squared_lengths()
    # An outlier inflates an estimated noise, so judge it by the median; known noise is a lower limit.
    scale = np.maximum(_typical_variance(fit.linearization, squared, seen), np.where(estimated, 0.05, 1.0))
    return WeightedFit(
        fit, whitener, seen * _loss(fit.linearization, scale, seen).weight(squared), scale, variances, estimated
    )


def refine(problem: HandEyeProblem, start: Fit[Guess]) -> WeightedFit:
    """Maximum likelihood, with the sizes of the errors that whole profiles share among the unknowns.

    A profile's points average the range noise away but not the pose's error. Weighing by the sensor's
    noise alone would trust some directions a hundred times too much.
    """
    seen, linearization = problem.sightings.seen, start.linearization
    known = problem.sightings.covariance + NOISE_FLOOR_MM**2 * np.eye(linearization.residual.shape[-1])
    squared = linearization.squared_lengths()
    typical = (
        _typical_variance(linearization, squared, seen)
        + median_where(np.einsum("tpii->tp", known), seen)
        + NOISE_FLOOR_MM**2
    )
    variances = typical[:, None] * [1.0, 0.3]
    weight = seen * _loss(linearization, typical, seen).weight(squared)
    weighted = _reweigh(problem, known, WeightedFit(start, known, weight, typical, variances, seen[:, 0]))

    rows = np.flatnonzero(weighted.noise_is_estimated | ((weighted.weight > 0.5) != (weight > 0.5)).any(-1))
    for _ in range(_MOST_ROUNDS):
        if len(rows):
            before = weighted[rows]
            weighted[rows] = after = _reweigh(problem[rows], known[rows], before)
            growth = after.variances.sum(-1) / before.variances.sum(-1)
            rows = rows[((after.weight > 0.5) != (before.weight > 0.5)).any(-1) | (growth < 0.5) | (growth > 2)]

    # Where some pose has lost weight, finish under the loss itself.
    if len(rows := np.flatnonzero((weighted.weight < seen).any(-1))):
        part = weighted[rows]
        loss = _loss(part.fit.linearization, part.typical_variance, seen[rows])
        weighted.fit[rows] = fit = minimize(problem[rows], part.fit.state, part.whitener, loss)
        weighted.weight[rows] = fit.weight * seen[rows]
    return weighted
