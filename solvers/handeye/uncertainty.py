"""How far a fitted mounting may be from the true one."""

import numpy as np
from scipy.special import chdtri, fdtri

from solvers.arms.inaccuracy import flange_effects
from solvers.arrays import Bools, Floats, dot, matvec, norm, outer
from solvers.core.covariance import open_directions, pseudo_inverse
from solvers.core.least_squares import Fit
from solvers.core.problem import POSE_STEP_SCALE
from solvers.geometry.transforms import step_between
from solvers.handeye.problem import HandEyeProblem, step_per_flange_twist
from solvers.handeye.sightings import NOISE_FLOOR_MM, Guess
from solvers.handeye.weighting import WeightedFit

# An open direction counts against translation or rotation once this much of it lies there.
_LEAST_SHARE = 0.03
# A second minimum is a rival unless the data favour the best by at least these odds.
_DECISIVE_ODDS = 1000.0


def _span(symmetric: Floats, least: float) -> Floats:
    """The projector onto the eigenvectors whose value exceeds least²."""
    values, vectors = np.linalg.eigh(symmetric)
    projector: Floats = (vectors * (values > least**2)[:, None, :]) @ vectors.mT
    return projector


def _split(symmetric: Floats, least: float) -> Floats:
    """(trials, 6, 6) block-diagonal: the translations and the rotations that `symmetric` involves."""
    projector = np.zeros_like(symmetric)
    for part in (slice(0, 3), slice(3, 6)):
        projector[:, part, part] = _span(symmetric[:, part, part], least)
    return projector


def open_projector(problem: HandEyeProblem, weighted: WeightedFit) -> Floats:
    """(trials, 6, 6): projects a nudge of the mounting onto what the motion left undetermined."""
    return _split(open_directions(weighted.fit.linearization, weighted.weight, problem.step_scale, 6), _LEAST_SHARE)


def parameter_covariance(problem: HandEyeProblem, weighted: WeightedFit) -> Floats:
    return pseudo_inverse(weighted.fit.information, problem.step_scale)


def noise_covariance(covariance: Floats, weighted: WeightedFit) -> Floats:
    """(trials, 6, 6) from random noise, widened where the noise was estimated from few residuals."""
    widening = 6 * fdtri(6, np.maximum(weighted.redundancy, 3), 0.95) / chdtri(6, 0.05)
    return covariance[:, :6, :6] * np.where(weighted.noise_is_estimated, widening, 1.0)[:, None, None]


def arm_covariance(problem: HandEyeProblem, covariance: Floats, weighted: WeightedFit) -> Floats:
    """(trials, 6, 6) from the arm's smooth errors that were not fitted."""
    arm, fit = problem.sightings.arm, weighted.fit
    if arm.accuracy_mm == 0:
        return np.zeros_like(covariance[:, :6, :6])
    J = weighted.whitener @ fit.linearization.jacobian
    by_flange = J[..., :6] @ step_per_flange_twist(fit.state.T_flange_sensor) * weighted.weight[..., None, None]
    gain = covariance[:, None, :6] @ J.mT @ by_flange
    effects = flange_effects(arm, weighted.weight > 0.5, geometry_is_fitted=problem.arm_parameters > 0)
    shift = np.moveaxis(gain, 1, 2).reshape(len(J), 6, -1) @ effects.reshape(len(J), -1, effects.shape[-1])
    return shift @ shift.mT


def with_rivals(
    opened: Floats, covariance: Floats, weighted: WeightedFit, best: Fit[Guess], minima: list[Fit[Guess]]
) -> tuple[Floats, Bools]:
    """Also open the directions towards any distant minimum that fits about as well, and say where one did."""
    closed = np.eye(6) - opened
    precision = pseudo_inverse(closed @ covariance @ closed, 1 / POSE_STEP_SCALE)
    floor = weighted.redundancy * NOISE_FLOOR_MM**2
    ambiguous = np.zeros(len(opened), bool)
    for other in minima:
        evidence = weighted.redundancy / 2 * np.log((other.cost + floor) / (best.cost + floor))
        rows = np.flatnonzero((evidence < np.log(_DECISIVE_ODDS)) & ~ambiguous)
        if not len(rows):
            continue
        gap = matvec(closed[rows], step_between(best.state.T_flange_sensor[rows], other.state.T_flange_sensor[rows]))
        scaled = gap / POSE_STEP_SCALE
        is_rival = (dot(gap, matvec(precision[rows], gap)) > 50) & (norm(scaled) > 1.0)
        rows, direction = rows[is_rival], scaled[is_rival] / norm(scaled[is_rival])[:, None]
        opened = opened.copy()
        opened[rows] = _split(opened[rows] + outer(direction, direction), 1e-3)
        ambiguous[rows] = True
    return opened, ambiguous
