"""Gauss-Newton on a Denavit-Hartenberg table: on a tracker's points, and as Chen, Zhou, Liu, Sun and Zhang do it
on a camera's displacements."""

from dataclasses import replace

import numpy as np

from solvers.arms.corrections import Corrections
from solvers.arrays import Bools, Floats, matvec, outer
from solvers.core.least_squares import minimize
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Guess, leading_pose
from solvers.fitting.fit import fit_mounting, fit_mounting_and_arm, judged_against, on_target
from solvers.fitting.sightings import mounted_poses
from solvers.geometry.transforms import invert, transform
from solvers.messages import InputError
from solvers.methods.camera.poses import BoardPoses
from solvers.methods.kinematics.displacements import NEEDS, measured_displacements
from solvers.methods.kinematics.table import Changes, DisplacedTable, Table, TableState, TrackedTable
from solvers.methods.tool.points import TrackedPoints


def _switch(used: Bools) -> Floats:
    switch: Floats = used[..., None, None] * np.eye(3)
    return switch


def _judged(table: Table, best: Estimates, answer: Guess, used: Bools, solvable: Bools | bool) -> Estimates:
    gap = table.corrections.in_sigmas(answer.arm - best.fitted.arm)
    judged = judged_against(best, answer, used, solvable, NEEDS)
    return replace(judged, arm_uncertainty=best.arm_uncertainty + outer(gap, gap))


def _on_points(points: TrackedPoints) -> Estimates:
    best, plain, table = fit_mounting_and_arm(points), fit_mounting(points).fitted, Table(Corrections.of(points.arm))
    used, changes = on_target(points, best), np.zeros((len(points.seen), len(table.step_scale)))
    start = TableState(changes, plain.T_flange_mounted[:, :3, 3], leading_pose(plain.target))
    state = minimize(TrackedTable(table, points.arm, points.p_sensor), start, _switch(used), tolerance=1e-9).state
    answer = table.as_guess(state.changes, transform(t=state.p_flange), points.join_target(state.T_base_sensor))
    return _judged(table, best, answer, used, True)


def _on_displacements(poses: BoardPoses, bound: float) -> Estimates:
    best, table = fit_mounting_and_arm(poses), Table(Corrections.of(poses.arm))
    used = on_target(poses, best)
    try:
        measured = measured_displacements(poses, used)
    except InputError:
        return _judged(table, best, best.fitted, used, False)
    start = Changes(np.zeros((len(used), len(table.step_scale))))
    fit = minimize(
        DisplacedTable(table, poses.arm, measured, bound), start, _switch(measured.on_sphere), max_iterations=200
    )
    answer = table.as_guess(fit.state.changes, measured.T_flange_sensor, best.fitted.target)
    # Displacements say nothing of where the board is: it goes where the centre pose puts it.
    in_base, in_board = (
        T[:, measured.centre, :3, 3] for T in (mounted_poses(poses.arm, answer), invert(poses.T_sensor_board))
    )
    T_base_board = transform(measured.R_base_board, in_base - matvec(measured.R_base_board, in_board))
    return _judged(table, best, replace(answer, target=poses.join_target(T_base_board)), used, measured.solvable)


def gauss_newton(evidence: TrackedPoints | BoardPoses, bound: float = 1.0) -> Estimates:
    """The paper prints no bounds, but five of its corrections stop at 1 mm or 1°. A tracker's fit needs none."""
    return _on_points(evidence) if isinstance(evidence, TrackedPoints) else _on_displacements(evidence, bound)
