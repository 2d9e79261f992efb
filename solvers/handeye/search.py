"""The best of a target's starting guesses, and the other minima found on the way."""

import numpy as np

from solvers.core.least_squares import Fit, minimize
from solvers.core.loss import Cauchy
from solvers.handeye.problem import HandEyeProblem
from solvers.handeye.sightings import Guess, Sightings

# About the largest residual that an ordinary arm leaves at a good pose.
_KNEE_MM = 1.5


def _settle(sightings: Sightings, start: Guess) -> Fit[Guess]:
    whitener = sightings.seen[..., None, None] * np.eye(sightings.covariance.shape[-1]) / _KNEE_MM
    loss = Cauchy(np.ones((len(whitener), 1)))
    return minimize(HandEyeProblem(sightings), start, whitener, loss, tolerance=1e-2, max_iterations=25)


def _lowest(fits: list[Fit[Guess]]) -> Fit[Guess]:
    best = fits[0].copy()
    for fit in fits[1:]:
        lower = fit.cost < best.cost
        best[lower] = fit[lower]
    return best


def search(sightings: Sightings) -> tuple[Fit[Guess], list[Fit[Guess]]]:
    """The lowest minimum under a robust, unweighted cost, and every minimum reached."""
    minima = [_settle(sightings, start) for start in sightings.starts()]
    minima += [_settle(sightings, twin) for twin in sightings.twins(_lowest(minima).state)]
    return _lowest(minima), minima
