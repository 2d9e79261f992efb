"""A scene made ready to run. It holds only data, so workers need no PyBullet."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenes.layout import Layout, lay_out, layout_key
from scenes.scene import Scene
from scenes.true_cell import TrueCell
from scenes.truth import Probes, Truth
from sim.errors.arm import position_accuracy_mm
from sim.randomness import Draws
from solvers.arrays import Bools, per_trial
from solvers.geometry.transforms import apply
from solvers.messages import InputError
from solvers.recordings.recording import Recording


@dataclass(frozen=True, eq=False)
class Cell:
    """`faulty` (n,) marks the joints that err. `arm_accuracy_mm` is what recordings state of the arm."""

    scene: Scene
    layout: Layout
    faulty: Bools
    arm_accuracy_mm: float

    def as_built(self, seed: int, trials: Sequence[int]) -> TrueCell:
        return TrueCell(self, Draws(seed, trials))

    def simulate(self, seed: int, trials: Sequence[int], occasion: str = "") -> tuple[Recording, Truth]:
        """One recording for each trial number, as one batch. A trial is the same in any batch.

        Another `occasion` repeats the measurements on the same hardware.
        """
        layout, true = self.layout, self.as_built(seed, trials).on(occasion)
        recording, T_base_flange = self.scene.record(true)
        later = true.on("workpiece").arm(layout.workpiece_program).flange() @ true.T_flange_sensor[:, None]
        p_sensor = np.array([view.p_sensor for view in layout.workpiece.views])
        truth = Truth(
            T_flange_sensor=true.T_flange_sensor,
            T_flange_sensor_drawn=per_trial(layout.rig.T_flange_sensor, len(trials)),
            T_base_target=true.T_base_target,
            T_base_flange=T_base_flange,
            workpiece=Probes(
                true.reported(layout.workpiece.joints), true.read_exactly(p_sensor), apply(later, p_sensor)
            ),
        )
        return recording, truth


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
        scene, layout, faulty, position_accuracy_mm(layout.rig.robot, layout.workpiece_program, faulty, scene.errors)
    )
