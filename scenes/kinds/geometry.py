"""Scenes that calibrate the arm itself: with a laser tracker, or with a camera and a coded board."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from scenes.furniture import Furniture, cell_solids, target_frame
from scenes.kinds.board import BoardPlan, BoardScene
from scenes.planning.placement import place_target
from scenes.planning.planner import Infeasible, Poses, fill, plan_views
from scenes.planning.site import Site
from scenes.planning.views import View
from scenes.rig import Rig
from scenes.scene import Scene
from scenes.sections import Plan, Samples, Target, Triple
from scenes.true_cell import TrueCell
from scenes.truth import Probes
from sim.bullet.world import World
from sim.errors.arm import Program
from sim.errors.operation import TrackerReadings
from sim.errors.placement import Departures
from sim.solids import SENSOR_COLOUR, TARGET_COLOUR, Solid, ball, block, rod
from solvers.arrays import Floats, unit
from solvers.geometry.transforms import apply, apply_inverse, from_xyz_rpy, spread_directions
from solvers.handeye.subject import REFLECTOR, Subject
from solvers.recordings.recording import Recording, TrackerFacts

Share = Annotated[float, Field(gt=0, le=1)]
_REFLECTOR_MM, _LINE_POSES, _TWIST_DEG = 19.05, 5, 90.0


class Workspace(Samples):
    """Where the calibrated arm is put to use: task errors are those of the mounted frame's origin at fresh poses."""

    samples: Annotated[int, Field(ge=4, le=1000)] = 100
    """Poses."""
    range_share: Share = 0.7
    """They fill this share of each joint's range, or of a turn if that is less."""


def _anywhere(site: Site, share: float, random: np.random.Generator) -> View:
    """In the middle `share` of the joints' ranges."""
    robot = site.rig.robot
    return View.at(robot.limits.mean(1) + share * robot.spans * random.uniform(-0.5, 0.5, robot.joint_count))


class ArmScene(Scene):
    workpiece: Workspace = Workspace()

    def plan_probes(self, site: Site) -> list[Poses]:
        def propose(_: int, random: np.random.Generator) -> list[View]:
            return [_anywhere(site, self.workpiece.range_share, random)]

        def objection(joints: Floats, _: View) -> str | None:
            return "under the floor" if site.is_under_the_floor(joints) else site.collision(joints)

        mend = "Move the fixtures or the target."
        return [fill(site, self.workpiece.samples, [1], propose, objection, "poses in the workspace", mend)]

    def probe(self, true: TrueCell, poses: Poses, program: Program) -> Probes:
        """Nothing marks the base, so the error is that which the instrument or the board would show."""
        p_base = (true.arm(program).flange() @ true.T_flange_mounted[:, None])[..., :3, 3]
        p_fixed = apply_inverse(true.T_base_fixed[:, None], p_base)
        return Probes(true.reported(poses.joints), np.zeros_like(p_base), p_base, p_fixed)


class TrackerPlace(Target):
    """The laser tracker."""

    position_mm: Triple | None = Field(None, examples=[[2500, 0, 1000]])
    """In the cell's frame; by default in front, 1.2 m beyond the arm's reach."""
    stand_height_mm: PositiveFloat = 300.0
    """From its table up to that position."""


class SpreadPlan(Plan):
    seed: NonNegativeInt = 0
    """Picks another random plan under the same rules."""
    range_share: Share = 0.7
    """The poses fill this share of each joint's range, or of a turn if that is less."""


class TrackedArmScene(ArmScene):
    target: TrackerPlace = TrackerPlace()
    plan: SpreadPlan = SpreadPlan()

    parts = frozenset({"tracker", "reflector"})

    @property
    def subject(self) -> Subject:
        return REFLECTOR

    @property
    def values_per_pose(self) -> int:
        return 4000 if "ripple" in self.robot.fit else 500

    def housing(self) -> Solid:
        return ball("reflector", np.zeros(3), _REFLECTOR_MM, SENSOR_COLOUR)

    @property
    def payload_kg(self) -> float:
        return 0.5

    def sight(self, T_base_mounted: Floats, T_base_target: Floats) -> Floats:
        return np.array([T_base_target[:3, 3], *(T_base_mounted[:3, 3] + 8 * np.array([[0, 0, 1], [0, 0, -1]]))])

    def target_solids(self, departures: Departures) -> list[Solid]:
        return [block("tracker", np.array([1, -90, -120.0]), np.array([150, 90, 90.0]), TARGET_COLOUR)]

    def stand_solids(self) -> list[Solid]:
        return [rod("stand", np.array([75, 0, -self.table_depth_mm - 1]), np.array([75, 0, 0.0]), 40.0)]

    @property
    def T_target_fixed(self) -> Floats:
        return from_xyz_rpy([0, 0, 0], [0.01, -0.02, 2.0])

    def place(self, rig: Rig, world: World) -> Site:
        reach_mm = rig.robot.reach_mm
        ahead_mm = apply(rig.T_cell_base, np.round([reach_mm + 1200, 0, 0.5 * reach_mm + 400], -1))
        furniture = Furniture(
            self, target_frame(self, np.array(self.target.position_mm or ahead_mm)), cell_solids(self)
        )
        return Site(rig, furniture, rig.robot.limits.mean(1), world)

    def propose_views(self, site: Site, index: int, random: np.random.Generator) -> list[View]:
        return [_anywhere(site, self.plan.range_share, random)]

    def obstruction(self, site: Site, joints: Floats, view: View) -> str | None:
        if site.is_under_the_floor(joints):
            return "under the floor"
        eye, reflector = site.furniture.T_base_target[:3, 3], site.T_base_mounted(joints)[:3, 3]
        front = reflector + 1.2 * _REFLECTOR_MM * unit(eye - reflector)
        if site.world.hidden(joints, eye, front[None]):
            return f"the reflector is hidden by the {site.hider(joints, eye, front[None]) or 'bracket or the table'}"
        return None

    def plan_poses(self, site: Site) -> Poses:
        return plan_views(site, self.plan.seed)

    def record(self, true: TrueCell) -> tuple[Recording, Floats]:
        layout = true.cell.layout
        T_base_flange = true.arm(layout.plan_program).flange()
        p_base = (T_base_flange @ true.T_flange_mounted[:, None])[..., :3, 3]
        read = true.disturbed("tracker", TrackerReadings(apply_inverse(true.T_base_fixed[:, None], p_base)))
        facts = TrackerFacts(across_mm=self.errors["tracker_across_mm"], along_mm=self.errors["tracker_along_mm"])
        arm = true.reported(layout.plan.joints)
        return Recording(self.task, layout.plan.ids, arm, points=read.p_tracker, tracker=facts), T_base_flange


