"""Simulated recordings for tests, and the same recordings described in other frames."""

from dataclasses import replace

import numpy as np

from scenes import load_scene, prepare
from solvers.methods.registry import TASKS

_layouts = {}
PLACEMENT = ["mounting_mm", "mounting_deg", "target_position_mm"]
NOISE = ["range_noise_mm"]


def cell(scene="arm-sphere", errors=None, **values):
    return prepare(load_scene(scene, values, errors), _layouts)


def estimate(recording, method="ml"):
    task = TASKS[recording.task]
    return task.method(method).solve(task.extract(recording))


def error(estimates, T_true):
    """(trials, 6) over the determined directions, in mm and radians."""
    return estimates.gap_to(T_true)


def in_other_frames(recording, T_new_base=None, T_flange_new=None):
    """The mounting becomes inverse(T_flange_new) @ T_flange_sensor."""
    before, after = (np.eye(4) if T is None else T for T in (T_new_base, T_flange_new))
    arm = recording.arm
    links = arm.robot.links.copy()
    links[0], links[-1] = before @ links[0], links[-1] @ after
    arm = replace(arm, T_base_flange=before @ arm.T_base_flange @ after, robot=replace(arm.robot, links=links))
    return replace(recording, arm=arm)


def without_joints(recording):
    return replace(recording, arm=replace(recording.arm, joints=None, robot=None))


def with_poses(recording, order):
    def picked(values):
        return None if values is None else values[:, order]

    arm, profiles = recording.arm, recording.profiles
    return replace(
        recording,
        ids=tuple(recording.ids[i] for i in order),
        features=recording.features and tuple(recording.features[i] for i in order),
        arm=replace(arm, T_base_flange=picked(arm.T_base_flange), joints=picked(arm.joints)),
        profiles=profiles and replace(profiles, x_mm=picked(profiles.x_mm), z_mm=picked(profiles.z_mm)),
        **{name: picked(getattr(recording, name)) for name in ("points", "corners", "markers", "target_poses")},
    )
