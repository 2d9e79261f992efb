"""How far a fitted mounting may be from the true one."""

import numpy as np
from scipy.special import chdtri, fdtri

from solvers.arms.corrections import Corrections
from solvers.arms.inaccuracy import flange_effects
from solvers.arrays import Floats, each_times, outer
from solvers.core.covariance import pseudo_inverse
from solvers.fitting.estimates import without_open_translation
from solvers.fitting.problem import MountingProblem, step_per_flange_twist
from solvers.fitting.weighting import WeightedFit
from solvers.geometry.transforms import skew

_UNKNOWN_LEVER_MM = 400.0


def parameter_covariance(problem: MountingProblem, weighted: WeightedFit) -> Floats:
    """Beside nearly exact data a prior is lost in rounding, so where only a prior holds, it is put back."""
    information, scale = weighted.fit.information, outer(problem.step_scale, problem.step_scale)
    covariance, free = pseudo_inverse(information, problem.step_scale), weighted.fit.linearization.free_count
    if free < len(scale) and len(rows := np.flatnonzero(np.einsum("tii->t", information * scale) > 1e11)):
        values, vectors = np.linalg.eigh(information[rows] * scale)
        lost = vectors * (values <= 1e-13 * values[:, -1:])[:, None]
        shares, turns = np.linalg.eigh(lost[:, free:].mT @ lost[:, free:])
        roots = lost @ turns / np.sqrt(np.where(shares > 1e-6, shares, np.inf))[:, None]
        covariance[rows] += roots @ roots.mT * scale
    return covariance


def _shifts(covariance: Floats, weighted: WeightedFit, errors: Floats) -> Floats:
    """(trials, parameters, k): how far each of some errors (trials, poses, m, k) in the residuals moves the fit."""
    precision = weighted.whitener.mT @ weighted.whitener * weighted.weight[..., None, None]
    pulls = (precision @ weighted.fit.linearization.jacobian).reshape(len(covariance), -1, covariance.shape[-1])
    return covariance @ (pulls.mT @ errors.reshape(*pulls.shape[:2], errors.shape[-1]))


def noise_covariance(problem: MountingProblem, covariance: Floats, weighted: WeightedFit) -> Floats:
    """(trials, 6, 6) from the sensor: its noise, widened where that was estimated from few residuals, and any
    errors of its own calibration."""
    sightings = problem.sightings
    steps, size = sightings.subject.steps, 3 + sightings.subject.turns
    widening = size * fdtri(size, np.maximum(weighted.redundancy, 3), 0.95) / chdtri(size, 0.05)
    noise = covariance[:, steps, steps] * np.where(weighted.noise_is_estimated, widening, 1.0)[:, None, None]
    if (errors := sightings.unfitted_errors) is not None:
        shifts = _shifts(covariance, weighted, errors)[:, steps]
        noise += shifts @ shifts.mT
    return noise


def arm_shifts(problem: MountingProblem, covariance: Floats, weighted: WeightedFit, opened: Floats) -> Floats:
    """(trials, parameters, k): the fit's response to each of the arm's smooth errors that were not fitted."""
    arm, fit = problem.sightings.arm, weighted.fit
    if arm.accuracy_mm == 0:
        return covariance[..., :0]
    effects = flange_effects(arm, weighted.weight > 0.5, Corrections.of(arm).fitted_seats if problem.fits_arm else None)
    opened = opened * (not problem.sightings.subject.is_fixed)
    # Along an open direction the sensor is anywhere, and so is the lever of the flange's tilt.
    nudges = [step_per_flange_twist(without_open_translation(fit.state.T_flange_mounted, opened))]
    for axis in range(3 if opened[:, :3].any() else 0):
        nudges.append(np.zeros_like(nudges[0]))
        nudges[-1][:, :3, 3:] = skew(_UNKNOWN_LEVER_MM * opened[:, :3, axis])
    by_mounting = fit.linearization.jacobian[..., :6]
    return np.concatenate(
        [_shifts(covariance, weighted, each_times(by_mounting, each) @ effects) for each in nudges], axis=-1
    )
