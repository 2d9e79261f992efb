"""A cell as drawn, for people to look at."""

import os
import sys

import numpy as np

from scenes.layout import Layout
from sim.bullet.picture import render_png, show_poses
from sim.bullet.world import World
from sim.solids import ball
from solvers.arrays import Floats
from solvers.geometry.transforms import apply
from solvers.messages import InputError


def _mounted_poses(layout: Layout) -> Floats:
    return layout.rig.robot.flange(layout.plan.joints) @ layout.rig.T_flange_mounted


def _sights(layout: Layout) -> list[Floats]:
    return [layout.furniture.scene.sight(T, layout.furniture.T_base_target) for T in _mounted_poses(layout)]


def _housings(layout: Layout) -> Floats:
    return apply(_mounted_poses(layout), layout.furniture.scene.housing().T_parent_solid[:3, 3])


def _in_view(layout: Layout, pose: int) -> Floats:
    joints = layout.rig.robot.frames(layout.plan.joints[pose])[:, :3, 3]
    target = layout.furniture.T_base_target[:3, 3]
    return np.vstack([np.zeros(3), joints, _housings(layout), target * [1.2, 1.2, 0], target])


def cell_png(layout: Layout, pose: int = 0) -> bytes:
    """The arm at one pose with its beam or view; a dot marks what it carries at each other pose."""
    dots = [ball("pose", window, 7.0, (0.15, 0.25, 0.5)) for window in np.delete(_housings(layout), pose, axis=0)[:200]]
    with World(layout.rig.robot, layout.rig.bodies) as world:
        world.furnish([*layout.furniture.as_drawn(layout.plan.settings[pose]), *dots])
        world.move(layout.plan.joints[pose])
        return render_png(world, _sights(layout)[pose], _in_view(layout, pose))


def show_cell(layout: Layout) -> None:
    """Step through the plan in PyBullet's window until it is closed."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("there is no display to open a window on. Use --png FILE for a picture.")
    with World(layout.rig.robot, layout.rig.bodies, window=True) as world:
        show_poses(
            world,
            zip(layout.plan.joints, _sights(layout), map(layout.furniture.as_drawn, layout.plan.settings), strict=True),
            _in_view(layout, 0),
        )
