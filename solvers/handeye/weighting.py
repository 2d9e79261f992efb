"""Refining a fit while learning from its residuals how to weigh them and which poses to drop."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

from solvers.arrays import Bools, Floats, median_where
from solvers.core.covariance import whitener_of
from solvers.core.least_squares import Fit, minimize
from solvers.core.loss import Tapered
from solvers.core.problem import Linearization
from solvers.core.variances import exceeds_known_noise, improve_variances, total_covariance
from solvers.handeye.problem import HandEyeProblem
from solvers.handeye.sightings import NOISE_FLOOR_MM, Guess

# The chance that a good pose starts to lose weight.
_FALSE_OUTLIER_RATE = 1e-4
_ROUNDS, _VARIANCE_STEPS = 3, 2


@dataclass(frozen=True)
class WeightedFit:
    """`noise_is_estimated` (trials,) marks fits whose residuals exceeded the sensor's own noise."""

    fit: Fit[Guess]
    whitener: Floats
    weight: Floats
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


def refine(problem: HandEyeProblem, start: Guess) -> WeightedFit:
    """Maximum likelihood, with the sizes of the errors that whole profiles share among the unknowns.

    A profile's points average the range noise away but not the pose's error. Weighing by the sensor's
    noise alone would trust some directions a hundred times too much.
    """
    sightings, step_scale = problem.sightings, problem.step_scale
    seen, size = sightings.seen, sightings.covariance.shape[-1]
    known = sightings.covariance + NOISE_FLOOR_MM**2 * np.eye(size)

    state, linearization = start, problem.linearize(start)
    squared = linearization.squared_lengths()
    typical = _typical_variance(linearization, squared, seen) + median_where(np.einsum("tpii->tp", known), seen)
    used = seen & (_loss(linearization, typical, seen).weight(squared) > 0.5)
    variances = None
    for _ in range(_ROUNDS):
        R_flange_sensor = state.T_flange_sensor[:, None, :3, :3]
        by_sensor = np.concatenate(
            [linearization.jacobian[..., :3] @ R_flange_sensor, linearization.jacobian[..., 3:6]], axis=-1
        )
        shapes = np.stack(sightings.noise_shapes(by_sensor), axis=1)
        if variances is None:
            variances = typical[:, None] * np.where(np.arange(shapes.shape[1]) == 0, 1.0, 0.1)
        estimated = exceeds_known_noise(linearization, known, used, step_scale)
        rows = np.flatnonzero(estimated)
        part = linearization[rows]
        for _ in range(_VARIANCE_STEPS if len(rows) else 0):
            variances[rows] = improve_variances(part, known[rows], shapes[rows], variances[rows], used[rows], step_scale)
        covariance = total_covariance(known, shapes, variances * estimated[:, None])
        whitener = whitener_of(covariance) * seen[..., None, None]

        # Weigh the poses in use before judging any of them by the new weights.
        settled = minimize(problem, state, whitener * used[..., None, None], tolerance=1e-3, max_iterations=20)
        state, linearization = settled.state, settled.linearization
        squared = linearization.whitened(whitener).squared_lengths()
        # An outlier inflates an estimated noise, so judge it by the median; known noise is a lower limit.
        scale = np.maximum(_typical_variance(linearization, squared, seen), np.where(estimated, 0.05, 1.0))
        loss = _loss(linearization, scale, seen)
        used = seen & (loss.weight(squared) > 0.5)
    fit = minimize(problem, state, whitener, loss)
    return WeightedFit(fit, whitener, fit.weight * seen, estimated)
