"""The nominal cell in a picture, or in a window."""

import os
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np

from scenes.parts.assembly import parts_of
from scenes.planning.paths import Paths
from scenes.planning.route import Waypoint, execute, route_of
from scenes.planning.site import Layout, PlanningScene
from sim.bodies import Body, fixture_visuals, with_visuals
from sim.bullet.picture import Viewpoint, fan_in_window
from sim.bullet.world import World
from sim.solids import Solid, ball
from solvers.arms.urdf import read_urdf
from solvers.arrays import Floats
from solvers.geometry.transforms import apply, apply_inverse
from solvers.messages import InputError


def visuals_of(layout: Layout) -> tuple[list[Body], dict[Solid, list[Solid]]]:
    """The arm's bodies with its URDF's visual meshes, and the visuals that stand for fixtures of that URDF.

    They are loaded here, so that no trial waits for them.
    """
    rig, source = layout.rig, layout.rig.robot.source
    if source is None:
        return rig.bodies, {}
    urdf = read_urdf(Path(str(layout.rules.scene.robot.model)), source.flange_link, source.text)
    return with_visuals(urdf, rig.bodies), fixture_visuals(urdf, rig.fixtures)


def _pictured_world(layout: Layout, setting: int | None = None, *, window: bool = False) -> World:
    bodies, visuals = visuals_of(layout)
    world = replace(layout.rig, bodies=bodies).world(setting, window=window)
    world.visuals = visuals
    return world


def _mounted_poses(layout: Layout) -> Floats:
    return layout.rig.robot.flange(layout.plan.joints) @ layout.rig.T_flange_mounted


def sights_of(layout: Layout) -> list[Floats]:
    """The beam or the view at each pose, as a fan of triangles (k, 3) in the base frame."""
    procedure, T_base_fixed = parts_of(layout.rules.scene).procedure, layout.static.T_base_fixed
    return [procedure.sight(*procedure.mounting.sensor_and_target(T, T_base_fixed)) for T in _mounted_poses(layout)]


def _housings(layout: Layout) -> Floats:
    return apply(_mounted_poses(layout), layout.rig.payload.housing.T_parent_solid[:3, 3])


def points_in_view(layout: Layout, poses: Sequence[int]) -> Floats:
    """Points (k, 3) of the base frame that a picture of these poses must hold. The last is the station."""
    joints = layout.rig.robot.frames(layout.plan.joints[list(poses)])[..., :3, 3].reshape(-1, 3)
    target, T_cell_base = layout.static.T_base_station[:3, 3], layout.rig.T_cell_base
    beyond = apply_inverse(T_cell_base, apply(T_cell_base, 1.2 * target) * [1, 1, 0])
    return np.vstack([np.zeros(3), joints, _housings(layout), beyond, target])


def cell_png(layout: Layout, pose: int = 0) -> bytes:
    """A picture of the arm at one pose, with the beam or view. A dot marks its payload at each other pose."""
    dots = [ball("pose", window, 7.0, (0.15, 0.25, 0.5)) for window in np.delete(_housings(layout), pose, axis=0)[:200]]
    with _pictured_world(layout, layout.plan.settings[pose]) as world:
        world.furnish([*layout.static.shown(layout.plan.settings[pose]), *dots])
        world.move(layout.plan.joints[pose])
        picture = Viewpoint(world, points_in_view(layout, [pose])).picture(sights_of(layout)[pose], (960, 640), 2)
    buffer = BytesIO()
    picture.save(buffer, "PNG", optimize=True)
    return buffer.getvalue()


def _play(site: PlanningScene, waypoints: Sequence[Waypoint], sights: list[Floats]) -> None:
    """Run the route once, at its true speed."""
    start_s = time.monotonic()

    def keep_time(now_s: float, _: Floats) -> None:
        time.sleep(max(start_s + now_s - time.monotonic(), 0.0))

    def show_measurement(waypoint: Waypoint) -> None:
        with fan_in_window(site.world, sights[waypoint.pose]):
            time.sleep(site.scene.motion.dwell_s)

    execute(site, waypoints, keep_time, show_measurement, is_shown=True)


def show_cell(layout: Layout) -> None:
    """Run the plan in PyBullet's window, over and over until it is closed."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("there is no display to open a window on. Use --html FILE for a 3-D page, or --png FILE.")
    with layout.site() as site:
        waypoints = route_of(Paths(site), layout.plan).waypoints
    with _pictured_world(layout, window=True) as world:
        try:
            Viewpoint(world, points_in_view(layout, range(len(layout.plan.views)))).point_the_window()
            while True:
                _play(replace(site, world=world), waypoints, sights_of(layout))
        except Exception:
            if world.client.isConnected():  # closing the window shows up as a failed call
                raise
