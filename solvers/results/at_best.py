"""What the uncertainty would be if all but the sensor were exact."""

from dataclasses import replace

import numpy as np

from solvers.arrays import Floats
from solvers.core.covariance import pseudo_inverse, whitener_of
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import NOISE_FLOOR_MM, Evidence
from solvers.fitting.fit import solution_of
from solvers.fitting.sightings import Sightings
from solvers.fitting.uncertainty import gain, tolerance_covariance


def from_the_sensor_alone(evidence: Evidence, best: Estimates) -> Floats:
    """(6, 6): from its noise and its calibration's tolerances. Where its noise is not known, the residuals stand in."""
    if not isinstance(evidence, Sightings) or not evidence.covariance.any():
        rest: Floats = (best.covariance - best.arm_covariance)[0]
        return rest
    solution, floor = solution_of(evidence), NOISE_FLOOR_MM**2 * np.eye(evidence.covariance.shape[-1])
    problem, whitener = solution.problem, whitener_of(evidence.covariance + floor)
    weighted = replace(solution.weighted, whitener=whitener)
    information, _ = weighted.fit.linearization.normal_equations(weighted.weight, whitener)
    parameters, steps = pseudo_inverse(information, problem.step_scale), best.subject.steps
    of_tolerances = tolerance_covariance(evidence, weighted, gain(parameters, weighted, steps), solution.sizes)
    covariance = (parameters[:, steps, steps] + of_tolerances)[0]
    closed = best.subject.asked - best.opened[0]
    least: Floats = closed @ covariance @ closed
    return least
