"""The cell as it really is, and the ground truth of its trials, which goes to scoring and never to a solver."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from scenes.planning.site import Layout
from scenes.scene import Scene
from scenes.tracked_arm import compensated, tracked_corrections
from sim.errors.arm import SLIDE_RADIUS_MM, Program, TrueArm, true_arm
from sim.errors.placement import PlacementErrors
from sim.errors.registry import disturb
from sim.randomness import Draws
from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Batch, Bools, Floats, per_trial
from solvers.fitting.parameters import Measurand
from solvers.geometry.transforms import retract

TRUTH_FORMAT = 1


@dataclass(frozen=True)
class Probes(Batch):
    """The points (trials, samples, 3) by which a job judges a calibration, at `arm`'s poses.

    `p_mounted` is how a noiseless sensor reads them in the mounted frame, or in the flange's own if `is_tool_known`,
    and `p_base` is where they are. With `p_fixed`, they are judged not by `p_base` but by this reading in the
    calibrated frame of the part that stands still. With `is_carried` they are one workpiece on the flange, whose
    shape is judged in that frame.

    The `job` "datum" measures its `datum`, of that form, at the `reference` probes. For "guide" those are the touches
    that calibrate the tool, `tool_error_mm` (trials, 3) is that calibration's own error, and `at_tool` has the tool on
    each point.
    """

    arm: ArmPoses
    p_mounted: Floats
    p_base: Floats
    p_fixed: Floats | None = None
    is_tool_known: bool = False
    is_carried: bool = False
    job: str = "locate"
    reference: "Probes | None" = None
    datum: str = ""
    at_tool: "Probes | None" = None
    tool_error_mm: Floats | None = None

    def of_samples(self, rows: slice) -> "Probes":
        """These points alone."""
        joints = None if self.arm.joints is None else self.arm.joints[:, rows]
        return replace(
            self,
            arm=replace(self.arm, T_base_flange=self.arm.T_base_flange[:, rows], joints=joints),
            p_mounted=self.p_mounted[:, rows],
            p_base=self.p_base[:, rows],
            p_fixed=None if self.p_fixed is None else self.p_fixed[:, rows],
        )


@dataclass(frozen=True)
class Truth(Batch):
    """The ground truth of a batch of trials. Transforms are (trials, 4, 4), in mm.

    Attributes:
        task: The kind of calibration, such as "laser-sphere".
        measurand: Which pose or point a solver is asked for.
        T_flange_mounted: The pose of the part that the arm carries: a sensor, a tool or a target.
        T_base_fixed: The pose of the part that stands in the cell.
        nominal: The answer as the scene has it, without any errors.
        T_base_flange: Where the flange really was, as (trials, poses, 4, 4).
        workpiece: The points at which the task error is measured.
        region: Such points in the calibrated region, if the job goes beyond that region.
    """

    task: str
    measurand: Measurand
    T_flange_mounted: Floats
    T_base_fixed: Floats
    nominal: Floats
    T_base_flange: Floats
    workpiece: Probes
    region: Probes | None = None

    def __repr__(self) -> str:
        return f"<Truth: {self.measurand.name} in {len(self.answer)} trial{'s' if len(self.answer) > 1 else ''}>"

    @property
    def answer(self) -> Floats:
        """The true pose (trials, 4, 4) of what a solver is asked for."""
        return self.T_base_fixed if self.measurand.is_fixed else self.T_flange_mounted

    def to_dict(self) -> dict[str, Any]:
        """Return the first trial's ground truth as plain values, under the names that a result uses."""
        values = self.measurand.describe(self.answer[0])
        values |= {f"{name}_drawn": value for name, value in self.measurand.describe(self.nominal[0]).items()}
        if self.measurand.is_fixed:
            values["T_flange_target"] = self.T_flange_mounted[0]
            values["p_flange_target"] = self.T_flange_mounted[0, :3, 3]
        else:
            is_instrument = self.measurand.own == "tool" and self.task != "tcp-touch"
            values["T_base_sensor" if is_instrument else "T_base_target"] = self.T_base_fixed[0]
            values |= {} if is_instrument else {"p_base_target": self.T_base_fixed[0, :3, 3]}
        values["T_base_flange"] = self.T_base_flange[0]
        return {"format": TRUTH_FORMAT, **{name: value.tolist() for name, value in values.items()}}


