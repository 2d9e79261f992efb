"""The least-squares problem of a mounting, a target and, if asked, the arm."""

from dataclasses import dataclass

import numpy as np

from solvers.arms.corrections import Corrections
from solvers.arrays import Floats, each_times, matvec
from solvers.core.problem import POSE_STEP_SCALE, Linearization, Problem
from solvers.fitting.evidence import Guess
from solvers.fitting.sightings import Sightings
from solvers.geometry.transforms import nudge, skew, step_per_twist


def step_per_flange_twist(T_flange_mounted: Floats) -> Floats:
    """(trials, 6, 6): the nudge of the mounting that moves the mounted frame as a twist of the flange does."""
    M = np.zeros((len(T_flange_mounted), 6, 6))
    M[:, :3, :3] = np.eye(3)
    M[:, :3, 3:] = -skew(T_flange_mounted[:, :3, 3])
    M[:, 3:, 3:] = T_flange_mounted[:, :3, :3].mT
    return M


def nudge_about(T_a_b: Floats, step: Floats, p_b: Floats | None) -> Floats:
    """As `nudge` to first order, but the point p_b moves in a straight line rather than b's origin. A large turn
    about a distant origin would swing what was measured out of place."""
    T = nudge(T_a_b, step)
    if p_b is not None:
        T[:, :3, 3] += matvec(T_a_b[:, :3, :3] @ (np.eye(3) + skew(step[:, 3:])) - T[:, :3, :3], p_b)
    return T


def by_flange_twist(jacobian: Floats, T_flange_mounted: Floats) -> Floats:
    """(trials, poses, m, 6) from a Jacobian whose first columns are by the mounting's nudge."""
    return each_times(jacobian[..., :6], step_per_flange_twist(T_flange_mounted))


@dataclass(frozen=True)
class MountingProblem(Problem[Guess]):
    """The step is the mounting's nudge (6), then the target's, then the arm's corrections in their priors' σ."""

    sightings: Sightings
    fits_arm: bool = False

    @property
    def arm_sigma(self) -> Floats:
        return Corrections.of(self.sightings.arm).sigma if self.fits_arm else np.zeros(0)

    @property
    def step_scale(self) -> Floats:
        return np.concatenate([POSE_STEP_SCALE, self.sightings.target_step_scale, np.ones_like(self.arm_sigma)])

    def linearize(self, state: Guess) -> Linearization:
        sightings, X = self.sightings, state.T_flange_mounted
        corrections = Corrections.of(sightings.arm) if self.fits_arm else None
        frames = corrections.frames(state.arm) if corrections else sightings.arm.T_base_flange[:, :, None]
        residuals = sightings.residuals(each_times(frames[:, :, -1], X), state.target)
        by_mounting = each_times(residuals.by_mounted, step_per_twist(X).mT)
        columns, priors = [by_mounting, residuals.by_target], [sightings.target_prior(state.target)]
        if corrections:
            columns.append(corrections.jacobian(state.arm, frames, by_flange_twist(by_mounting, X)))
            priors.append(corrections.in_sigmas(state.arm))
        jacobian, prior = np.concatenate(columns, axis=-1), np.concatenate(priors, axis=-1)
        return Linearization(residuals.value, jacobian, prior, idle=3 - sightings.subject.turns)

    def retract(self, state: Guess, step: Floats) -> Guess:
        sigma = self.arm_sigma
        arm_start = step.shape[1] - len(sigma)
        return Guess(
            nudge_about(state.T_flange_mounted, step[:, :6], self.sightings.p_mounted_view),
            self.sightings.retract_target(state.target, step[:, 6:arm_start]),
            state.arm + step[:, arm_start:] * sigma,
        )
