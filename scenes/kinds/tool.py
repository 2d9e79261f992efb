"""A tool on the flange: its tip touches a spike, or shows a marker to a stereo rig."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from scenes.kinds.workpiece import WorkpieceScene
from scenes.photography import BORDER_PX, Shoot, camera_facts, idle_at, true_optics
from scenes.planning.planner import Poses, plan_views
from scenes.planning.site import Site
from scenes.planning.views import FACING_DOWN, MOST_JOG_MM, View, leaning
from scenes.sections import RandomPlan, Target
from scenes.true_cell import TrueCell
from sim.camera import Camera, SecondCamera
from sim.errors.placement import Departures
from sim.faces import Disc
from sim.solids import SENSOR_COLOUR, TARGET_COLOUR, Solid, rod
from sim.zhang import meeting_point
from solvers.arrays import Floats, matvec, norm, unit
from solvers.cameras.facts import SecondCameraFacts
from solvers.files.settings import Section, one_of
from solvers.geometry.transforms import apply, apply_inverse, invert, transform
from solvers.handeye.subject import TOOL_AXIS, TOOL_POINT, Subject
from solvers.recordings.recording import Recording

_UP = np.array([0, 0, 1.0])
_SPIKE_MM, _JOGS, _STEEPEST_DEG = 45.0, 5, 65.0


class Tool(Section):
    """The tool. Its frame has its origin at the tip, and z pointing out of it."""

    tip_radius_mm: PositiveFloat = 5.0
    """For collisions."""
    extension_mm: PositiveFloat = 60.0
    """A sleeve of this length gives the second point, for the tool's direction."""
    payload_kg: NonNegativeFloat = 1.0
    """Mass on the flange."""


class ToolPlan(RandomPlan):
    direction_poses: Annotated[int, Field(ge=0, le=1000)] = 0
    """Further poses with the sleeve on; with any, the tool's direction is found too."""


class ToolScene(WorkpieceScene):
    tool: Tool = Tool()
    plan: ToolPlan = ToolPlan()

    @property
    def subject(self) -> Subject:
        return TOOL_AXIS if self.plan.direction_poses else TOOL_POINT

    def housing(self) -> Solid:
        return rod("tool", -120 * _UP, -0.1 * _UP, self.tool.tip_radius_mm, SENSOR_COLOUR)

    @property
    def payload_kg(self) -> float:
        return self.tool.payload_kg

    @property
    def R_target_upright(self) -> Floats:
        return FACING_DOWN

    def view_of_point(self, index: int, p_target: Floats, attitude: Floats) -> View:
        """Of the tip; beyond `plan.poses`, of the end of the sleeve."""
        if index >= self.plan.poses:
            return View(p_target, self.tool.extension_mm * _UP, attitude, "extension")
        return View(p_target, np.zeros(3), attitude, "tip" if self.plan.direction_poses else "")

    @property
    def open_poses(self) -> int:
        return self.plan.poses + self.plan.direction_poses

    def role_of(self, index: int) -> Hashable:
        return index >= self.plan.poses

    @property
    def feature_names(self) -> tuple[str, ...]:
        return ("tip", "extension") if self.plan.direction_poses else ("tip",)

    def view_at(self, site: Site, joints: Floats, feature: str) -> View:
        view = self.view_of_point(self.plan.poses * (feature == "extension"), np.zeros(3), np.eye(3))
        p_base = apply(site.T_base_mounted(joints), view.p_sensor)
        return replace(view, p_target=apply_inverse(site.furniture.T_base_target, p_base))

    def set_up_for(self, view: View) -> str:
        return "put the sleeve on" if view.feature == "extension" else ""

    def plan_poses(self, site: Site) -> Poses:
        return plan_views(site, self.plan.seed)

    def measured_frames(self, true: TrueCell, T_base_flange: Floats) -> Floats:
        """(trials, poses, 4, 4): the tool's axes at the point that each pose measures."""
        T_tool_point = transform(t=[view.p_sensor for view in true.cell.layout.plan.views])
        return T_base_flange @ true.T_flange_mounted[:, None] @ T_tool_point


class Spike(Target):
    """A spike on a post; its position is its point."""


