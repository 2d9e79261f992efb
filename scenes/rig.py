"""The robot and what it carries, as drawn."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenes.furniture import fixture_solid
from scenes.scene import Scene
from sim.bodies import Body, stand_in_bodies, urdf_bodies, with_masses
from sim.bullet.world import World
from sim.solids import Solid, rod
from solvers.arms.catalog import is_urdf_name, load_robot
from solvers.arms.dh import robot_from_dh
from solvers.arms.robot import Robot
from solvers.arms.urdf import read_urdf
from solvers.arrays import Floats, norm
from solvers.geometry.transforms import from_xyz_rpy
from solvers.messages import InputError

_BRACKET_MM = 20.0


@dataclass(frozen=True, eq=False)
class Rig:
    """`bodies` are the base, one for each joint, and last what is mounted, in the flange's frame. `tools` are
    those of its solids that can hide the target."""

    robot: Robot
    bodies: list[Body]
    T_flange_mounted: Floats
    R_target_upright: Floats
    T_cell_base: Floats
    tools: list[Solid]
    warnings: list[str]

    def world(self, *, window: bool = False) -> World:
        return World(self.robot, self.bodies, self.T_cell_base, window=window)


def _load_arm(scene: Scene) -> tuple[Robot, list[Body], list[str]]:
    model = scene.robot.model
    if isinstance(model, str) and is_urdf_name(model):
        urdf = read_urdf(Path(model), scene.robot.flange_link)
        return urdf.robot, *urdf_bodies(urdf)
    robot = load_robot(model) if isinstance(model, str) else robot_from_dh("DH table", model)
    return robot, stand_in_bodies(robot), []


def _drawn_mounting(scene: Scene, robot: Robot) -> Floats:
    T = from_xyz_rpy(scene.mounting.xyz_mm or (0, 0, 0), np.radians(scene.mounting.rpy_deg)) @ scene.T_drawn_mounted
    if scene.mounting.xyz_mm is not None:
        return T
    housing = scene.housing()
    half_height_mm = np.abs(T[2, :3]) @ housing.half_size_mm
    T[:3, 3] = np.array([0, 0, _BRACKET_MM + half_height_mm]) - T[:3, :3] @ housing.T_parent_solid[:3, 3]
    last_link = robot.links[-1]
    z_points_inwards = last_link[:3, 2] @ last_link[:3, 3] < -1.0
    return from_xyz_rpy((0, 0, 0), (np.pi, 0, 0)) @ T if z_points_inwards else T


def build_rig(scene: Scene) -> Rig:
    try:
        robot, bodies, warnings = _load_arm(scene)
    except InputError as error:
        raise InputError(f"{scene.name}: robot.model: {error}") from None
    T_flange_mounted = _drawn_mounting(scene, robot)
    housing = scene.housing().placed(T_flange_mounted)
    centre_mm = housing.T_parent_solid[:3, 3]
    bracket = [rod(housing.name, np.zeros(3), centre_mm, 12.0)] if norm(centre_mm) > 1.0 else []
    riders = [(fixture, fixture_solid(fixture)) for fixture in scene.fixtures if fixture.is_on_flange]
    tools, own = ([solid for fixture, solid in riders if fixture.kind == kind] for kind in ("tool", "sensor"))
    masses = [(fixture.mass_kg, solid.corners_mm.mean(0)) for fixture, solid in riders]
    mounted = with_masses([*(own or [housing, *bracket]), *tools], [(scene.payload_kg or 1e-9, centre_mm), *masses])
    T_cell_base = scene.robot.T_cell_base
    return Rig(robot, [*bodies, mounted], T_flange_mounted, scene.R_target_upright, T_cell_base, tools, warnings)
