"""Recordings of weak but sufficient motion, with frames whose origins lie far from what is measured.

The plan is one that people often record: twelve translations at one orientation, then six turns of 3° to 12°. The
sensor's origin is up to a metre from the middle of its view, and the flange up to 1.3 m.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from experiments.testing.changes import in_other_frames
from solvers.arms.catalog import load_robot
from solvers.arms.inaccuracy import ArmPoses
from solvers.arms.inverse import inverse_kinematics
from solvers.arrays import Floats, dot, matvec, unit
from solvers.geometry.transforms import apply, apply_inverse, invert, rotation_matrix, transform
from solvers.recordings.recording import Profiles, Recording

_TRANSLATIONS, _TURNS = 12, 6
_POSES = _TRANSLATIONS + _TURNS
_ORIGIN_MM, _LEVER_MM, _BASE_MM = 1000.0, 1300.0, 3000.0
_HALF_VIEW_MM = np.array([45.0, 45.0, 20.0])
_ARM, _MIDDLE_JOINTS_DEG = "irb2400", [0.0, 10.0, 10.0, 0.0, 60.0, 0.0]
_RAYS = np.linspace(-1, 1, 120)


@dataclass(frozen=True)
class _Setup:
    """A random plan. The view is a frame on the flange, in the middle of what is measured; the world is that frame
    during the translations. `R_world_view` is (poses, 3, 3), and `p_view` (poses, 3) scatters over the view."""

    like: Recording
    random: np.random.Generator
    R_world_view: Floats
    p_view: Floats

    def offset(self, most_mm: float) -> Floats:
        return unit(self.random.normal(size=3)) * self.random.uniform(0, most_mm)

    def any_pose(self, most_mm: float) -> Floats:
        return transform(rotation_matrix(self.offset(np.pi)), self.offset(most_mm))

    def profiler_origin(self) -> Floats:
        """A point of the laser plane, in the view's frame."""
        return unit(self.offset(1.0) * [1, 0, 1]) * self.random.uniform(0, _ORIGIN_MM)

    def placed(self, p_view: Floats, p_world: Floats | float = 0.0) -> Floats:
        """T_world_view (poses, 4, 4), for which each pose's two points coincide."""
        return transform(self.R_world_view, p_world - matvec(self.R_world_view, p_view))

    def labels(self, most: int) -> tuple[int, tuple[str, ...]]:
        """How many edges or planes there are, at most as many as in the scene, and each pose's."""
        count = int(self.random.integers(min(len(set(self.like.labels(""))), most))) + 1
        return count, tuple("abc"[pose % count] for pose in range(_POSES))


@dataclass(frozen=True)
class _Measured:
    """What a plan measured, as `fields` of a Recording. `T_world_sensor` is given if a fixed sensor is the answer."""

    T_world_view: Floats
    T_view_mounted: Floats
    fields: dict[str, Any]
    T_world_sensor: Floats | None = None


def _profiles(xz_mm: Floats) -> Profiles:
    return Profiles(xz_mm[None, ..., 0], xz_mm[None, ..., 1], "towards")


def _edges(setup: _Setup) -> _Measured:
    random, p_view, origin = setup.random, setup.p_view * [1, 0, 1], setup.profiler_origin()
    count, labels = setup.labels(2)
    # Two edges are square, and each crosses the laser plane at 20° or more.
    yaw = np.radians(random.uniform(35, 55) + np.array([0, -90]))[np.arange(_POSES) % count]
    along = np.stack([np.sin(yaw), np.cos(yaw), 0 * yaw], axis=-1)
    along = along @ rotation_matrix(setup.offset(np.radians(15 if count == 2 else 35))).T
    T_world_view = setup.placed(p_view, along * random.uniform(-60, 60, (_POSES, 1)))
    target = setup.like.target.model_copy(update={"right_angle": setup.like.target.right_angle and count == 2})
    fields = {"points": (p_view - origin)[None, :, ::2], "features": labels, "target": target}
    return _Measured(T_world_view, transform(t=origin), fields)


def _aimed_point(setup: _Setup) -> _Measured:
    p_view, origin = setup.p_view * [1, 0, 1], setup.profiler_origin()
    return _Measured(setup.placed(p_view), transform(t=origin), {"points": (p_view - origin)[None, :, ::2]})


def _sphere(setup: _Setup) -> _Measured:
    radius_mm, origin = setup.like.target.radius_mm, setup.profiler_origin()
    assert radius_mm is not None
    centre = setup.p_view.copy()
    sides = setup.random.choice([-1, 1], _POSES if setup.random.random() < 0.5 else 1)
    centre[:, 1] = radius_mm * setup.random.uniform(0.2, 0.75, _POSES) * sides
    arc = np.stack([np.sin(_RAYS), np.cos(_RAYS)], axis=-1)
    xz_mm = (centre - origin)[:, None, ::2] + np.sqrt(radius_mm**2 - centre[:, 1] ** 2)[:, None, None] * arc
    return _Measured(setup.placed(centre), transform(t=origin), {"profiles": _profiles(xz_mm)})


