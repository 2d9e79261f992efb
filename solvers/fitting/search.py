"""The best of a target's starting guesses, and the other minima found on the way."""

import numpy as np

from solvers.arrays import Bools, as_shares
from solvers.core.least_squares import Fit, minimize
from solvers.core.loss import Cauchy
from solvers.fitting.evidence import Guess
from solvers.fitting.problem import MountingProblem
from solvers.fitting.sightings import Sightings

# About the largest residual that an ordinary arm leaves at a good pose.
_KNEE_MM = 1.5
# With fewer spare residuals, or less turning, every start is tried however well the first one fits.
_CONVINCING_REDUNDANCY, _CONVINCING_TURN_RAD = 18, np.radians(10)


def _settle(sightings: Sightings, start: Guess) -> Fit[Guess]:
    problem, loss = MountingProblem(sightings), Cauchy(np.ones((len(sightings.seen), 1)))
    switch = sightings.seen[..., None, None] * np.eye(sightings.covariance.shape[-1])
    rough: Guess | Fit[Guess] = start
    if sightings.start_miss_mm:
        rough = minimize(problem, start, switch / sightings.start_miss_mm, loss, tolerance=3e-2, max_iterations=20)
    return minimize(problem, rough, switch / _KNEE_MM, loss, tolerance=1e-2, max_iterations=30)


def _turns_little(sightings: Sightings) -> Bools:
    """Whether some axis of the flange hardly moves. Far apart answers can then fit almost equally."""
    share = as_shares(sightings.seen)
    mean = np.einsum("tp,tpij->tij", share, sightings.arm.T_base_flange[..., :3, :3])
    is_little: Bools = 1 - np.linalg.eigvalsh(mean.mT @ mean)[:, -1] < _CONVINCING_TURN_RAD**2
    return is_little


def search(sightings: Sightings) -> tuple[Fit[Guess], list[Fit[Guess]]]:
    """The lowest minimum under a robust, unweighted cost, and every minimum reached."""
    starts = iter(sightings.starts())
    best = _settle(sightings, next(starts))
    minima = [best.copy()]
    poses = sightings.seen.sum(-1)
    redundancy = best.linearization.redundancy(poses)

    def explore(start: Guess, worthwhile: Bools) -> None:
        if len(rows := np.flatnonzero(worthwhile)):
            fit = best.copy()
            fit[rows] = _settle(sightings[rows], start[rows])
            minima.append(fit)
            lower = fit.cost < best.cost
            best[lower] = fit[lower]

    is_doubtful = (redundancy < _CONVINCING_REDUNDANCY) | _turns_little(sightings)
    convincing_cost = redundancy * (sightings.convincing_mm / _KNEE_MM) ** 2
    while (worthwhile := is_doubtful | (best.cost > convincing_cost)).any() and (start := next(starts, None)):
        explore(start, worthwhile)
    for twin in sightings.twins(best.state):
        # A twin is built at its own minimum, or nearly: one that starts far off is no rival.
        squared = (sightings.misfit_mm(twin) / _KNEE_MM) ** 2 * sightings.seen
        explore(twin, Cauchy(np.ones((len(poses), 1))).cost(squared).sum(-1) < 10 * best.cost + 1.5 * poses)
    return best, minima
