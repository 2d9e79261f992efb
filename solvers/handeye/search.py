"""The best of a target's starting guesses, and the other minima found on the way."""

import numpy as np

from solvers.arrays import Bools
from solvers.core.least_squares import Fit, minimize
from solvers.core.loss import Cauchy
from solvers.handeye.evidence import Guess
from solvers.handeye.problem import HandEyeProblem
from solvers.handeye.sightings import Sightings

# About the largest residual that an ordinary arm leaves at a good pose.
_KNEE_MM = 1.5
# A wrong minimum does not fit this many spare residuals this well, so no further start is needed.
_CONVINCING_REDUNDANCY, _CONVINCING_MM = 18, 0.3


def _settle(sightings: Sightings, start: Guess) -> Fit[Guess]:
    problem, loss = HandEyeProblem(sightings), Cauchy(np.ones((len(sightings.seen), 1)))
    switch = sightings.seen[..., None, None] * np.eye(sightings.covariance.shape[-1])
    if sightings.start_miss_mm:
        start = minimize(
            problem, start, switch / sightings.start_miss_mm, loss, tolerance=3e-2, max_iterations=20
        ).state
    return minimize(problem, start, switch / _KNEE_MM, loss, tolerance=1e-2, max_iterations=30)


def search(sightings: Sightings) -> tuple[Fit[Guess], list[Fit[Guess]]]:
    """The lowest minimum under a robust, unweighted cost, and every minimum reached."""
    first, *others = sightings.starts()
    best = _settle(sightings, first)
    minima = [best.copy()]
    poses = sightings.seen.sum(-1)
    redundancy = poses * sightings.covariance.shape[-1] - best.linearization.free_count

    def explore(start: Guess, worthwhile: Bools) -> None:
        if len(rows := np.flatnonzero(worthwhile)):
            fit = best.copy()
            fit[rows] = _settle(sightings[rows], start[rows])
            minima.append(fit)
            lower = fit.cost < best.cost
            best[lower] = fit[lower]

    for start in others:
        is_rough = best.cost > redundancy * (_CONVINCING_MM / _KNEE_MM) ** 2
        explore(start, is_rough | (redundancy < _CONVINCING_REDUNDANCY))
    for twin in sightings.twins(best.state):
        # A twin is built at its own minimum, or nearly: one that starts far off is no rival.
        squared = (sightings.misfit_mm(twin) / _KNEE_MM) ** 2 * sightings.seen
        explore(twin, Cauchy(np.ones((len(poses), 1))).cost(squared).sum(-1) < 10 * best.cost + 1.5 * poses)
    return best, minima
