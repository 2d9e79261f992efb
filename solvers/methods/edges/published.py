"""The orthogonality cost of Chen, Zhou, Zhang and Ren (2023), equation 7."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Floats, as_shares, matvec
from solvers.core.least_squares import minimize
from solvers.core.problem import LEVER_MM, POSE_STEP_SCALE, Linearization, Problem
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Guess
from solvers.fitting.fit import fit_mounting, judged_against, on_target
from solvers.fitting.flats import pack
from solvers.fitting.linear import in_laser_plane
from solvers.geometry.transforms import nudge, skew
from solvers.methods.edges.crossings import EdgeCrossings


@dataclass(frozen=True)
class Orthogonality(Problem[Guess]):
    """Every chord of one edge against every chord of the other.

    Summed over all pairs, that is a constant times the same sum for the points' offsets from their two
    centroids, which needs N² terms instead of N⁴.
    """

    crossings: EdgeCrossings

    @property
    def step_scale(self) -> Floats:
        return POSE_STEP_SCALE

    def _centred(self, values: Floats) -> list[Floats]:
        """For each edge, its own poses' rows of (trials, poses, 3, k), less their mean."""
        parts = []
        for edge in range(2):
            poses = self.crossings.flat_of_pose == edge
            part, seen = values[:, poses], self.crossings.seen[:, poses, None, None]
            parts.append(
                (part - (part * seen).sum(1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1)) * seen
            )
        return parts

    def linearize(self, state: Guess) -> Linearization:
        R = self.crossings.arm.T_base_flange[..., :3, :3]
        by_turn = -R @ state.T_flange_mounted[:, None, :3, :3] @ skew(in_laser_plane(self.crossings.point))
        first, second = self._centred(np.concatenate([self.crossings.in_base(state)[..., None], R, by_turn], axis=-1))
        residual = first[..., 0] @ second[..., 0].mT
        jacobian = np.einsum("taik,tbi->tabk", first[..., 1:], second[..., 0])
        jacobian += np.einsum("tai,tbik->tabk", first[..., 0], second[..., 1:])
        return Linearization(residual[..., None].reshape(len(R), -1, 1), jacobian.reshape(len(R), -1, 1, 6), state.arm)

    def retract(self, state: Guess, step: Floats) -> Guess:
        return replace(state, T_flange_mounted=nudge(state.T_flange_mounted, step))


def _fitted_lines(crossings: EdgeCrossings, guess: Guess) -> Floats:
    member, p_base = crossings.membership, crossings.in_base(guess)
    centres = matvec(p_base.mT[:, None], as_shares(member))
    offsets = (p_base[:, None] - centres[:, :, None]) * member[..., None]
    return pack(centres, np.linalg.eigh(offsets.mT @ offsets)[1][..., -1])


def perpendicular_chords(crossings: EdgeCrossings) -> Estimates:
    """The paper names no start, and its cost has many minima; this is the one nearest the `ml` fit."""
    best = fit_mounting(crossings)
    used, trials = on_target(crossings, best), len(crossings.seen)
    if crossings.squareness_rad is None:
        needs = "it needs two edges and right_angle = true"
        return judged_against(best, best.fitted, used, np.zeros(trials, bool), needs)
    problem = Orthogonality(replace(crossings, seen=used))
    pairs = np.prod(np.bincount(crossings.flat_of_pose))
    fit = minimize(problem, best.fitted, np.full((trials, pairs, 1, 1), 1 / LEVER_MM), tolerance=1e-10)
    answer = replace(fit.state, target=_fitted_lines(problem.crossings, fit.state))
    is_enough = (problem.crossings.membership.sum(-1) >= 2).all(-1) & (used.sum(-1) >= 10)
    solvable = is_enough & (fit.converged | best.undetermined)
    return judged_against(best, answer, used, solvable, "it has under ten poses over both edges, or did not converge")
