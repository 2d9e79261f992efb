"""Simulated recordings for tests, and the same recordings described in other frames."""

from dataclasses import replace

from experiments.testing.strategies import cell_of
from solvers.methods.registry import TASKS

PLACEMENT = ["mounting_mm", "mounting_deg", "target_position_mm"]
NOISE = ["range_noise_mm"]


def cell(scene="arm-sphere", errors=None, **values):
    return cell_of(scene, errors, values)


def estimate(recording, method="ml"):
    task = TASKS[recording.task]
    return task.method(method).solve(task.extract(recording))


def error(estimates, T_true):
    """(trials, 6) over the determined directions, in mm and radians."""
    return estimates.gap_to(T_true)


def without_joints(recording):
    return replace(recording, arm=replace(recording.arm, joints=None, robot=None))