def _planes(setup: _Setup) -> _Measured:
    p_view, origin = setup.p_view * [1, 0, 1], setup.profiler_origin()
    count, labels = setup.labels(3)
    tilts = np.array([setup.offset(np.radians(40)) for _ in range(count)])
    normal = rotation_matrix(tilts)[np.arange(_POSES) % count, :, 2]
    slide = setup.random.uniform(-60, 60, (_POSES, 3))
    T_world_view = setup.placed(p_view, slide - normal * dot(slide, normal)[:, None])
    along = unit(np.cross([0, 1.0, 0], matvec(setup.R_world_view.mT, normal)))
    xz_mm = ((p_view - origin)[:, None] + _HALF_VIEW_MM[0] * _RAYS[:, None] * along[:, None])[..., ::2]
    return _Measured(T_world_view, transform(t=origin), {"profiles": _profiles(xz_mm), "features": labels})


def _board(setup: _Setup) -> _Measured:
    T_world_view = setup.placed(setup.p_view)
    T_view_mounted, T_world_fixed = setup.any_pose(_ORIGIN_MM), setup.any_pose(_ORIGIN_MM)
    T_mounted_fixed = invert(T_world_view @ T_view_mounted) @ T_world_fixed
    if setup.like.mounting == "fixed":
        return _Measured(T_world_view, T_view_mounted, {"target_poses": invert(T_mounted_fixed)[None]}, T_world_fixed)
    return _Measured(T_world_view, T_view_mounted, {"target_poses": T_mounted_fixed[None]})


def _seen_point(setup: _Setup) -> _Measured:
    T_view_sensor = setup.any_pose(_ORIGIN_MM)
    points = apply_inverse(T_view_sensor, setup.p_view)
    return _Measured(setup.placed(setup.p_view), T_view_sensor, {"points": points[None]})


def _on_the_tool(setup: _Setup) -> tuple[Floats, tuple[str, ...] | None]:
    """The measured points (poses, 3) and their names: the tip, or at two poses a second point if the scene has one."""
    if not {"extension", "shank"} & set(setup.like.features or ()):
        return np.zeros((_POSES, 3)), None
    is_second = np.arange(_POSES) < 2
    return np.outer(is_second, [0, 0, 50.0]), tuple("extension" if each else "tip" for each in is_second)


def _touches(setup: _Setup) -> _Measured:
    p_view, names = _on_the_tool(setup)
    return _Measured(setup.placed(p_view), np.eye(4), {"features": names})


def _measured_points(setup: _Setup) -> _Measured:
    (p_view, names), T_world_view = _on_the_tool(setup), setup.placed(setup.p_view)
    points = apply_inverse(setup.any_pose(_ORIGIN_MM), apply(T_world_view, p_view))
    return _Measured(T_world_view, np.eye(4), {"points": points[None], "features": names})


_TASKS: dict[str, Callable[[_Setup], _Measured]] = {
    "laser-edge": _edges,
    "laser-point": _aimed_point,
    "laser-sphere": _sphere,
    "laser-plane": _planes,
    "camera-handeye": lambda setup: (_board if setup.like.points is None else _seen_point)(setup),
    "tcp-touch": _touches,
    "tcp-stereo": _measured_points,
    "kinematics": lambda setup: (_board if setup.like.points is None else _measured_points)(setup),
}


def _turns(random: np.random.Generator) -> Floats:
    """Rotation vectors (poses, 3): half of the time about the view's own axes, as when jogging, else about any."""
    axes = np.tile(np.eye(3), (2, 1)) if random.random() < 0.5 else unit(random.normal(size=(_TURNS, 3)))
    angles = np.radians(random.uniform(3, 12, _TURNS)) * random.choice([-1, 1], _TURNS)
    return np.vstack([np.zeros((_TRANSLATIONS, 3)), axes * angles[:, None]])


def weakly_moved(like: Recording, seed: int) -> tuple[Recording, Floats]:
    """An exact recording of weak motion by a six-axis arm, and the true pose (1, 4, 4) of what it calibrates.

    `like` gives the task and the kind of target. The measurements are profiles for a sphere or a plane, and otherwise
    points or a board's poses. The tracker method has moves of its own, and is not served.
    """
    random, robot = np.random.default_rng(seed), load_robot(_ARM)
    middle = np.tile(np.radians(_MIDDLE_JOINTS_DEG), (_POSES, 1))
    while True:
        R_world_view = rotation_matrix(_turns(random))
        setup = _Setup(like, random, R_world_view, random.uniform(-1, 1, (_POSES, 3)) * _HALF_VIEW_MM)
        measured, T_flange_view = _TASKS[like.task](setup), setup.any_pose(_LEVER_MM)
        if like.mounting == "fixed" and measured.T_world_sensor is None:
            # The view stands still instead, so the target on the flange makes the opposite moves.
            measured = _Measured(invert(measured.T_world_view), np.eye(4), measured.fields, measured.T_view_mounted)
        T_base_world = robot.flange(middle[0]) @ T_flange_view
        T_base_flange = T_base_world @ measured.T_world_view @ invert(T_flange_view)
        reached = inverse_kinematics(robot, np.eye(4), T_base_flange, middle)
        if reached.solved.all():
            break
    arm = ArmPoses(T_base_flange[None], reached.joints[None], robot)
    ids, T_new_base = tuple(str(pose + 1) for pose in range(_POSES)), setup.any_pose(_BASE_MM)
    blank = Recording(like.task, ids, arm, mounting=like.mounting, target=like.target, tracker=like.tracker)
    recording = in_other_frames(replace(blank, **measured.fields), T_new_base)
    if measured.T_world_sensor is None:
        return recording, (T_flange_view @ measured.T_view_mounted)[None]
    return recording, (T_new_base @ T_base_world @ measured.T_world_sensor)[None]
