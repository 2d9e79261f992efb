"""Where to put the target, and the posture from which the arm approaches it."""

import numpy as np

from scenes.furniture import Furniture, cell_solids, target_frame
from scenes.planning.planner import Infeasible
from scenes.planning.reaching import reach
from scenes.planning.site import Site
from scenes.planning.views import View, leaning
from scenes.rig import Rig
from scenes.scene import Scene
from sim.bullet.world import World
from solvers.arrays import Floats, norm
from solvers.geometry.transforms import apply

_PROBES, _SEEDS, _POSTURES = 16, 16, 3
_GOOD_SHARE = 0.9


def _candidate_positions(scene: Scene, rig: Rig) -> Floats:
    """In the cell's frame, best liked first: in front, at a little over half the reach, and low."""
    if scene.target.position_mm is not None:
        return np.array([scene.target.position_mm])
    robot = rig.robot
    middle = (robot.flange(robot.limits.mean(1)) @ rig.T_flange_mounted)[:3, 3]
    low = scene.table_depth_mm + 60.0
    # From a wall or the ceiling, the arm needs room between its base and the target.
    shares = (0.05, 0.2, 0.4, -0.15, -0.4) if rig.T_cell_base[2, 2] > 0.7 else (1.2, 0.9, 0.6, 1.5, 0.3)
    heights = [low + share * robot.reach_mm for share in shares]
    ahead = [[share * robot.reach_mm, 0, z] for z in heights for share in (0.6, 0.7, 0.5, 0.8, 0.4, 0.9)]
    aside = 0.6 * robot.reach_mm
    around = [[x, y, z] for z in heights for x, y in [(0, aside), (0, -aside), (-aside, 0)]]
    positions = [*ahead, *around, middle] if robot.joint_count >= 6 else [middle, *ahead, *around]
    return np.round(apply(rig.T_cell_base, np.round(np.array(positions, dtype=float), -1)), 6)


def _postures(rig: Rig, T_base_target: Floats, views: list[View]) -> Floats:
    """A few solutions for the first view that has any; elbow up and far from the limits come first."""
    robot = rig.robot
    middle, span = robot.limits.mean(1), np.ptp(robot.limits, axis=1)
    seeds = np.vstack([middle, middle + 0.6 * (robot.spread_joints(_SEEDS - 1) - middle)])
    for view in views:
        reached = reach(rig, [view], T_base_target, seeds)
        if reached.solved.any():
            break
    joints = reached.joints[reached.solved]
    joints = np.where(robot.prismatic, joints, joints - 2 * np.pi * np.round((joints - middle) / (2 * np.pi)))
    height = robot.frames(joints)[:, :, 2, 3].mean(-1) / robot.reach_mm
    joints = joints[np.argsort(np.round(norm((joints - middle) / span) - 10 * height, 6), kind="stable")]
    _, first = np.unique(np.round(joints, 2) + 0.0, axis=0, return_index=True)
    return joints[np.sort(first)[:_POSTURES]]


def place_target(scene: Scene, rig: Rig, world: World) -> Site:
    """The first candidate from which nearly all of a fixed set of views can be taken, or else the best."""
    random = np.random.default_rng(0)
    upright = View(np.zeros(3), scene.spot_in_view(np.random.default_rng(0), 0.0), np.eye(3))
    probes = [View(np.zeros(3), scene.spot_in_view(random, 0.6), leaning(random, 45, 90)) for _ in range(_PROBES)]
    fixtures = cell_solids(scene)
    best, best_share = None, -1.0
    for position_mm in _candidate_positions(scene, rig):
        furniture = Furniture(scene, target_frame(scene, position_mm), fixtures)
        for home in _postures(
            rig, furniture.T_base_target, [upright, *probes[: 8 * (scene.target.position_mm is not None)]]
        ):
            world.furnish(furniture.as_drawn())
            if scene.target.position_mm is None and world.is_in_the_base(furniture.as_drawn()[0]):
                break
            reached = reach(rig, probes, furniture.T_base_target, home)
            share = sum(world.collision(joints, 10.0) is None for joints in reached.joints[reached.solved]) / _PROBES
            if share >= _GOOD_SHARE:
                return Site(rig, furniture, home, world)
            if share > best_share:
                best, best_share = Site(rig, furniture, home, world), share
    if best is None:
        where = "anywhere near it" if scene.target.position_mm is None else f"at {list(scene.target.position_mm)} mm"
        raise Infeasible(
            f"{scene.name}: target.position_mm: {rig.robot.name} (reach {rig.robot.reach_mm:.0f} mm) cannot bring the "
            f"{scene.housing().name} over a target {where}: it is out of reach. Move the target, or check the "
            "robot's units and the mounting."
        )
    return best