class TouchScene(ToolScene):
    """The operator jogs the arm until the tip seems to be on the spike."""

    target: Spike = Spike()

    parts = frozenset({"aim", "touch"})

    def target_solids(self, departures: Departures) -> list[Solid]:
        return [replace(rod("spike", -_SPIKE_MM * _UP, 0 * _UP, 1.5, TARGET_COLOUR), may_be_touched=True)]

    def stand_solids(self) -> list[Solid]:
        return [rod("stand", -max(self.table_depth_mm, _SPIKE_MM + 1) * _UP, -_SPIKE_MM * _UP, 12.0, TARGET_COLOUR)]

    def propose_views(self, site: Site, index: int, random: np.random.Generator) -> list[View]:
        return [self.view_of_point(index, np.zeros(3), leaning(random, self.plan.tilt_deg, self.plan.spin_deg))]

    def obstruction(self, site: Site, joints: Floats, view: View) -> str | None:
        return "the tip is not on the spike" if norm(view.p_target) > MOST_JOG_MM else None

    def instruction(self, view: View) -> str:
        return "jog the tip onto the spike, record the pose, and jog back"

    @property
    def stand_off_mm(self) -> float:
        """Neither the tip nor the spike is where it was drawn, so the last of the way is the operator's."""
        return self.plan.margin_mm + 10.0

    def record(self, true: TrueCell) -> tuple[Recording, Floats]:
        layout = true.cell.layout
        robot, planned, arm = layout.rig.robot, layout.plan.joints, true.arm(layout.plan_program)
        miss_mm = true.disturbed("slip", true.disturbed("aim", np.zeros((true.trials, len(planned), 3))))
        aim = true.T_base_target[:, None, :3, 3] + miss_mm
        frames = robot.frames(planned)
        by_joint = robot.joint_columns(robot.twist_jacobian(frames))
        tip = apply(layout.rig.T_flange_mounted, np.array([view.p_sensor for view in layout.plan.views]))
        by_joint[:, :3] += np.cross(by_joint[:, 3:], tip[..., None], axis=1)
        # The tip must get there; the attitude stays as nearly as the joints allow.
        joints_per_mm = (
            np.linalg.pinv(by_joint * np.repeat([1.0, 0.01], 3)[:, None])[..., :3] @ frames[:, -1, :3, :3].mT
        )
        jog = np.zeros((true.trials, *planned.shape))
        for _ in range(_JOGS):
            jog += matvec(joints_per_mm, aim - self.measured_frames(true, arm.flange(jog))[..., :3, 3])
        plan = layout.plan
        return Recording(self.task, plan.ids, true.reported(planned + jog), features=plan.features), arm.flange(jog)


class MarkedTool(Tool):
    marker_radius_mm: PositiveFloat = 3.0
    """Of the bright disc on the tip."""


class Rig(Target):
    """The stereo rig looks up at this position, where its axes meet."""

    stand_height_mm: PositiveFloat = 80.0
    """From the table up to the cameras."""


class StereoPlan(ToolPlan):
    translations: NonNegativeInt = 6
    """The first poses share one attitude, as the published method needs."""
    travel_mm: NonNegativeFloat = 20.0
    """They lie up to this far from the middle of the view, along each axis; the others a quarter of that."""


