"""A wrong radius can fit well and still shift the mounting, so it gets a check of its own."""

from dataclasses import replace

import numpy as np

from solvers.core.covariance import pseudo_inverse
from solvers.fitting.problem import MountingProblem
from solvers.fitting.search import search
from solvers.fitting.weighting import refine
from solvers.methods.sphere.cuts import SphereCuts
from solvers.results.result import Doubt


def fitted_radius_mm(cuts: SphereCuts) -> tuple[float, float]:
    """One recording's, and its standard deviation, from a fit that leaves it free."""
    if cuts.circle[cuts.seen, 2].std() < 0.02 * cuts.radius_mm:
        return cuts.radius_mm, np.inf  # cuts of one size fit any larger sphere
    if "radius" not in cuts.solved:
        free = replace(cuts, radius_tolerance_mm=10 * cuts.radius_mm)
        problem = MountingProblem(free)
        fit = refine(problem, search(free)[0]).fit
        sigma_mm = free.radius_tolerance_mm * np.sqrt(pseudo_inverse(fit.information, problem.step_scale)[0, -1, -1])
        cuts.solved["radius"] = free.sphere_radius_mm(fit.state.target).item(), float(sigma_mm)
    radius: tuple[float, float] = cuts.solved["radius"]
    return radius


def radius_doubts(cuts: SphereCuts) -> list[Doubt]:
    radius_mm, sigma_mm = fitted_radius_mm(cuts)
    off_mm = abs(radius_mm - cuts.radius_mm)
    if off_mm <= max(5 * np.hypot(sigma_mm, cuts.radius_tolerance_mm), 0.01 * cuts.radius_mm):
        return []
    finding = f"The cuts fit a sphere of {radius_mm:.2f} ± {sigma_mm:.2f} mm, not {cuts.radius_mm:g} mm."
    if off_mm < 0.1 * cuts.radius_mm:
        cause = (
            "The sensor's scale or the sphere's surface may be the cause; the stated uncertainty does not cover that."
        )
        return [Doubt(f"{finding} {cause}", is_grave=False)]
    return [Doubt(f"{finding} Check radius_mm under [target].", is_grave=True)]
