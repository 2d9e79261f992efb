"""A plan that the user brings, checked pose by pose."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scenes.planning.planner import Infeasible, Poses
from scenes.planning.reaching import singularity
from scenes.planning.site import Site
from solvers.arms.controllers import controller_of
from solvers.arms.inverse import inverse_kinematics
from solvers.arrays import Floats, norm
from solvers.files.tables import read_table
from solvers.geometry.conventions import MATRIX
from solvers.geometry.transforms import step_between
from solvers.messages import InputError, InputWarning, listed, unknown_name
from solvers.recordings.manifest import JointSource, PoseSource
from solvers.recordings.poses import read_joints, read_poses
from solvers.recordings.rows import Rows

_SEEDS, _MOST_POSES = 24, 2000
# An arm of fewer than six joints must come this near a pose's attitude.
_MOST_TURN_RAD = np.radians(0.1)


@dataclass(frozen=True)
class Brought:
    """`ids` are the file's own, and `objections` say why each pose will not do, or are None."""

    poses: Poses
    ids: list[str]
    objections: list[str | None]


def _joints_for(site: Site, T_base_flange: Floats) -> Floats:
    """The solution nearest the cell's posture, and clear if any is; NaN where there is none."""
    robot, every = site.rig.robot, []
    seeds = np.vstack([site.home, robot.spread_joints(_SEEDS)])
    for T in T_base_flange:
        reached = inverse_kinematics(robot, np.eye(4), np.tile(T, (len(seeds), 1, 1)), seeds)
        found = reached.joints[
            reached.solved & (norm(step_between(robot.flange(reached.joints), T)[:, 3:]) < _MOST_TURN_RAD)
        ]
        found = found[np.argsort(norm((found - site.home) / robot.spans))]
        clear = (joints for joints in found if site.collision(joints) is None)
        every.append(next(clear, found[0] if len(found) else np.nan * site.home))
    return np.array(every)


def _read(site: Site, path: Path) -> tuple[Rows, Floats]:
    scene, robot = site.furniture.scene, site.rig.robot
    if PoseSource(file=path.name, convention=MATRIX).language:
        rows = read_poses(path.parent, "plan", PoseSource(file=path.name))
        for text in rows.warnings:
            warnings.warn(text, InputWarning, stacklevel=2)
        return replace(rows, ids=rows.names), _joints_for(site, rows.values)
    table = read_table(path)
    if len(table.rows) > _MOST_POSES:
        raise InputError(f"{path}: has {len(table.rows)} poses, and the limit is {_MOST_POSES}. Use fewer.")
    # A quaternion's columns are also called q1 to q4.
    names = ["j1", "a1", "q5" if scene.plan.convention == "abb" or robot.joint_count > 4 else "q1"]
    has_joints = any(table.find(name) is not None for name in names)
    if has_joints or (table.find("x") is None and (table.header or scene.plan.convention is None)):
        source = JointSource(file=path.name, coupling=controller_of(robot, scene.robot.coupling).coupling or 0.0)
        rows = read_joints(path.parent, source, robot)
        return rows, rows.values
    if scene.plan.convention is None:
        raise InputError(f"{path}: holds flange poses. Give their convention with --convention, or under [plan].")
    rows = read_poses(path.parent, "plan", PoseSource(file=path.name, convention=scene.plan.convention))
    return rows, _joints_for(site, rows.values)


def _kinematic_objection(site: Site, joints: Floats) -> str | None:
    robot = site.rig.robot
    if np.isnan(joints).any():
        return "out of reach"
    for index, (value, (low, high)) in enumerate(
        zip(joints * robot.file_scale, (robot.limits.T * robot.file_scale).T, strict=True)
    ):
        if not low - 1e-6 <= value <= high + 1e-6:
            return f"joint {index + 1} is at {value:.1f}, beyond its limits of {low:g} to {high:g}"
    # An arm is calibrated by its joint values, which a singularity does not harm.
    return None if site.furniture.scene.task == "kinematics" else singularity(site.rig, joints)


def brought_plan(site: Site) -> Brought:
    """From the scene's plan.file."""
    scene = site.furniture.scene
    rows, joints = _read(site, Path(scene.plan.file or ""))
    ids, features = rows.ids or [str(row + 1) for row in range(len(joints))], rows.features or [""] * len(joints)
    features = features if scene.feature_names else [""] * len(joints)
    for name, feature in zip(ids, features, strict=True):
        if feature and feature not in scene.feature_names:
            raise InputError(f"{rows.path}, id {name}: {unknown_name('feature', feature, scene.feature_names)}")
    objections = [_kinematic_objection(site, pose) for pose in joints]
    joints = np.where(np.isnan(joints), site.home, joints)
    views = [scene.view_at(site, *pose) for pose in zip(joints, features, strict=True)]
    poses, further = scene.adopt(site, Poses(joints, views))
    return Brought(poses, ids, [first or second for first, second in zip(objections, further, strict=True)])


def usable_plan(site: Site) -> Poses:
    """Raises Infeasible unless every pose will do."""
    brought = brought_plan(site)
    if refused := [f"id {name}: {why}" for name, why in zip(brought.ids, brought.objections, strict=True) if why]:
        file = site.furniture.scene.plan.file
        raise Infeasible(f"{file}: {listed(refused, 3)}. Mend or delete those rows; commission lists them all.")
    return brought.poses
