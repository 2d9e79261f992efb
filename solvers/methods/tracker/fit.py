"""The multiple-coordinates transformation of Jing, Hu and Guo (2020), and the joint fit that it starts."""

from dataclasses import replace

import numpy as np

from solvers.arms.inaccuracy import flange_effects, play_effects
from solvers.arrays import Floats, median_where
from solvers.core.covariance import open_directions, pseudo_inverse
from solvers.core.least_squares import Fit
from solvers.geometry.transforms import apply, apply_inverse, invert
from solvers.handeye.estimates import Estimates
from solvers.handeye.evidence import Guess
from solvers.handeye.fit import judged_against
from solvers.handeye.uncertainty import by_quantity
from solvers.methods.tracker.artefact import transform_between
from solvers.methods.tracker.axes import robot_and_joints, straight_travel
from solvers.methods.tracker.layout import Layout
from solvers.methods.tracker.problem import WAVES
from solvers.methods.tracker.survey import Survey
from solvers.methods.tracker.weighting import weighted_fit


def chained(survey: Survey) -> Guess:
    """Flange from tracker, tracker from artefact, artefact from sensor: the paper's equations 5 to 12."""
    T_base_tracker, probed = survey.T_base_tracker(), survey.probed
    T_base_sensor = T_base_tracker @ transform_between(probed, survey.stacked())
    T_base_flange = straight_travel(survey.arm.T_base_flange[:, survey.scan_poses])[0]
    on_flange = apply_inverse(survey.arm.T_base_flange, apply(T_base_tracker[:, None], survey.reflector))
    layout = Layout(
        T_base_tracker,
        median_where(on_flange.mT, np.broadcast_to((survey.seen & survey.has_reflector)[:, None], on_flange.mT.shape)),
        apply(T_base_tracker, probed.ball),
        apply(T_base_tracker[:, None], probed.face_points),
        probed.normals @ T_base_tracker[:, :3, :3].mT,
        np.zeros((len(T_base_tracker), 1)),
        np.zeros((len(T_base_tracker), WAVES)),
    )
    return Guess.of(invert(T_base_flange) @ T_base_sensor, layout.packed())


def _arm_covariance(survey: Survey, fit: Fit[Guess], whitener: Floats, covariance: Floats) -> Floats:
    """Errors of joints that stand still move the flange and the tracker's apparent place alike, and cancel."""
    problem, J = survey.problem, fit.linearization.jacobian
    gain = covariance[:, None, :6] @ (whitener @ J).mT @ whitener @ problem.by_flange_twist(fit.state, J)
    by_pose = np.einsum("tbij,bp->tpij", gain, np.eye(survey.seen.shape[1])[problem.pose_of_block], optimize=True)
    shift = (by_pose @ flange_effects(survey.arm, survey.seen, geometry_is_fitted=False)).sum(1)
    # Play lets each joint sit otherwise in the scan than for the tracker, and bend the sweep as it turns back.
    robot, joints = robot_and_joints(survey.arm)
    joints, along = (
        joints[list(survey.scan_poses)],
        survey.stack_y_mm / (np.abs(survey.stack_y_mm).max(-1, keepdims=True) + 1e-9),
    )
    has_moved = np.ptp(robot_and_joints(survey.arm)[1], axis=0) > 1e-6
    by_joint = by_pose[:, survey.scan_poses] @ play_effects(robot, joints, survey.arm.accuracy_mm) * has_moved
    bends = np.stack([np.full_like(along, 2.0), np.sign(along), along**2, np.abs(along) > 0.99], axis=-1)
    shift = np.concatenate([shift, np.einsum("tsij,tsk->tijk", by_joint, bends).reshape(len(J), 6, -1)], axis=-1)
    from_arm: Floats = shift @ shift.mT
    return from_arm


def joint_fit(survey: Survey) -> Estimates:
    """Maximum likelihood over all measurements at once; the sweep's direction follows from the mounting."""
    if "ml" not in survey.solved:
        weighted = weighted_fit(survey, chained(survey))
        fit, whitener, used = weighted.fit, weighted.whitener, weighted.used
        step_scale, trials = survey.problem.step_scale, len(used)
        in_use = np.sign(np.abs(whitener).sum((-1, -2)))
        opened = by_quantity(
            open_directions(replace(fit.linearization, residual=0 * fit.linearization.residual), in_use, step_scale, 6)
        )
        closed, covariance = np.eye(6) - opened, pseudo_inverse(fit.information, step_scale)
        from_arm = closed @ _arm_covariance(survey, fit, whitener, covariance) @ closed
        failure = np.where(fit.converged, "", "the fit did not converge").astype(object)
        failure[~survey.seen.any(-1)] = "the ball and two faces were not found in the cloud"
        outliers = np.zeros_like(survey.seen)
        outliers[:, survey.reflector_poses] = survey.seen[:, survey.reflector_poses] & (used == 0)
        survey.solved["ml"] = Estimates(
            failure=failure,
            fitted=fit.state,
            opened=opened,
            ambiguous=np.zeros(trials, bool),
            covariance=closed @ covariance[:, :6, :6] @ closed + from_arm,
            arm_covariance=from_arm,
            outliers=outliers,
            arm_uncertainty=np.zeros((trials, 0, 0)),
        )
    estimates: Estimates = survey.solved["ml"]
    return estimates


def multiple_coordinates(survey: Survey) -> Estimates:
    """The paper's chain, which takes the sweep to run along the sensor's y."""
    return judged_against(joint_fit(survey), chained(survey), survey.seen, np.ones(len(survey.seen), bool), "")
