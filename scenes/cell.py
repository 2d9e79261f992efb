"""A scene made ready to run. It holds only data, so workers need no PyBullet."""

import json
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from scenes.nominal.rig import Rig, build_rig
from scenes.overrides import with_only_errors
from scenes.parts.assembly import Parts, parts_of
from scenes.parts.jobs import anywhere
from scenes.planning.planner import plan_poses
from scenes.planning.site import Layout, PlanningScene
from scenes.planning.user_plan import usable_plan
from scenes.planning.views import Infeasible, Poses
from scenes.scene import Scene
from scenes.sections import rounded
from scenes.truth import TrueCell, Truth
from sim.errors.arm import position_accuracy_mm
from sim.randomness import Draws
from solvers.arrays import Bools, Floats, norm, per_trial, root_mean_square
from solvers.messages import InputError, InputWarning
from solvers.recordings.recording import Recording

# A tracker's poses fill this share of each joint's range.
_TRACKED_SHARE = 0.8
_NO_TRIALS_SEED = -2


@dataclass(frozen=True, eq=False)
class Cell:
    """A scene with its target placed and its poses planned, ready to simulate trials. `prepare` makes one.

    Attributes:
        scene: The scene that the cell was made from, with its presets applied.
        layout: The nominal cell: its arm, its fixed parts and its planned poses.
        faulty: For each joint, whether it has errors.
        arm_accuracy_mm: The arm's RMS position error, as the cell's recordings state it.
        redrawn: For budgets, the error sources that get other random draws.
        spared: For budgets, one of the arm's error sources, and a joint (from 0) that does not have it.
    """

    scene: Scene
    layout: Layout
    faulty: Bools
    arm_accuracy_mm: float
    redrawn: frozenset[str] = frozenset()
    spared: tuple[str, int] | None = None

    def __repr__(self) -> str:
        return f"<Cell: {self.scene.name}, {self.layout.rig.robot.name}, {len(self.layout.plan.joints)} poses>"

    @cached_property
    def parts(self) -> Parts:
        return parts_of(self.scene)

    @property
    def values_per_trial(self) -> int:
        """A measure of the memory and the time that a trial takes."""
        return max(len(self.layout.plan.joints), self.scene.plan.poses) * self.parts.procedure.values_per_pose

    @property
    def nominal(self) -> Floats:
        """The answer (4, 4) as the scene has it, without any errors."""
        rig, static = self.layout.rig, self.layout.static
        if self.parts.procedure.measurand.is_fixed:
            return static.T_base_fixed @ static.station.T_fixed_reported
        return rig.T_flange_mounted @ rig.payload.T_mounted_reported

    def with_settings(self, **settings: Any) -> Self:
        """The cell with other top-level keys, which must not affect the layout. The arm's stated accuracy stays."""
        return replace(self, scene=self.scene.model_copy(update=settings))

    def with_only(self, sources: Iterable[str]) -> Self:
        """The cell with only these error sources. Any that the scene lacks are passed over."""
        kept = [name for name in sources if name in self.scene.errors]
        return self.with_settings(errors=with_only_errors(self.scene, kept, self.scene.name).errors)

    def unrendered(self) -> Self:
        """The cell with projected points in place of any images."""
        return self.with_settings(fidelity="points") if self.parts.sensor.is_rendered else self

    def as_built(self, seed: int, trials: Sequence[int]) -> TrueCell:
        """The true cells of these trials."""
        draws = Draws(seed, trials, redrawn=self.redrawn)
        return TrueCell(self.scene, self.layout, self.faulty, self.arm_accuracy_mm, self.spared, draws)

    def simulate(self, seed: int, trials: Sequence[int], occasion: str = "") -> tuple[Recording, Truth]:
        """Simulate a batch of trials. A trial comes out the same in any batch.

        Args:
            seed: The seed of the random errors.
            trials: The trials' numbers, such as `range(100)`.
            occasion: A label for a repeated measurement. Each label gives the same hardware with different noise.

        Returns:
            The recording and its ground truth, whose arrays lead with an axis of trials.
        """
        layout, true = self.layout, self.as_built(seed, trials).on(occasion)
        recording, T_base_flange = self.parts.procedure.record(true)
        measurand = self.parts.procedure.measurand
        workpiece, *region = (self.parts.job.probe(true.on("workpiece"), *probes) for probes in layout.probes)
        truth = Truth(
            task=self.scene.task,
            measurand=measurand,
            T_flange_mounted=true.T_flange_mounted,
            T_base_fixed=true.T_base_fixed,
            nominal=per_trial(self.nominal, len(trials)),
            T_base_flange=T_base_flange,
            workpiece=workpiece,
            region=region[0] if region else None,
        )
        return recording, truth


