"""The robot and what it carries, as drawn."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenes.furniture import fixture_solid
from scenes.plausibility import check_sizes
from scenes.scene import Scene
from sim.bodies import Body, stand_in_bodies, urdf_bodies, urdf_fixtures, with_masses
from sim.bullet.world import World
from sim.solids import Solid, rod
from solvers.arms.catalog import is_urdf_name, load_robot, load_urdf
from solvers.arms.dh import robot_from_dh
from solvers.arms.frames import TOOL_LINK
from solvers.arms.robot import Robot
from solvers.arrays import Floats, norm, unit
from solvers.geometry.transforms import apply_inverse, frame_with_z, from_xyz_rpy, invert, transform
from solvers.messages import InputError

_BRACKET_MM = 20.0
# Cosines below which two axes lie across each other, and above which they lie along each other.
_ACROSS, _ALONG = 0.3, 0.8


@dataclass(frozen=True, eq=False)
class Rig:
    """`bodies` are the base, one for each joint, and last what is mounted, in the flange's frame. `tools` are
    those of its solids that can hide the target. `fixtures` are the links of its URDF that stand apart from the arm."""

    robot: Robot
    bodies: list[Body]
    T_flange_mounted: Floats
    R_target_upright: Floats
    T_cell_base: Floats
    tools: list[Solid]
    warnings: list[str]
    fixtures: list[Solid]

    def world(self, *, window: bool = False) -> World:
        return World(self.robot, self.bodies, self.T_cell_base, window=window)


def _load_arm(scene: Scene) -> tuple[Robot, list[Body], list[Solid], list[str]]:
    """The robot, its bodies, whatever else its URDF puts in the cell, and warnings."""
    model = scene.robot.model
    if isinstance(model, str) and is_urdf_name(model):
        urdf = load_urdf(Path(model), scene.robot.flange_link)
        (bodies, of_bodies), (fixtures, of_fixtures) = urdf_bodies(urdf), urdf_fixtures(urdf)
        return urdf.robot, bodies, fixtures, [*of_bodies, *of_fixtures]
    if scene.robot.flange_link not in (None, TOOL_LINK):
        raise InputError(
            f"is no URDF, so it has no link '{scene.robot.flange_link}', and its flange is the zero tool. "
            "Remove robot.flange_link, or give a URDF."
        )
    robot = load_robot(model) if isinstance(model, str) else robot_from_dh("DH table", model)
    return robot, stand_in_bodies(robot), [], []


def _turn_outwards(robot: Robot) -> Floats | None:
    """The turn that takes the flange's z out of the arm, if it is x or y that points out."""
    T_flange_tool = invert(robot.ends.flange.to_controller)
    if abs(T_flange_tool[2, 2]) < _ACROSS:
        return transform(T_flange_tool[:3, :3])
    frames = robot.frames(np.zeros(robot.joint_count))
    last_axis = frames[-2, :3, 2] @ frames[-1, :3, :3]
    # From the nearest joint that does not lie at the flange, in the flange's frame.
    offsets = -apply_inverse(frames[-1], frames[-2::-1, :3, 3])
    outwards = next((unit(offset) for offset in offsets if norm(offset) > 1.0), last_axis)
    axis = np.eye(3)[np.abs(outwards).argmax()]
    if robot.prismatic[-1] or abs(last_axis[2]) > _ACROSS or abs(outwards[2]) > _ACROSS:
        return None
    return transform(frame_with_z(axis * np.sign(outwards @ axis)))


def _drawn_mounting(scene: Scene, robot: Robot) -> tuple[Floats, list[str]]:
    """T_flange_mounted, and a warning if it is drawn along a z of the flange that points sideways."""
    T_flange_drawn = from_xyz_rpy(scene.mounting.xyz_mm or (0, 0, 0), np.radians(scene.mounting.rpy_deg))
    T, turn, warnings = T_flange_drawn @ scene.T_drawn_mounted, _turn_outwards(robot), []
    housing = scene.housing()
    if abs(T_flange_drawn[2, 2]) < _ALONG:  # whoever turned it has seen the flange's axes
        turn = None
    if turn is not None:
        outwards = "xyz"[np.abs(turn[:3, 2]).argmax()]
        cause = f"The flange '{robot.ends.flange.link or TOOL_LINK}' has its {outwards} axis, not z, out of the arm"
        effect = "was turned to face outwards" if scene.mounting.xyz_mm is None else "faces sideways"
        warnings.append(f"{cause}, so the {housing.name} {effect}. Check xyz_mm and rpy_deg under [mounting].")
    if scene.mounting.xyz_mm is not None:
        return T, warnings
    half_height_mm = np.abs(T[2, :3]) @ housing.half_size_mm
    T[:3, 3] = np.array([0, 0, _BRACKET_MM + half_height_mm]) - T[:3, :3] @ housing.T_parent_solid[:3, 3]
    if turn is not None:
        return turn @ T, warnings
    last_link = robot.links[-1]
    z_points_inwards = last_link[:3, 2] @ last_link[:3, 3] < -1.0
    return from_xyz_rpy((0, 0, 0), (np.pi, 0, 0)) @ T if z_points_inwards else T, warnings


def build_rig(scene: Scene) -> Rig:
    try:
        robot, bodies, fixtures, warnings = _load_arm(scene)
    except InputError as error:
        raise InputError(f"{scene.name}: robot.model: {error}") from None
    of_sizes = check_sizes(scene, robot, bodies)
    T_flange_mounted, of_mounting = _drawn_mounting(scene, robot)
    warnings = [*of_sizes, *warnings, *of_mounting]
    housing = scene.housing().placed(T_flange_mounted)
    centre_mm = housing.T_parent_solid[:3, 3]
    bracket = [rod(housing.name, np.zeros(3), centre_mm, 12.0)] if norm(centre_mm) > 1.0 else []
    riders = [(fixture, fixture_solid(fixture)) for fixture in scene.fixtures if fixture.is_on_flange]
    tools, own = ([solid for fixture, solid in riders if fixture.kind == kind] for kind in ("tool", "sensor"))
    masses = [(fixture.mass_kg, solid.corners_mm.mean(0)) for fixture, solid in riders]
    mounted = with_masses([*(own or [housing, *bracket]), *tools], [(scene.payload_kg or 1e-9, centre_mm), *masses])
    T_cell_base = scene.robot.T_cell_base
    return Rig(
        robot, [*bodies, mounted], T_flange_mounted, scene.R_target_upright, T_cell_base, tools, warnings, fixtures
    )
