"""A scene made ready to run. It holds only data, so workers need no PyBullet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenes.layout import Layout, lay_out, layout_key
from scenes.scene import Scene
from scenes.truth import Probes, Truth
from sim.errors.arm import Program, position_accuracy_mm, true_flange_poses
from sim.errors.placement import Departures
from sim.errors.registry import disturb
from sim.profiler import trace
from sim.randomness import Draws
from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Bools, Floats, per_trial
from solvers.geometry.transforms import apply, nudge
from solvers.messages import InputError
from solvers.recordings.recording import Profiles, Recording

_RAYS_IN_CACHE = 160_000


@dataclass(frozen=True, eq=False)
class Cell:
    """`faulty` (n,) marks the joints that err. `arm_accuracy_mm` is what recordings state of the arm."""

    scene: Scene
    layout: Layout
    faulty: Bools
    arm_accuracy_mm: float

    def simulate(self, seed: int, trials: Sequence[int]) -> tuple[Recording, Truth]:
        """One recording for each trial number, as one batch. A trial is the same in any batch."""
        layout, draws = self.layout, Draws(seed, trials)
        departures = Departures.none(len(trials))
        disturb("placement", departures, self.scene.errors, draws)
        T_flange_sensor = nudge(layout.rig.T_flange_sensor, departures.mounting)

        reported, T_base_flange = self._drive(layout.plan_program, draws)
        profiles, scale = self._scan(T_base_flange @ T_flange_sensor[:, None], departures, draws)
        ids = tuple(str(pose + 1) for pose in range(len(layout.plan.joints)))
        recording = Recording(self.scene.task, ids, reported, profiles, self.scene.target_facts())

        later, T_base_flange_later = self._drive(layout.workpiece_program, draws.on("workpiece"))
        p_sensor = np.array([view.p_sensor for view in layout.workpiece.views])
        p_base = apply(T_base_flange_later @ T_flange_sensor[:, None], p_sensor)
        truth = Truth(
            T_flange_sensor=T_flange_sensor,
            T_flange_sensor_drawn=per_trial(layout.rig.T_flange_sensor, len(trials)),
            T_base_target=nudge(layout.furniture.T_base_target, departures.target),
            T_base_flange=T_base_flange,
            workpiece=Probes(later, p_sensor * scale[:, None, [0, 0, 1]], p_base),
        )
        return recording, truth

    def _drive(self, program: Program, draws: Draws) -> tuple[ArmPoses, Floats]:
        """What the controller reports, and where the flange really is."""
        robot, count = self.layout.rig.robot, len(draws.trials)
        reported = ArmPoses(
            per_trial(robot.flange(program.joints), count),
            per_trial(program.joints, count),
            robot,
            self.arm_accuracy_mm,
        )
        return reported, true_flange_poses(robot, program, self.faulty, self.scene.errors, draws)

    def _scan(self, T_base_sensor: Floats, departures: Departures, draws: Draws) -> tuple[Profiles, Floats]:
        """The profiles, a few trials at a time, and the sensor's scale errors."""
        trials, poses = T_base_sensor.shape[:2]
        shape = (trials, poses, self.scene.sensor.points)
        profiles, scale = Profiles(np.empty(shape), np.empty(shape)), np.empty((trials, 2))
        target, others = self.layout.furniture.in_view(departures)
        step = max(_RAYS_IN_CACHE // (poses * shape[2]), 1)
        for rows in (slice(start, start + step) for start in range(0, trials, step)):
            returns = trace(
                self.scene.sensor, [solid.of_trials(rows) for solid in (*target, *others)], T_base_sensor[rows]
            )
            disturb("profiler", returns, self.scene.errors, replace(draws, trials=draws.trials[rows]))
            profiles[rows], scale[rows] = returns.profiles(), returns.scale
        return profiles, scale


def prepare(scene: Scene, layouts: dict[str, Layout] | None = None) -> Cell:
    """Place the target and plan the poses. Pass one `layouts` dictionary to several calls to reuse that work."""
    layouts = {} if layouts is None else layouts
    if (key := layout_key(scene)) not in layouts:
        layouts[key] = lay_out(scene)
    layout = layouts[key]
    numbers = np.arange(layout.rig.robot.joint_count) + 1
    chosen = numbers if scene.robot.faulty_joints is None else np.array(scene.robot.faulty_joints, dtype=int)
    if not np.isin(chosen, numbers).all():
        raise InputError(
            f"{scene.name}: robot.faulty_joints: this robot has joints 1 to {len(numbers)}, not {chosen.max()}."
        )
    faulty = np.isin(numbers, chosen)
    return Cell(
        scene,
        layout,
        faulty,
        position_accuracy_mm(layout.rig.robot, layout.workpiece_program, faulty, scene.errors),
    )
