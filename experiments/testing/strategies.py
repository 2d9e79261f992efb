"""Hypothesis strategies. Transforms are (4, 4) arrays in millimetres."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from hypothesis import strategies as st

from experiments.testing.changes import in_other_frames, with_profiler_origin
from experiments.testing.weak_motion import weakly_moved
from scenes.cell import Cell, prepare
from scenes.loading import load_scene
from scenes.planning.site import Layout
from scenes.scene import Scene
from scenes.truth import Truth
from solvers.arms.built_in import BUILT_IN_ARMS
from solvers.arms.catalog import load_robot
from solvers.arms.robot import Robot
from solvers.arrays import Floats, unit
from solvers.geometry.transforms import from_twist, invert, rotation_matrix, transform
from solvers.recordings.recording import Recording

Sample = tuple[Recording, Truth]
seeds = st.integers(0, 2**31)
_layouts: dict[str, Layout] = {}


def cell_of(scene: Scene | Path | str, errors: Sequence[str] | None, values: Mapping[str, Any] | None) -> Cell:
    """Prepare a scene's cell. Its plan is cached, since a test asks for the same one many times."""
    return prepare(load_scene(scene, values, errors), _layouts)


def rotations() -> st.SearchStrategy[Floats]:
    """Draw rotations (3, 3): often by nothing, a quarter turn or a half turn, and often about x, y or z."""
    any_axis = seeds.map(lambda seed: unit(np.random.default_rng(seed).normal(size=3)))
    angles = st.sampled_from([0, 1e-9, np.pi / 2, np.pi - 1e-9, np.pi]) | st.floats(-np.pi, np.pi)
    axes = st.sampled_from(list(np.eye(3))) | any_axis
    return st.builds(lambda axis, angle: rotation_matrix(axis * angle), axes, angles)


def poses(size_mm: int = 3000) -> st.SearchStrategy[Floats]:
    """Draw rigid transforms (4, 4) of any orientation.

    Args:
        size_mm: The largest translation along each axis.
    """
    along = st.integers(-size_mm, size_mm)
    return st.builds(transform, rotations(), st.tuples(along, along, along))


def mountings() -> st.SearchStrategy[Floats]:
    """Draw a sensor's poses (4, 4) on the flange, of any orientation and up to 500 mm along each axis."""
    return poses(500)


def arms() -> st.SearchStrategy[Robot]:
    """Draw built-in arms, exact or with link errors from tiny to gross. Each has `flange(joints)` and `limits`."""

    def bent(name: str, seed: int, angle_rad: float) -> Robot:
        robot = load_robot(name)
        twists = angle_rad * np.random.default_rng(seed).normal(size=(len(robot.links), 6)) * np.repeat([500, 1], 3)
        return replace(robot, links=robot.links @ from_twist(twists))

    return st.builds(bent, st.sampled_from(list(BUILT_IN_ARMS)), seeds, st.sampled_from([0, 1e-6, 1e-3, 0.3]))


def recordings(
    scene: Scene | Path | str, errors: Sequence[str] | None = None, values: Mapping[str, Any] | None = None
) -> st.SearchStrategy[Sample]:
    """Draw a simulated recording, as a batch of one, and its ground truth, whose answer is `truth.answer[0]`.

    Args:
        scene: A scene, its file, or the name of a built-in one.
        errors: The error sources that stay on; by default all.
        values: Scene keys to change, such as {"plan.poses": 30}.
    """
    return seeds.map(lambda seed: cell_of(scene, errors, values).simulate(seed, [0]))


def weak_recordings(scene: Scene | Path | str, values: Mapping[str, Any] | None = None) -> st.SearchStrategy[Sample]:
    """Draw an exact recording of weak but sufficient motion, with distant origins, and its ground truth.

    The scene gives only the task, the mounting and the kind of target. Of the truth, only `answer` applies.
    """
    loaded = load_scene(scene, values)
    if loaded.task == "laser-tracker":
        return st.builds(_far_survey, recordings(scene, [], {**(values or {}), "turn_deg": 12}), mountings(), seeds)
    like, truth = cell_of(scene, [], values).simulate(0, [0])

    def sample(seed: int) -> Sample:
        recording, answer = weakly_moved(like, seed)
        return recording, replace(truth, T_flange_mounted=answer, T_base_fixed=answer)

    return seeds.map(sample)


def _far_survey(sample: Sample, T_flange_new: Floats, seed: int) -> Sample:
    """The tracker method has moves of its own, so only its frames are changed."""
    recording, truth = in_other_frames(sample[0], None, T_flange_new), sample[1]
    T_new_sensor = invert(T_flange_new) @ truth.answer
    if recording.profiles is not None:
        x_mm, z_mm = origin = np.random.default_rng(seed).uniform(-700, 700, 2)
        recording = with_profiler_origin(recording, origin)
        T_new_sensor = T_new_sensor @ transform(t=[x_mm, 0, z_mm])
    return recording, replace(truth, T_flange_mounted=T_new_sensor)
