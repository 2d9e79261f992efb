"""The tracker task's methods: the paper's chain, and the joint fit that it starts."""

from dataclasses import replace

import numpy as np

from solvers.arms.inaccuracy import Kind, flange_effects, play_effects
from solvers.arrays import Floats
from solvers.core.covariance import open_directions, pseudo_inverse
from solvers.core.least_squares import Fit
from solvers.fitting.error_sizes import USUAL_SIZE
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Guess
from solvers.fitting.fit import judged_against
from solvers.fitting.observability import by_quantity
from solvers.methods.tracker.axes import robot_and_joints
from solvers.methods.tracker.chain import chained
from solvers.methods.tracker.survey import Survey
from solvers.methods.tracker.weighting import SurveyFit, weighted_fit


def _play_shifts(survey: Survey, by_pose: Floats) -> Floats:
    """(trials, 6, k): play lets a joint sit otherwise in the scan than for the tracker, and bends the sweep
    where the joint turns back or starts."""
    robot, joints = robot_and_joints(survey.arm)
    effects = play_effects(robot, joints[list(survey.scan_poses)], survey.arm.accuracy_mm)
    by_joint = by_pose[:, survey.scan_poses] @ effects * (np.ptp(joints, axis=0) > 1e-6)
    along = survey.stack_y_mm / (np.abs(survey.stack_y_mm).max(-1, keepdims=True) + 1e-9)
    bends = np.stack([np.full_like(along, 2.0), np.sign(along), along**2, np.abs(along) > 0.99], axis=-1)
    shifts: Floats = np.einsum("tsij,tsk->tijk", by_joint, bends)
    return shifts.reshape(len(by_pose), 6, -1)


def _arm_covariance(survey: Survey, fit: Fit[Guess], whitener: Floats, covariance: Floats) -> Floats:
    """Errors of joints that stand still move the flange and the tracker's apparent place alike, and cancel."""
    problem, J = survey.problem, fit.linearization.jacobian
    gain = covariance[:, None, :6] @ (whitener @ J).mT @ whitener @ problem.by_flange_twist(fit.state, J)
    by_pose = np.einsum("tbij,bp->tpij", gain, np.eye(survey.seen.shape[1])[problem.pose_of_block], optimize=True)
    smooth = (by_pose @ flange_effects(survey.arm, survey.seen)).sum(1)
    shifts = np.concatenate([smooth, _play_shifts(survey, by_pose)], axis=-1)
    from_arm: Floats = shifts @ shifts.mT
    return from_arm


def _roughness(survey: Survey, weighted: SurveyFit) -> Floats:
    """(trials,): how many times worse than stated the arm is, by the reflector's paths; at least 1.

    It is a moment estimate: what the nominal arm leaves of those paths, against what the stated errors would leave.
    """
    problem, linearization, arm = survey.problem, weighted.fit.linearization, survey.arm
    J, free, poses = linearization.jacobian, linearization.free_count, list(survey.reflector_poses)
    robot, joints = robot_and_joints(arm)

    def on_paths(blocks: Floats) -> Floats:
        return problem.split(blocks)[0][:, :, :3] * weighted.used[..., None, None]

    def left_by_a_fit(errors: Floats) -> Floats:
        """The sum of squares of errors (trials, points, 3, k) that the tracker's and the reflector's places leave."""
        by_places, errors = (part.reshape(len(J), 3 * len(poses), -1) for part in (on_paths(J[..., :free]), errors))
        left: Floats = ((errors - by_places @ (np.linalg.pinv(by_places, rtol=1e-6) @ errors)) ** 2).sum((1, 2))
        return left

    by_twist = on_paths(problem.by_flange_twist(weighted.fit.state, J))
    play = by_twist @ play_effects(robot, joints[poses], arm.accuracy_mm * USUAL_SIZE[Kind.PLAY])
    play *= np.ptp(joints, axis=0) > 1e-6
    expected = left_by_a_fit(by_twist @ flange_effects(arm, survey.seen)[:, poses]) + (play**2).sum((1, 2, 3))
    nominal = linearization.residual[..., None] - J[..., free:] @ linearization.prior[:, None, :, None]
    seen = left_by_a_fit(on_paths(nominal)) * (weighted.excess_mm > 0)
    squared: Floats = np.divide(seen, expected, out=np.ones_like(seen), where=expected > 0)
    return np.sqrt(np.maximum(squared, 1))


def joint_fit(survey: Survey) -> Estimates:
    """Maximum likelihood over all measurements at once; the sweep's direction follows from the mounting."""
    if "ml" not in survey.solved:
        weighted = weighted_fit(survey, chained(survey))
        fit, whitener, used = weighted.fit, weighted.whitener, weighted.used
        step_scale, trials = survey.problem.step_scale, len(used)
        in_use = np.sign(np.abs(whitener).sum((-1, -2)))
        # The scans' residuals hold their points' whole noise, which says nothing of jitter in the geometry.
        geometry = replace(fit.linearization, residual=np.zeros_like(fit.linearization.residual))
        opened = by_quantity(open_directions(geometry, in_use, step_scale, slice(0, 6)))
        closed, covariance = np.eye(6) - opened, pseudo_inverse(fit.information, step_scale)
        roughness = _roughness(survey, weighted)
        from_arm = closed @ _arm_covariance(survey, fit, whitener, covariance) @ closed * roughness[:, None, None] ** 2
        failure = np.where(fit.converged, "", "the fit did not converge").astype(object)
        failure[~survey.seen.any(-1)] = "the ball and two faces were not found in the cloud"
        outliers = np.zeros_like(survey.seen)
        outliers[:, survey.reflector_poses] = survey.seen[:, survey.reflector_poses] & ~used
        survey.solved["ml"] = Estimates(
            failure=failure,
            fitted=fit.state,
            opened=opened,
            ambiguous=np.zeros(trials, bool),
            covariance=closed @ covariance[:, :6, :6] @ closed + from_arm,
            arm_covariance=from_arm,
            outliers=outliers,
            arm_uncertainty=np.zeros((trials, 0, 0)),
            arm_accuracy_mm=survey.arm.accuracy_mm * roughness,
        )
    estimates: Estimates = survey.solved["ml"]
    return estimates


def multiple_coordinates(survey: Survey) -> Estimates:
    """The paper's chain, which takes the sweep to run along the sensor's y."""
    return judged_against(joint_fit(survey), chained(survey), survey.seen)