class StereoScene(ToolScene):
    fidelity: Annotated[str, one_of("fidelity", lambda: ("points", "images"))] = "points"
    """Projected "points" with pixel noise, or rendered "images" through the detector."""
    sensor: Camera
    second_camera: SecondCamera
    tool: MarkedTool = MarkedTool()
    target: Rig = Rig()
    plan: StereoPlan = StereoPlan()

    parts = frozenset({"camera", "stereo"})

    @model_validator(mode="after")
    def _cameras_are_apart(self) -> Self:
        if np.hypot(*self.second_camera.xyz_mm[:2]) < 1.0:
            raise ValueError("second_camera.xyz_mm should put the cameras side by side. Give it in mm.")
        return self

    @property
    def cameras(self) -> tuple[Camera, ...]:
        return self.sensor, self.second_camera

    def idle_sources(self) -> dict[str, str]:
        return idle_at(self.fidelity, self.error_sources())

    @property
    def values_per_pose(self) -> int:
        return self.sensor.width_px * self.sensor.height_px if self.fidelity == "images" else 1

    @property
    def T_target_fixed(self) -> Floats:
        """The first camera, placed so that the two look up alike from either side."""
        T = self.second_camera.T_first_second
        z = unit(_UP + T[:3, 2])
        x = unit(np.cross(T[:3, 3], z))
        return invert(transform(np.column_stack([x, np.cross(z, x), z]), meeting_point(T)))

    @property
    def _T_target_cameras(self) -> Floats:
        return self.T_target_fixed @ np.array([np.eye(4), self.second_camera.T_first_second])

    @property
    def table_depth_mm(self) -> float:
        return float(self.target.stand_height_mm - self._T_target_cameras[:, 2, 3].min())

    def target_solids(self, departures: Departures) -> list[Solid]:
        housings = (camera.housing().placed(T) for camera, T in zip(self.cameras, self._T_target_cameras, strict=True))
        return [replace(housing, colour=TARGET_COLOUR) for housing in housings]

    def stand_solids(self) -> list[Solid]:
        heads = [solid.T_parent_solid[:3, 3] for solid in self.target_solids(Departures.none(1))]
        return [rod("stand", np.r_[head[:2], -self.table_depth_mm], head, 8.0) for head in heads]

    def sight(self, T_base_mounted: Floats, T_base_target: Floats) -> Floats:
        return np.vstack([T_base_mounted[:3, 3], (T_base_target @ self._T_target_cameras)[:, :3, 3]])

    def obstruction(self, site: Site, joints: Floats, view: View) -> str | None:
        T_base_point = site.T_base_mounted(joints) @ transform(t=view.p_sensor)
        rim = apply(T_base_point, 1.5 * self.tool.marker_radius_mm * np.vstack([np.eye(2, 3), -np.eye(2, 3)]))
        for camera, T in zip(self.cameras, site.furniture.T_base_target @ self._T_target_cameras, strict=True):
            towards = apply_inverse(T_base_point, T[:3, 3])
            if towards[2] < norm(towards) * np.cos(np.radians(_STEEPEST_DEG)):
                return "the marker is turned away from a camera"
            if np.isnan(camera.pixels(camera.lens, apply_inverse(T, rim), 2 * BORDER_PX)).any():
                return "the marker is out of a camera's view"
            if hider := site.hider(joints, T[:3, 3], rim):
                return f"the marker is hidden by the {hider}"
        return None

    def role_of(self, index: int) -> tuple[bool, bool]:
        """Whether it is of the sleeve, and whether it is one of the translations."""
        return index >= self.plan.poses, index < min(self.plan.translations, self.plan.poses)

    def propose_views(self, site: Site, index: int, random: np.random.Generator) -> list[View]:
        plan = self.plan
        place, attitude = plan.travel_mm * random.uniform(-1, 1, 3), leaning(random, plan.tilt_deg, plan.spin_deg)
        if self.role_of(index)[1]:
            return [self.view_of_point(index, place, np.eye(3))]
        return [self.view_of_point(index, place / 4, attitude)]

    def shoot(self, true: TrueCell, T_base_flange: Floats) -> tuple[Shoot, Disc]:
        optics, T_base_face = (
            true_optics(true, self.cameras),
            self.measured_frames(true, T_base_flange) @ transform(FACING_DOWN),
        )
        T_base_camera = (true.T_base_fixed[:, None] @ optics.T_first_camera)[:, None].repeat(T_base_face.shape[1], 1)
        fixtures = true.cell.layout.furniture.fixtures
        return Shoot(true, optics, T_base_camera, T_base_face, fixtures), Disc(self.tool.marker_radius_mm)

    def record(self, true: TrueCell) -> tuple[Recording, Floats]:
        plan, T_base_flange = true.cell.layout.plan, true.arm(true.cell.layout.plan_program).flange()
        (shoot, disc), (first, second) = self.shoot(true, T_base_flange), camera_facts(self.cameras, self.errors)
        assert isinstance(second, SecondCameraFacts)
        arm = true.reported(plan.joints)
        recording = Recording(self.task, plan.ids, arm, features=plan.features, camera=first, second_camera=second)
        if self.fidelity == "images":
            return replace(recording, images=shoot.images(disc, 0), second_images=shoot.images(disc, 1)), T_base_flange
        pixels = shoot.pixels(np.zeros((*T_base_flange.shape[:2], 1, 3)))
        return replace(recording, markers=pixels[..., 0, :]), T_base_flange
