"""The least-squares problem of a mounting, a target and, if asked, the arm's geometry."""

from dataclasses import dataclass

import numpy as np

from solvers.arms.inaccuracy import misplacement_sigma, side_by_side
from solvers.arrays import Floats
from solvers.core.problem import POSE_STEP_SCALE, Linearization, Problem
from solvers.geometry.transforms import nudge, rotation_matrix, skew
from solvers.handeye.evidence import Guess
from solvers.handeye.sightings import Sightings, misplacement, sensor_poses


def step_per_flange_twist(T_flange_sensor: Floats) -> Floats:
    """(trials, 1, 6, 6): the nudge of the mounting that moves the sensor as a twist of the flange does."""
    M = np.zeros((len(T_flange_sensor), 1, 6, 6))
    M[:, 0, :3, :3] = np.eye(3)
    M[:, 0, :3, 3:] = -skew(T_flange_sensor[:, :3, 3])
    M[:, 0, 3:, 3:] = T_flange_sensor[:, :3, :3].mT
    return M


def _twist_per_parameter(twists: Floats) -> Floats:
    """(..., 6, 6): the small twist, after from_twist(twists), that a change of `twists` amounts to."""
    M = np.zeros((*twists.shape, 6))
    S = skew(twists[..., 3:])
    M[..., :3, :3] = rotation_matrix(twists[..., 3:]).mT
    M[..., 3:, 3:] = np.eye(3) - S / 2 + S @ S / 6
    return M


@dataclass(frozen=True)
class HandEyeProblem(Problem[Guess]):
    """The step is the mounting's nudge (6), then the target's, then `arm_parameters` of the arm's."""

    sightings: Sightings
    arm_parameters: int = 0

    @property
    def step_scale(self) -> Floats:
        return np.concatenate([POSE_STEP_SCALE, self.sightings.target_step_scale, np.ones(self.arm_parameters)])

    def linearize(self, state: Guess) -> Linearization:
        arm, X = self.sightings.arm, state.T_flange_sensor
        residuals = self.sightings.residuals(sensor_poses(arm, state), state.target)
        by_mounting = residuals.by_sensor.copy()
        by_mounting[..., :3] = residuals.by_sensor[..., :3] @ X[:, None, :3, :3].mT
        columns = [by_mounting, residuals.by_target]
        twists = misplacement(arm, state)
        if twists is not None and arm.robot is not None and arm.joints is not None:
            per_joint = arm.robot.twist_jacobian(arm.robot.frames(arm.joints, twists))
            per_sigma = _twist_per_parameter(twists) * misplacement_sigma(arm.robot, arm.accuracy_mm)
            columns.append(by_mounting @ step_per_flange_twist(X) @ side_by_side(per_joint @ per_sigma))
        prior = np.concatenate([self.sightings.target_prior(state.target), state.arm], axis=-1)
        return Linearization(residuals.value, np.concatenate(columns, axis=-1), prior)

    def retract(self, state: Guess, step: Floats) -> Guess:
        arm_start = step.shape[1] - self.arm_parameters
        return Guess(
            nudge(state.T_flange_sensor, step[:, :6]),
            self.sightings.retract_target(state.target, step[:, 6:arm_start]),
            state.arm + step[:, arm_start:],
        )
