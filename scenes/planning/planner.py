"""Random plans under a scene's rules."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scenes.planning.placement import Placement
from scenes.planning.reaching import reach
from scenes.planning.views import View, leaning, spot_in_view
from scenes.rig import Rig
from scenes.scene import Scene
from sim.bullet.world import World
from sim.errors.placement import Departures
from sim.profiler import trace
from sim.solids import Solid
from solvers.arrays import Floats
from solvers.geometry.transforms import apply
from solvers.messages import InputError

_MOST_TRIES = 150
_LEAST_POINTS = 20
_LEAST_SHARE_SEEN = 0.7

Propose = Callable[[int, np.random.Generator], list[View]]
Object = Callable[[Floats], str | None]


@dataclass(frozen=True)
class Poses:
    """`joints` (poses, n) and the view that each fulfils."""

    joints: Floats
    views: list[View]


def _fill(
    count: int, seed: list[int], propose: Propose, object_to: Object, rig: Rig, placement: Placement
) -> Poses | Counter[str]:
    """Poses, or why tries were refused. Each place in the plan has its own random numbers, so that a
    longer plan begins with the poses of a shorter one."""
    generators, size, index = {}, {}, 0
    while index < count:
        generators[index] = np.random.default_rng([*seed, index])
        size[index] = len(propose(index, np.random.default_rng(0)))
        index += size[index]
    accepted: dict[int, Poses] = {}
    refusals: Counter[str] = Counter()
    for _ in range(_MOST_TRIES):
        tries = {index: propose(index, random) for index, random in generators.items() if index not in accepted}
        reached = reach(
            rig,
            [view for views in tries.values() for view in views],
            placement.furniture.T_base_target,
            placement.home,
        )
        start = 0
        for index, views in tries.items():
            rows = slice(start, start + len(views))
            start = rows.stop
            objections = (object_to(joints) for joints in reached.joints[rows])
            refusal = next(filter(None, objections), None) if reached.solved[rows].all() else "out of reach"
            if refusal:
                refusals[refusal] += 1
            else:
                accepted[index] = Poses(reached.joints[rows], views)
        if len(accepted) == len(generators):
            parts = [accepted[index] for index in generators]
            return Poses(
                np.vstack([part.joints for part in parts])[:count],
                [view for part in parts for view in part.views][:count],
            )
        if not accepted and refusals.total() > 4 * _MOST_TRIES:
            break
    return refusals


def _sight_objection(scene: Scene, rig: Rig, placement: Placement, world: World, joints: Floats) -> str | None:
    sensor, T_base_sensor = scene.sensor, rig.robot.flange(joints) @ rig.T_flange_sensor
    target, others = placement.furniture.in_view(Departures.none(1))

    def points_on_target(solids: list[Solid]) -> Floats:
        returns = trace(sensor, solids, T_base_sensor[None, None])
        profile = returns.profiles()
        points = np.stack([profile.x_mm, 0 * profile.x_mm, profile.z_mm], axis=-1)
        return points[np.isfinite(profile.z_mm) & (returns.solid < len(target))]

    unobstructed, seen = points_on_target(target), points_on_target([*target, *others])
    if len(unobstructed) < _LEAST_POINTS:
        return f"the target returns fewer than {_LEAST_POINTS} points"
    if len(seen) < _LEAST_SHARE_SEEN * len(unobstructed):
        return "the target is hidden by a fixture"
    spots = apply(T_base_sensor, seen[:: max(len(seen) // 12, 1)])
    eyes = apply(T_base_sensor, np.array([[0, 0, sensor.window_z_mm], sensor.receiver_mm]))
    return (
        "the target is hidden by the arm"
        if any(world.hidden_by_arm(joints, eye, spots).any() for eye in eyes)
        else None
    )


def _or_explain(poses: Poses | Counter[str], scene: Scene, what: str, mend: str) -> Poses:
    if isinstance(poses, Poses):
        return poses
    reasons = "; ".join(f"{reason} ({count / poses.total():.0%})" for reason, count in poses.most_common(3))
    raise InputError(f"{scene.name}: found no {what}. Of {poses.total()} poses refused: {reasons}. {mend}")


def plan_calibration(scene: Scene, rig: Rig, placement: Placement, world: World) -> Poses:
    """Poses that are reachable, clear of everything, and see the target, all as drawn."""
    world.furnish(placement.furniture.as_drawn)

    def object_to(joints: Floats) -> str | None:
        return world.collision(joints, scene.plan.margin_mm) or _sight_objection(scene, rig, placement, world, joints)

    poses = _fill(scene.plan.poses, [0, scene.plan.seed], scene.propose_views, object_to, rig, placement)
    return _or_explain(
        poses, scene, "usable plan", "Move the target or the fixture, or change the mounting or the plan."
    )


def plan_workpiece(scene: Scene, rig: Rig, placement: Placement) -> Poses:
    """One reachable pose for each of some points around the target, whatever the calibration plan is."""

    def propose(_: int, random: np.random.Generator) -> list[View]:
        point = random.uniform(-0.5, 0.5, 3) * scene.workpiece.size_mm
        return [View(point, spot_in_view(random, scene.sensor, 0.7), leaning(random, 30, 90))]

    poses = _fill(scene.workpiece.samples, [1], propose, lambda _: None, rig, placement)
    return _or_explain(poses, scene, "poses over the workpiece", "Move the target, or make workpiece.size_mm smaller.")
