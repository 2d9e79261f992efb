"""How much noise of each kind the residuals hold, beyond what the sensor accounts for."""

import numpy as np
from scipy.special import chdtri

from solvers.arrays import Bools, Floats, dot, matvec, outer
from solvers.core.covariance import whitener_of
from solvers.core.problem import Linearization


def total_covariance(known: Floats, shapes: Floats, variances: Floats) -> Floats:
    """known (trials, blocks, m, m) plus variances (trials, kinds) times shapes (trials, kinds, blocks, m, m)."""
    added: Floats = np.einsum("tk,tkbij->tbij", variances, shapes)
    return known + added


def _refit(white: Linearization, step_scale: Floats) -> tuple[Floats, Floats, Floats]:
    """The whitened residuals and the priors' after one linear step, and the parameters' covariance."""
    information, gradient = white.normal_equations(np.ones(white.residual.shape[:2]))
    scale = outer(step_scale, step_scale)
    scaled = information * scale
    ridge = 1e-14 * np.einsum("tii->t", scaled)[:, None, None] + 1e-100
    covariance = np.linalg.inv(scaled + ridge * np.eye(len(step_scale))) * scale
    step = -matvec(covariance, gradient)
    residual = white.residual + matvec(white.stacked_jacobian(), step).reshape(white.residual.shape)
    return residual, white.prior + step[:, white.free_count :], covariance


def exceeds_known_noise(
    linearization: Linearization, known: Floats, used: Bools, step_scale: Floats, false_alarm_rate: float
) -> Bools:
    """A chi-square test of the blocks under `used` against the covariance `known`."""
    residual, prior, _ = _refit(linearization.whitened(whitener_of(known) * used[..., None, None]), step_scale)
    redundancy = linearization.redundancy(used.sum(-1))
    exceeds: Bools = dot(residual, residual).sum(-1) + dot(prior, prior) > chdtri(redundancy, false_alarm_rate)
    return exceeds


def improve_variances(
    linearization: Linearization,
    known: Floats,
    shapes: Floats,
    variances: Floats,
    used: Bools,
    step_scale: Floats,
    caution: float = 0.0,
) -> Floats:
    """One step towards the restricted maximum-likelihood variances (trials, kinds).

    Each is scaled by the ratio of the residual seen along its shape to the residual expected there,
    allowing for the part that the fit absorbs. They stay positive, and zero stays zero. With `caution`, each kind is
    credited with that many more squared residuals than it shows, so that few data cannot put it at nothing.
    """
    whitener = whitener_of(total_covariance(known, shapes, variances)) * used[..., None, None]
    white = linearization.whitened(whitener)
    residual, _, covariance = _refit(white, step_scale)
    precise_jacobian = whitener.mT @ white.jacobian
    spread = (precise_jacobian.reshape(len(covariance), -1, len(step_scale)) @ covariance).reshape(white.jacobian.shape)
    precision, pull = whitener.mT @ whitener, matvec(whitener.mT, residual)
    flat_shapes = shapes.reshape(*variances.shape, -1)
    seen, whole, absorbed = (
        matvec(flat_shapes, blocks.reshape(len(blocks), -1))
        for blocks in (outer(pull, pull), precision, spread @ precise_jacobian.mT)
    )
    expected = whole - absorbed
    has_redundancy = expected > 1e-6 * whole
    improved = np.divide(variances * seen + caution, expected, out=variances.copy(), where=has_redundancy)
    # Weights that differ by more would leave the weaker ones to rounding.
    floored: Floats = np.maximum(improved, 1e-8 * improved.max(-1, keepdims=True) * (variances > 0))
    return floored