class BallPlan(BoardPlan):
    """The paper's moves: each of the last two joints alone, two straight lines, and a ball at one attitude."""

    poses: Annotated[int, Field(ge=0, le=1000)] = 94
    """On the surface of the ball."""
    radius_mm: NonNegativeFloat = 75.0
    """Of the ball."""
    distance_mm: PositiveFloat = 300.0
    """From the board to the camera at the ball's centre."""
    axis_poses: Annotated[int, Field(ge=0, le=100)] = 9
    """For each of the last two joints."""
    turn_deg: Annotated[float, Field(ge=0, le=60)] = 20.0
    """The last joint but one turns this far either way."""
    free_poses: Annotated[int, Field(ge=0, le=1000)] = 0
    """Further poses over the whole board, with tilt and spin; only ml uses them."""


class BoardArmScene(BoardScene, ArmScene):
    plan: BallPlan = BallPlan()
    workpiece: Workspace = Workspace()

    has_own_moves = True
    count_key = "plan.free_poses"

    def place(self, rig: Rig, world: World) -> Site:
        return place_target(self, rig, world)

    @property
    def open_poses(self) -> int:
        return self.plan.free_poses

    @property
    def feature_names(self) -> tuple[str, ...]:
        return ("turn", "x", "y", "centre", "sphere", "free")

    def view_at(self, site: Site, joints: Floats, feature: str) -> View:
        return View.at(joints, feature or "free")

    def propose_views(self, site: Site, index: int, random: np.random.Generator) -> list[View]:
        over = random.uniform(-0.6, 0.6, 2) * self.target.board.half_size_mm
        return [self.free_view(random, np.r_[over, 0], "free")]

    def _square_on(self, offset_mm: Floats, feature: str = "") -> View:
        return View(offset_mm, np.array([0, 0, self.plan.distance_mm]), np.eye(3), feature)

    def _reached(self, site: Site, views: list[View]) -> Poses:
        reached = site.reach(views)
        for view, joints, solved in zip(views, reached.joints, reached.solved, strict=True):
            if refusal := self.objection(site, joints, view) if solved else "out of reach":
                where = f"{np.round(view.p_target).tolist()} mm from the ball's centre"
                raise Infeasible(f"{self.name}: {where}: {refusal}. Change plan.radius_mm or plan.distance_mm.")
        return Poses(reached.joints, views)

    def plan_poses(self, site: Site) -> Poses:
        plan, steps = self.plan, np.linspace(-1, 1, _LINE_POSES)[:, None] * self.plan.radius_mm
        views = [
            self._square_on(step, name) for name, axis in zip("xy", np.eye(3), strict=False) for step in steps * axis
        ]
        views += [self._square_on(np.zeros(3), "centre")]
        views += [self._square_on(plan.radius_mm * out, "sphere") for out in spread_directions(plan.poses)]
        square_on, limits = self._reached(site, views), site.rig.robot.limits

        runs = []
        for joint, span_deg in [(-1, _TWIST_DEG), (-2, plan.turn_deg)]:
            for angle in np.radians(span_deg) * np.linspace(-1, 1, plan.axis_poses):
                joints = square_on.joints[2 * _LINE_POSES] + angle * np.eye(len(limits))[joint]
                if limits[joint, 0] <= joints[joint] <= limits[joint, 1] and not self.objection(
                    site, joints, View.at(joints)
                ):
                    runs.append(joints)
        free = plan_views(site, plan.seed)
        turns = [replace(views[2 * _LINE_POSES], feature="turn")] * len(runs)
        return Poses(np.vstack([*runs, square_on.joints, free.joints]), [*turns, *views, *free.views])

    def plan_probes(self, site: Site) -> list[Poses]:
        random, count = np.random.default_rng(1), self.workpiece.samples
        inside = unit(random.normal(size=(count, 3))) * self.plan.radius_mm * np.cbrt(random.uniform(size=(count, 1)))
        return [*super().plan_probes(site), self._reached(site, [self._square_on(point) for point in inside])]
