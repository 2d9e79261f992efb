"""Random plans under a scene's rules."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scenes.planning.site import Site
from scenes.planning.views import View
from solvers.arrays import Floats
from solvers.messages import InputError

_MOST_TRIES = 150

# A try at the next poses, from the given number on. They are kept only if all can be used.
Propose = Callable[[int, np.random.Generator], list[View]]
# Why these joint values will not do for this view, or None.
Objection = Callable[[Floats, View], str | None]


@dataclass(frozen=True)
class Poses:
    """`joints` (poses, n), and the view that each fulfils where it was planned from one."""

    joints: Floats
    views: list[View]

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(str(pose + 1) for pose in range(len(self.joints)))

    @property
    def features(self) -> tuple[str, ...] | None:
        features = tuple(view.feature for view in self.views)
        return features if any(features) else None

    @property
    def settings(self) -> list[int]:
        return [view.setting for view in self.views] or [0] * len(self.joints)


def fill(
    site: Site, count: int, seed: list[int], propose: Propose, objection: Objection, wanted: str, mend: str
) -> Poses:
    """Each place in the plan has its own random numbers, so that a longer plan begins with a shorter one.

    `wanted` and `mend` word the InputError raised when no poses can be found.
    """
    generators, index = {}, 0
    while index < count:
        generators[index] = np.random.default_rng([*seed, index])
        index += len(propose(index, np.random.default_rng(0)))
    accepted: dict[int, Poses] = {}
    refusals: Counter[str] = Counter()
    for _ in range(_MOST_TRIES):
        tries = {index: propose(index, random) for index, random in generators.items() if index not in accepted}
        reached = site.reach([view for views in tries.values() for view in views])
        start = 0
        for index, views in tries.items():
            rows = slice(start, start + len(views))
            start = rows.stop
            objections = map(objection, reached.joints[rows], views)
            if refusal := next(filter(None, objections), None) if reached.solved[rows].all() else "out of reach":
                refusals[refusal] += 1
            else:
                accepted[index] = Poses(reached.joints[rows], views)
        if len(accepted) == len(generators):
            parts = [accepted[index] for index in generators]
            views = [view for part in parts for view in part.views]
            return Poses(np.vstack([part.joints for part in parts])[:count], views[:count])
        if not accepted and refusals.total() > 4 * _MOST_TRIES:
            break
    raise _none_found(site, wanted, refusals, mend)


def _none_found(site: Site, wanted: str, refusals: Counter[str], mend: str) -> InputError:
    reasons = "; ".join(f"{reason} ({count / refusals.total():.0%})" for reason, count in refusals.most_common(3))
    name = site.furniture.scene.name
    return InputError(f"{name}: found no {wanted}. Of {refusals.total()} tries refused: {reasons}. {mend}")


def plan_over_workpiece(site: Site, count: int, stream: int, propose: Propose) -> Poses:
    """Poses that need only be within reach, since the target is taken away before they are used."""
    mend = "Move the target, or make workpiece.size_mm smaller."
    return fill(site, count, [stream], propose, lambda *_: None, "poses over the workpiece", mend)


def plan_views(site: Site, count: int, seed: int, propose: Propose, objection: Objection) -> Poses:
    """Calibration poses."""
    if not count:
        return Poses(np.zeros((0, site.rig.robot.joint_count)), [])
    mend = "Move the target or the fixture, or change the mounting or the plan."
    return fill(site, count, [0, seed], propose, objection, "usable plan", mend)


def plan_joints(
    site: Site, count: int, seed: list[int], share: float, objection: Callable[[Floats], str | None]
) -> Poses:
    """Poses anywhere in the middle `share` of the joints' ranges, with the flange above the base."""
    robot, poses = site.rig.robot, []
    for index in range(count):
        refusals: Counter[str] = Counter()
        tries = robot.limits.mean(1) + share * robot.spans * np.random.default_rng([*seed, index]).uniform(
            -0.5, 0.5, (_MOST_TRIES, robot.joint_count)
        )
        for joints in tries:
            if not (refusal := objection(joints) if site.T_base_mounted(joints)[2, 3] > 0 else "under the floor"):
                poses.append(joints)
                break
            refusals[refusal] += 1
        else:
            raise _none_found(site, "poses in the workspace", refusals, "Move the fixtures or the target.")
    return Poses(np.array(poses), [])
