"""The cell as it really is, for a batch of trials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sim.errors.arm import Program, TrueArm, true_arm
from sim.errors.placement import Departures
from sim.errors.registry import disturb
from sim.profiler import Returns, trace
from sim.randomness import Draws
from sim.solids import Solid
from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Floats, per_trial
from solvers.geometry.transforms import nudge
from solvers.recordings.recording import Profiles

if TYPE_CHECKING:
    from scenes.cell import Cell

_RAYS_IN_CACHE = 160_000

State = TypeVar("State")
# Changes the faultless returns of the trials in the slice, before the profiler's errors act on them.
Reshape = Callable[[Returns, slice], None]


@dataclass(frozen=True)
class TrueCell:
    cell: "Cell"
    draws: Draws

    @property
    def trials(self) -> int:
        return len(self.draws.trials)

    def on(self, occasion: str) -> "TrueCell":
        """The same hardware, with fresh noise."""
        return replace(self, draws=self.draws.on(occasion))

    def disturbed(self, stage: str, state: State) -> State:
        disturb(stage, state, self.cell.scene.errors, self.draws)
        return state

    @cached_property
    def departures(self) -> Departures:
        return self.disturbed("placement", Departures.none(self.trials))

    @cached_property
    def T_flange_sensor(self) -> Floats:
        return nudge(self.cell.layout.rig.T_flange_sensor, self.departures.mounting)

    @cached_property
    def T_base_target(self) -> Floats:
        return nudge(self.cell.layout.furniture.T_base_target, self.departures.target)

    def arm(self, program: Program) -> TrueArm:
        return true_arm(self.cell.layout.rig.robot, program, self.cell.faulty, self.cell.scene.errors, self.draws)

    def reported(self, joints: Floats) -> ArmPoses:
        """What the controller says at joints (poses, n), or (trials, poses, n)."""
        robot = self.cell.layout.rig.robot
        T_base_flange = robot.flange(joints)
        if joints.ndim == 2:
            T_base_flange, joints = per_trial(T_base_flange, self.trials), per_trial(joints, self.trials)
        return ArmPoses(T_base_flange, joints, robot, self.cell.arm_accuracy_mm)

    def read_exactly(self, p_sensor: Floats) -> Floats:
        """(trials, points, 3): what a noiseless sensor reports of points in its plane."""
        return p_sensor * self.departures.sensor_scale[:, None, [0, 0, 1]]

    def scan(self, T_base_sensor: Floats, solids: Sequence[Solid], reshape: Reshape | None = None) -> Profiles:
        """The profiles from T_base_sensor (trials, poses, 4, 4), a few trials at a time."""
        sensor = self.cell.scene.sensor
        shape = (*T_base_sensor.shape[:2], sensor.points)
        profiles = Profiles(np.empty(shape), np.empty(shape), "towards")
        step = max(_RAYS_IN_CACHE // (shape[1] * shape[2]), 1)
        for rows in (slice(start, start + step) for start in range(0, self.trials, step)):
            returns = trace(sensor, [solid.of_trials(rows) for solid in solids], T_base_sensor[rows])
            if reshape is not None:
                reshape(returns, rows)
            disturb("profiler", returns, self.cell.scene.errors, replace(self.draws, trials=self.draws.trials[rows]))
            profiles[rows] = returns.profiles(self.departures.sensor_scale[rows])
        return profiles

    def solids_in_view(self, settings: Sequence[int] = (0,)) -> list[Solid]:
        target, others = self.cell.layout.furniture.in_view(self.departures, settings)
        return [*target, *others]
