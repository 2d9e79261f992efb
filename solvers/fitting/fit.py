"""The maximum-likelihood mounting for any kind of sightings, and the honest scoring of other answers."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.arms.inaccuracy import play_effects
from solvers.arrays import Bools, Floats, once, outer
from solvers.core.least_squares import Fit, minimize
from solvers.fitting import observability, uncertainty
from solvers.fitting.error_sizes import ErrorSizes, error_sizes
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Guess
from solvers.fitting.problem import MountingProblem, by_flange_twist
from solvers.fitting.search import search
from solvers.fitting.sightings import Sightings
from solvers.fitting.weighting import WeightedFit, refine

_OTHER_OBJECT_MM = 10.0
_GOOD_DATA_MM = 0.05


@dataclass(frozen=True)
class Solution:
    """A fit with all that led to it. `best`, `minima` and `sizes` were found with the arm held still."""

    problem: MountingProblem
    weighted: WeightedFit
    best: Fit[Guess]
    minima: list[Fit[Guess]]
    sizes: ErrorSizes
    estimates: Estimates


def _with_arm_held(sightings: Sightings) -> Solution:
    # The problem gets a copy, since the sightings keep the solution and a cycle would keep both in memory.
    (best, minima), problem = search(sightings), MountingProblem(replace(sightings))
    weighted = refine(problem, best)
    sizes = error_sizes(problem, weighted)
    return Solution(problem, weighted, best, minima, sizes, _assess(problem, weighted, best, minima, sizes))


def _with_arm_free(sightings: Sightings) -> Solution:
    arm, held = sightings.arm, solution_of(sightings)
    assert arm.robot is not None and arm.joints is not None
    plain, weighted = held.estimates, held.weighted
    by_flange = by_flange_twist(weighted.fit.linearization.jacobian, plain.fitted.T_flange_mounted)
    play = by_flange @ play_effects(arm.robot, once(arm.joints), arm.accuracy_mm * sightings.hides_play)
    problem = MountingProblem(replace(sightings, covariance=sightings.covariance + play @ play.mT), fits_arm=True)
    start = replace(plain.fitted, arm=np.zeros((len(sightings.seen), len(problem.arm_sigma))))
    # Starting as if the data were good lets an arm that is far worse than stated leave its priors.
    whitener = weighted.weight[..., None, None] * np.eye(play.shape[-2]) / _GOOD_DATA_MM
    weighted = refine(problem, minimize(problem, start, whitener, tolerance=1e-3))
    estimates = _assess(problem, weighted, held.best, held.minima, held.sizes, plain.opened)
    return Solution(problem, weighted, held.best, held.minima, held.sizes, estimates)


def solution_of(sightings: Sightings, *, fits_arm: bool = False) -> Solution:
    """Worked out once for each set of sightings. Fitting the arm needs its joint values."""
    name, solve = ("ml-arm", _with_arm_free) if fits_arm else ("ml", _with_arm_held)
    if name not in sightings.solved:
        sightings.solved[name] = solve(sightings)
    solution: Solution = sightings.solved[name]
    return solution


def fit_mounting(sightings: Sightings) -> Estimates:
    """Robust maximum likelihood, with the arm taken as its controller reports it."""
    return solution_of(sightings).estimates


def fit_mounting_and_arm(sightings: Sightings) -> Estimates:
    """The same, with the arm fitted too, under priors that follow from its stated accuracy."""
    if sightings.arm.robot is None or sightings.arm.joints is None:
        failure = np.full(len(sightings.seen), "it needs [joints] and a robot", dtype=object)
        return replace(fit_mounting(sightings), failure=failure)
    return solution_of(sightings, fits_arm=True).estimates


def _assess(
    problem: MountingProblem,
    weighted: WeightedFit,
    best: Fit[Guess],
    minima: list[Fit[Guess]],
    sizes: ErrorSizes,
    opened_before: Floats | None = None,
) -> Estimates:
    """A turn that was open with the arm held still, as `opened_before` says, stays open with it free."""
    sightings, subject = problem.sightings, problem.sightings.subject
    opened = observability.open_projector(problem, weighted)
    stated = uncertainty.propagated(problem, weighted, sizes, opened)
    opened, covariance, ambiguous = observability.with_rivals(
        subject, observability.with_vague(opened, stated.from_poses), stated.from_poses, weighted, best, minima
    )
    if opened_before is not None:
        opened[:, 3:, 3:] += opened_before[:, 3:, 3:]
    opened, covariance = observability.with_any_turn(subject, opened, covariance)
    closed = subject.asked - opened

    used = weighted.weight > 0.5
    failure = np.full(len(used), "", dtype=object)
    failure[~weighted.fit.converged & (np.einsum("tii->t", opened) < 0.5)] = "the fit did not converge"
    for reason, holds in sightings.refusals().items():
        failure[holds] = reason
    failure[used.sum(-1) < sightings.least_poses] = f"fewer than {sightings.least_poses} poses agree with each other"
    failure[sightings.seen.sum(-1) < sightings.least_poses] = f"fewer than {sightings.least_poses} poses see the target"
    return Estimates(
        failure=failure,
        fitted=weighted.fit.state,
        opened=opened,
        ambiguous=ambiguous,
        covariance=closed @ (covariance + stated.from_tolerances) @ closed,
        arm_covariance=closed @ stated.from_arm @ closed,
        outliers=sightings.seen & ~used,
        arm_uncertainty=stated.of_corrections,
        subject=subject,
        arm_accuracy_mm=sizes.accuracy_mm,
        tolerance_covariance=closed @ stated.from_tolerances @ closed,
    )


def on_target(sightings: Sightings, best: Estimates) -> Bools:
    """(trials, poses): the sightings that an operator would keep. Those far off are of some other object."""
    distances_mm = sightings.distances_mm(best.fitted)
    return sightings.seen & ~(best.outliers & (distances_mm > _OTHER_OBJECT_MM))


def judged_against(
    best: Estimates, answer: Guess, used: Bools, solvable: Bools | bool = True, reason: str = ""
) -> Estimates:
    """The answer of a method that states no uncertainty of its own, from the poses under `used`.

    It cannot be better than the best fit of the same data, and is worse by its distance from that fit.
    Trials that are not `solvable` fail with `reason`.
    """
    gap = best.gap_to(answer.pose_of(best.subject))
    return replace(
        best,
        failure=np.where(solvable | ~best.answered, best.failure, reason),
        fitted=answer,
        covariance=best.covariance + outer(gap, gap),
        outliers=best.outliers & ~used,
    )
