"""An arm as Denavit-Hartenberg parameters to be fitted, with no priors: the textbook's model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.arms.corrections import Corrections
from solvers.arms.dh import dh_links
from solvers.arms.dh_export import dh_values, is_parallel
from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Batch, Bools, Floats
from solvers.core.problem import LEVER_MM, POSE_STEP_SCALE, Linearization, Problem
from solvers.fitting.evidence import Guess
from solvers.geometry.transforms import (
    apply,
    apply_inverse,
    invert,
    nudge,
    point_per_twist,
    rotation_vector,
    step_per_twist,
)
from solvers.methods.kinematics.displacements import Displacements

_IS_LENGTH = np.array([False, True, True, False, False])


@dataclass(frozen=True)
class Table:
    """Changes are (trials, k): theta, d, a and alpha of each joint, and beta between parallel axes, as far as the
    arm's `fit` allows. A six-axis arm with one parallel pair has 25."""

    corrections: Corrections

    @cached_property
    def nominal(self) -> Floats:
        return dh_values(self.corrections.robot)

    @cached_property
    def is_fitted(self) -> Bools:
        """(n, 5)."""
        fitted = self.corrections.fitted_seats[:, [5, 2, 0, 3, 4]]
        fitted[:, 4] &= [*(is_parallel(link) for link in self.corrections.robot.links[1:-1]), False]
        return fitted

    @property
    def step_scale(self) -> Floats:
        return np.broadcast_to(np.where(_IS_LENGTH, 1.0, 1 / LEVER_MM), self.is_fitted.shape)[self.is_fitted]

    def _values(self, changes: Floats) -> Floats:
        values = np.tile(self.nominal[1:-1], (len(changes), 1, 1))
        values[:, self.is_fitted] += changes
        return values

    def point(self, changes: Floats, joints: Floats, p_flange: Floats) -> tuple[Floats, Floats, Floats]:
        """A point of the flange in the base frame (trials, poses, 3), and its derivatives by the changes and by
        its place on the flange."""
        values, robot = self._values(changes)[:, None], self.corrections.robot
        T, moves = dh_links(self.nominal[0]), []
        for joint in range(robot.joint_count):
            before = T @ robot.motion(joint, joints[..., joint])
            middle, T = before @ dh_links(values[:, :, joint] * [1, 1, 0, 0, 0]), before @ dh_links(values[:, :, joint])
            moves += [(before, 2), (before, 2), (middle, 0), (middle, 0), (T, 1)]
        T = T @ dh_links(self.nominal[-1])
        p_base = apply(T, p_flange[:, None])
        columns = [
            frame[..., :3, axis] if is_length else np.cross(frame[..., :3, axis], p_base - frame[..., :3, 3])
            for (frame, axis), is_length in zip(moves, np.tile(_IS_LENGTH, robot.joint_count), strict=True)
        ]
        return p_base, np.stack(columns, axis=-1)[..., self.is_fitted.ravel()], T[..., :3, :3]

    def as_guess(self, changes: Floats, T_flange_mounted: Floats, target: Floats) -> Guess:
        """The same arm as seats of the nominal one. The change of the last link goes into the mounting."""
        robot, values, nominal = self.corrections.robot, self._values(changes), dh_links(self.nominal)
        # Theta and d act along their joint's own axis, so they belong to its seat.
        on_axis = dh_links((values - self.nominal[1:-1]) * [1, 1, 0, 0, 0])
        fitted, arm = invert(on_axis) @ dh_links(values), np.zeros((len(changes), len(self.corrections.sigma)))
        T_table_own, change = invert(nominal[0]) @ robot.links[0], np.eye(4)
        for joint, link in enumerate(robot.links[1:]):
            seat = change @ on_axis[:, joint]
            arm[:, 6 * joint : 6 * joint + 6] = np.hstack([seat[:, :3, 3], rotation_vector(seat[:, :3, :3])])
            onward = invert(nominal[joint + 1]) @ T_table_own @ link
            T_table_own, change = onward, invert(T_table_own @ link) @ fitted[:, joint] @ onward
        return Guess(change @ T_flange_mounted, target, arm)


@dataclass(frozen=True)
class Changes(Batch):
    changes: Floats


@dataclass(frozen=True)
class TableState(Changes):
    p_flange: Floats
    T_base_sensor: Floats


@dataclass(frozen=True)
class TrackedTable(Problem[TableState]):
    """The table, the reflector and the tracker's pose, from the tracker's points (trials, poses, 3)."""

    table: Table
    arm: ArmPoses
    p_sensor: Floats

    @property
    def step_scale(self) -> Floats:
        return np.concatenate([POSE_STEP_SCALE, np.ones(3), self.table.step_scale])

    def linearize(self, state: TableState) -> Linearization:
        assert self.arm.joints is not None
        p_base, by_changes, by_point = self.table.point(state.changes, self.arm.joints, state.p_flange)
        T = state.T_base_sensor[:, None]
        expected = apply_inverse(T, p_base)
        by_arm = T[..., :3, :3].mT @ np.concatenate([by_point, by_changes], axis=-1)
        jacobian = np.concatenate([-point_per_twist(expected) @ step_per_twist(T).mT, by_arm], axis=-1)
        return Linearization(expected - self.p_sensor, jacobian, state.changes[:, :0])

    def retract(self, state: TableState, step: Floats) -> TableState:
        T_base_sensor = nudge(state.T_base_sensor, step[:, :6])
        return TableState(state.changes + step[:, 9:], state.p_flange + step[:, 6:9], T_base_sensor)


@dataclass(frozen=True)
class DisplacedTable(Problem[Changes]):
    """The table alone, from the flange's displacements. No change exceeds `bound`, in mm or degrees."""

    table: Table
    arm: ArmPoses
    measured: Displacements
    bound: float

    @property
    def _limits(self) -> Floats:
        return self.bound * np.where(self.table.step_scale == 1, 1.0, np.radians(1))

    @property
    def step_scale(self) -> Floats:
        return self.table.step_scale

    def linearize(self, state: Changes) -> Linearization:
        assert self.arm.joints is not None
        p_base, jacobian, _ = self.table.point(state.changes, self.arm.joints, np.zeros((1, 3)))
        residual, jacobian = self.measured.misses(p_base), jacobian - jacobian[:, self.measured.centre, None]
        slope = np.einsum("tp,tpi,tpik->tk", self.measured.on_sphere, residual, jacobian)
        is_held = (np.abs(state.changes) >= self._limits) & (slope * state.changes < 0)
        return Linearization(residual, jacobian * ~is_held[:, None, None], state.changes[:, :0])

    def retract(self, state: Changes, step: Floats) -> Changes:
        return Changes(np.clip(state.changes + step, -self._limits, self._limits))