State = TypeVar("State")


@dataclass(frozen=True)
class TrueCell:
    """A cell as it really is, for a batch of trials. The fields before `draws` are those of its `Cell`.

    A sensor's frame is here the one in which it reports. In the layout, a profiler's is the middle of its view.
    """

    scene: Scene
    layout: Layout
    faulty: Bools
    arm_accuracy_mm: float
    spared: tuple[str, int] | None
    draws: Draws

    @property
    def trials(self) -> int:
        return len(self.draws.trials)

    def on(self, occasion: str) -> "TrueCell":
        """The same hardware, with fresh noise."""
        return replace(self, draws=self.draws.on(occasion))

    def disturbed(self, stage: str, state: State) -> State:
        """`state`, once the error sources of this stage have acted on it."""
        disturb(stage, state, self.scene.errors, self.draws)
        return state

    @cached_property
    def placement(self) -> PlacementErrors:
        return self.disturbed("placement", PlacementErrors.none(self.trials))

    @cached_property
    def T_flange_mounted(self) -> Floats:
        rig = self.layout.rig
        return retract(rig.T_flange_mounted, self.placement.mounting) @ rig.payload.T_mounted_reported

    @cached_property
    def T_base_station(self) -> Floats:
        return retract(self.layout.static.T_base_station, self.placement.target)

    @cached_property
    def T_base_fixed(self) -> Floats:
        station = self.layout.static.station
        return self.T_base_station @ station.T_station_fixed @ station.T_fixed_reported

    def arm(self, program: Program) -> TrueArm:
        """The true arm as it runs this program, compensated if a tracker has calibrated it."""
        arm, tracked = self._as_made(program), self.layout.tracked
        return arm if tracked is None else compensated(arm, self._tracked_corrections, len(tracked.joints))

    @cached_property
    def _tracked_corrections(self) -> Floats:
        assert self.layout.tracked is not None
        before = self.on("tracker")
        return tracked_corrections(before._as_made(self.layout.tracked), before.draws)

    def _as_made(self, program: Program) -> TrueArm:
        robot = self.layout.rig.robot
        arm = true_arm(robot, program, self.faulty, self.scene.errors, self.draws)
        if self.spared is None:
            return arm
        source, joint = self.spared
        is_spared = self.faulty & (np.arange(robot.joint_count) == joint)
        part = true_arm(robot, program, is_spared, {source: self.scene.errors[source]}, self.draws)
        return TrueArm(robot, program, arm.origin_error - part.origin_error, arm.joint_error - part.joint_error)

    def stamped(self, joints: Floats) -> Floats:
        """The joint values that the controller pairs with the frames that are taken at `joints` (poses, n).

        Under a clock offset those are of another moment, at which the arm is on its way between the neighbouring poses.
        """
        offset_s = self.disturbed("clock", np.zeros((self.trials, 1))) / 1000
        if not offset_s.any():
            return joints
        robot = self.layout.rig.robot
        ways = np.gradient(joints, axis=-2)
        travel_deg = np.degrees(np.abs(ways) / np.where(robot.prismatic, SLIDE_RADIUS_MM, 1.0)).max(-1, keepdims=True)
        moved: Floats = joints + ways / (travel_deg + 1e-12) * self.scene.motion.speed_deg_per_s * offset_s[..., None]
        return moved

    def reported(self, joints: Floats) -> ArmPoses:
        """What the controller says at joints (poses, n), or (trials, poses, n)."""
        robot = self.layout.rig.robot
        T_base_flange = robot.flange(joints)
        if joints.ndim == 2:
            T_base_flange, joints = per_trial(T_base_flange, self.trials), per_trial(joints, self.trials)
        return ArmPoses(T_base_flange, joints, robot, self.arm_accuracy_mm, self.scene.robot.fit)
