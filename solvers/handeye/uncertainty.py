"""How far a fitted mounting may be from the true one."""

import numpy as np
from scipy.special import chdtri, fdtri

from solvers.arms.inaccuracy import flange_effects
from solvers.arrays import Bools, Floats, dot, matvec, norm, outer
from solvers.core.covariance import open_directions, pseudo_inverse
from solvers.core.least_squares import Fit
from solvers.core.problem import POSE_STEP_SCALE
from solvers.geometry.transforms import skew, step_between
from solvers.handeye.estimates import without_open_translation
from solvers.handeye.evidence import NOISE_FLOOR_MM, Guess
from solvers.handeye.problem import HandEyeProblem, step_per_flange_twist
from solvers.handeye.weighting import WeightedFit

# An open direction counts against translation or rotation once this much of it lies there.
_LEAST_SHARE = 0.03
# A second minimum is a rival unless the data favour the best by at least these odds.
_DECISIVE_ODDS = 1000.0
# An arm's errors are smooth, so however many residuals there are, only this many count as independent.
_MOST_EVIDENCE = 16
_FAR_MM = 10.0
_UNKNOWN_LEVER_MM = 400.0


def _span(symmetric: Floats, least: float) -> Floats:
    """The projector onto the eigenvectors whose value exceeds least²."""
    values, vectors = np.linalg.eigh(symmetric)
    projector: Floats = (vectors * (values > least**2)[:, None, :]) @ vectors.mT
    return projector


def by_quantity(symmetric: Floats, least: float = _LEAST_SHARE) -> Floats:
    """(trials, 6, 6) block-diagonal: the translations and the rotations that `symmetric` involves."""
    projector = np.zeros_like(symmetric)
    for part in (slice(0, 3), slice(3, 6)):
        projector[:, part, part] = _span(symmetric[:, part, part], least)
    return projector


def open_projector(problem: HandEyeProblem, weighted: WeightedFit) -> Floats:
    """(trials, 6, 6): projects a nudge of the mounting onto what the motion left undetermined."""
    return by_quantity(open_directions(weighted.fit.linearization, weighted.weight, problem.step_scale, 6))


def parameter_covariance(problem: HandEyeProblem, weighted: WeightedFit) -> Floats:
    return pseudo_inverse(weighted.fit.information, problem.step_scale)


def noise_covariance(covariance: Floats, weighted: WeightedFit) -> Floats:
    """(trials, 6, 6) from random noise, widened where the noise was estimated from few residuals."""
    widening = 6 * fdtri(6, np.maximum(weighted.redundancy, 3), 0.95) / chdtri(6, 0.05)
    return covariance[:, :6, :6] * np.where(weighted.noise_is_estimated, widening, 1.0)[:, None, None]


def arm_covariance(problem: HandEyeProblem, covariance: Floats, weighted: WeightedFit, opened: Floats) -> Floats:
    """(trials, 6, 6) from the arm's smooth errors that were not fitted."""
    arm, fit = problem.sightings.arm, weighted.fit
    if arm.accuracy_mm == 0:
        return np.zeros_like(opened)
    J = weighted.whitener @ fit.linearization.jacobian
    gain = covariance[:, None, :6] @ J.mT @ J[..., :6] * weighted.weight[..., None, None]
    effects = flange_effects(arm, weighted.weight > 0.5, geometry_is_fitted=problem.arm_parameters > 0)

    def propagated(nudge_per_twist: Floats) -> Floats:
        by_twist = np.moveaxis(gain @ nudge_per_twist, 1, 2).reshape(len(J), 6, -1)
        shift = by_twist @ effects.reshape(len(J), -1, effects.shape[-1])
        return shift @ shift.mT

    # Along an open direction the sensor is anywhere, and so is the lever of the flange's tilt.
    total = propagated(step_per_flange_twist(without_open_translation(fit.state.T_flange_sensor, opened)))
    for axis in range(3 if opened[:, :3].any() else 0):
        by_lever = np.zeros((len(J), 1, 6, 6))
        by_lever[:, 0, :3, 3:] = skew(_UNKNOWN_LEVER_MM * opened[:, :3, axis])
        total += propagated(by_lever)
    return total


def with_vague(opened: Floats, covariance: Floats) -> Floats:
    """Also open the directions that are so uncertain that a linear statement of it means nothing."""
    closed = np.eye(6) - opened
    vague = _span(closed @ covariance @ closed / outer(POSE_STEP_SCALE, POSE_STEP_SCALE), _FAR_MM)
    rows = vague.any((1, 2))
    opened = opened.copy()
    opened[rows] = by_quantity(opened[rows] + vague[rows], 0.3)
    return opened


def with_rivals(
    opened: Floats, covariance: Floats, weighted: WeightedFit, best: Fit[Guess], minima: list[Fit[Guess]]
) -> tuple[Floats, Floats, Bools]:
    """Allow for other minima that fit about as well: a near one widens the covariance, and a far one opens
    the direction towards it. Returns the projector, the covariance, and which trials had a far rival."""
    opened, covariance, ambiguous = opened.copy(), covariance.copy(), np.zeros(len(opened), bool)
    floor = weighted.redundancy * NOISE_FLOOR_MM**2
    evidence_count = np.where(
        weighted.noise_is_estimated, np.minimum(weighted.redundancy, _MOST_EVIDENCE), weighted.redundancy
    )
    for other in minima:
        evidence = evidence_count / 2 * np.log((other.cost + floor) / (best.cost + floor))
        rows = np.flatnonzero((evidence < np.log(_DECISIVE_ODDS)) & (other.cost != best.cost))
        if not len(rows):
            continue
        closed = np.eye(6) - opened[rows]
        gap = matvec(closed, step_between(best.state.T_flange_sensor[rows], other.state.T_flange_sensor[rows]))
        precision = pseudo_inverse(closed @ covariance[rows] @ closed, 1 / POSE_STEP_SCALE)
        is_distinct = dot(gap, matvec(precision, gap)) > 9
        is_far = norm(gap / POSE_STEP_SCALE) > _FAR_MM
        near, far = is_distinct & ~is_far, is_distinct & is_far
        covariance[rows[near]] += outer(gap[near], gap[near]) / 2
        scaled = gap[far] / POSE_STEP_SCALE
        opened[rows[far]] = by_quantity(opened[rows[far]] + outer(scaled, scaled) / _FAR_MM**2, 1e-3)
        # Between attitudes this far apart, no single axis tells one from the other.
        opened[rows[far & (norm(gap[:, 3:]) > np.radians(30))], 3:, 3:] = np.eye(3)
        ambiguous[rows[far]] = True
    return opened, covariance, ambiguous