def prepare(scene: Scene, layouts: dict[str, Layout] | None = None) -> Cell:
    """Turn a scene into a cell, by placing the target and planning the poses.

    Args:
        scene: A scene from `load_scene`.
        layouts: A cache of plans. Pass one dictionary to several calls, and scenes that differ only in their errors
            are planned once.

    Returns:
        The cell, ready to simulate.

    Raises:
        InputError: The cell cannot be built, or no plan is found.
    """
    layouts, key = {} if layouts is None else layouts, layout_key(scene)
    if key not in layouts:
        rig = rig_of(scene)
        try:
            layouts[key] = lay_out(scene, rig)
        except Infeasible as obstacle:  # a warning may be its cause
            raise Infeasible(" ".join([str(obstacle), *rig.warnings])) from None
    return cell_in(scene, layouts[key])


def prepare_and_warn(scene: Scene) -> Cell:
    """As `prepare`, with the layout's warnings issued as InputWarning."""
    cell = prepare(scene)
    for text in cell.layout.rig.warnings:
        warnings.warn(text, InputWarning, stacklevel=3)
    return cell


def cell_in(scene: Scene, layout: Layout) -> Cell:
    """The cell of a scene whose layout is already made."""
    numbers = np.arange(layout.rig.robot.joint_count) + 1
    chosen = numbers if scene.robot.faulty_joints is None else np.array(scene.robot.faulty_joints, dtype=int)
    if not np.isin(chosen, numbers).all():
        raise InputError(
            f"{scene.name}: robot.faulty_joints: this robot has joints 1 to {len(numbers)}, not {chosen.max()}."
        )
    faulty = np.isin(numbers, chosen)
    accuracy_mm = position_accuracy_mm(layout.rig.robot, layout.probes[0][1], faulty, scene.errors)
    cell = Cell(scene.settled(), layout, faulty, accuracy_mm)
    if layout.tracked is None:
        return cell
    program = layout.probes[0][1]
    off_mm = cell.as_built(_NO_TRIALS_SEED, range(64)).arm(program).flange() - layout.rig.robot.flange(program.joints)
    return replace(cell, arm_accuracy_mm=rounded(float(root_mean_square(norm(off_mm[..., :3, 3]).ravel()))))


def layout_key(scene: Scene) -> str:
    """A text that is equal for scenes that have the same layout."""
    unrelated: dict[str, Any] = dict.fromkeys(("format", "method", "errors", "sweep", "motion", "fidelity"), True)
    unrelated |= {"robot": {"faulty_joints", "fit", "accuracy_mm", "repeatability_mm"}, "target": {"surface"}}
    return json.dumps(scene.model_dump(mode="json", exclude=unrelated))


def rig_of(scene: Scene) -> Rig:
    """The scene's arm, carrying the part that its mounting gives it."""
    return build_rig(scene, parts_of(scene).mounting.payload)


def lay_out(scene: Scene, rig: Rig, plan_for: Callable[[PlanningScene], Poses] | None = None) -> Layout:
    """Place the station, and plan the calibration and the job. `plan_for` takes the place of the scene's own plan."""
    parts, plan_for = parts_of(scene), plan_for or (usable_plan if scene.plan.file else plan_poses)
    with rig.world() as world:
        site = parts.procedure.place(rig, world)
        plan = plan_for(site)
        if not np.allclose(rig.robot.linked(plan.joints), plan.joints):
            raise Infeasible(
                f"{scene.name}: this method moves each of the last joints alone, and a <mimic> of {rig.robot.name} "
                "ties one of them to another. Use arm-tracker or arm-sphere."
            )
        probes = [
            (poses, world.program(poses.joints))
            for poses in [parts.job.plan(site), *parts.procedure.region_poses(site)]
        ]
        rig = replace(site.rig, warnings=[*rig.warnings, *site.warnings])
        # That was before the cell was built, so nothing is in the way.
        random = np.random.default_rng(3)
        tracked = [anywhere(rig.robot, _TRACKED_SHARE, random).joints for _ in range(scene.robot.tracker_poses)]
        program = world.program(np.array(tracked)) if tracked else None
        return Layout(site.rules, rig, site.static, site.home, plan, world.program(plan.joints), probes, program)
