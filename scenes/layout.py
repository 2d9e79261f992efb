"""All of a cell that does not depend on its errors: the rig, the furniture and the programs."""

import json
from dataclasses import dataclass

from scenes.furniture import Furniture
from scenes.planning.placement import place_target
from scenes.planning.planner import Poses, plan_calibration, plan_workpiece
from scenes.rig import Rig, build_rig
from scenes.scene import Scene
from sim.bullet.world import World, rated_loads
from sim.errors.arm import Program


@dataclass(frozen=True, eq=False)
class Layout:
    rig: Rig
    furniture: Furniture
    plan: Poses
    plan_program: Program
    workpiece: Poses
    workpiece_program: Program


def layout_key(scene: Scene) -> str:
    """Equal for scenes that have the same layout."""
    return json.dumps(
        scene.model_dump(mode="json", exclude={"errors": True, "sweep": True, "robot": {"faulty_joints"}})
    )


def lay_out(scene: Scene) -> Layout:
    rig = build_rig(scene)
    rated = rated_loads(rig.robot, rig.bodies[:-1])
    with World(rig.robot, rig.bodies) as world:
        placement = place_target(scene, rig, world)
        plan = plan_calibration(scene, rig, placement, world)
        workpiece = plan_workpiece(scene, rig, placement)
        programs = [Program(poses.joints, world.gravity_torques(poses.joints) / rated) for poses in (plan, workpiece)]
    return Layout(rig, placement.furniture, plan, programs[0], workpiece, programs[1])
