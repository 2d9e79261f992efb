"""All of a cell that does not depend on its errors: the rig, the furniture and the programs."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from scenes.furniture import Furniture
from scenes.planning.planner import Poses
from scenes.planning.site import Site
from scenes.rig import Rig, build_rig
from scenes.scene import Scene
from sim.bullet.world import World
from sim.errors.arm import Program
from solvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class Layout:
    rig: Rig
    furniture: Furniture
    home: Floats
    plan: Poses
    plan_program: Program
    probes: list[tuple[Poses, Program]]

    @contextmanager
    def site(self) -> Iterator[Site]:
        """To plan further poses in the same cell."""
        with World(self.rig.robot, self.rig.bodies) as world:
            yield Site(self.rig, self.furniture, self.home, world)


def layout_key(scene: Scene) -> str:
    """Equal for scenes that have the same layout."""
    return json.dumps(
        scene.model_dump(
            mode="json", exclude={"errors": True, "sweep": True, "fidelity": True, "robot": {"faulty_joints", "fit"}}
        )
    )


def lay_out(scene: Scene) -> Layout:
    rig = build_rig(scene)
    with World(rig.robot, rig.bodies) as world:
        site = scene.place(rig, world)
        plan = scene.plan_poses(site)
        probes = [(poses, world.program(poses.joints)) for poses in scene.plan_probes(site)]
        return Layout(rig, site.furniture, site.home, plan, world.program(plan.joints), probes)
