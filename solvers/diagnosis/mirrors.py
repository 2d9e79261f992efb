"""Readings in which one axis or one joint runs the other way, as on a gantry whose z counts downwards."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from solvers.diagnosis.rivals import Change, Rival, with_poses
from solvers.recordings.origin import JointCells
from solvers.recordings.recording import Recording

REVERSED_AXIS = "reversed-axis"


def _reversed_joints(recording: Recording, cells: JointCells) -> Iterator[Rival]:
    for joint in reversed(range(cells.readings.shape[1])):
        signs = np.where(np.arange(cells.readings.shape[1]) == joint, -1.0, 1.0)
        joints = replace(cells, readings=signs * cells.readings).joints
        cause = f"joint {joint + 1} runs the other way than the robot's model has it"
        mend = f"Negate joint {joint + 1} in the table of [joints], or reverse its axis in the URDF."
        yield Rival((Change(REVERSED_AXIS, cause, mend),), with_poses(recording, cells.robot.flange(joints), joints))


def _reversed_coordinates(recording: Recording) -> Iterator[Rival]:
    # A touch, or a profile in its plane, is its own mirror image, and fits a left-handed frame as it is.
    sees_handedness = not recording.task.startswith(("laser", "tcp-touch"))
    for axis in (2, 1, 0):
        name, signs = "xyz"[axis], np.where(np.arange(4) == axis, -1.0, 1.0)
        T = recording.arm.T_base_flange[0].copy()
        mirrored = T * np.outer(signs, signs)
        T[:, axis, 3] *= -1
        mend = f"Negate {name} in the table of [poses]."
        yield Rival((Change(REVERSED_AXIS, f"the {name} axis of [poses] is reversed", mend),), with_poses(recording, T))
        changes_turns = np.ptp(mirrored[:, :3, :3] @ T[:, :3, :3].mT, axis=0).max() > 1e-3
        if sees_handedness and changes_turns:
            turns = " and ".join("xyz".replace(name, ""))
            cause = f"[poses] is in a left-handed frame with {name} reversed"
            mend = f"Negate {name}, and the turns about {turns}, in the table of [poses]."
            yield Rival((Change(REVERSED_AXIS, cause, mend),), with_poses(recording, mirrored))


def reversed_axes(recording: Recording) -> list[Rival]:
    """The last axis first: where several fit alike, it is most often the vertical one that is reversed."""
    arm, origin = recording.arm, recording.origin
    if arm.joints is None or arm.robot is None:
        return list(_reversed_coordinates(recording))
    if "poses" in origin.poses:  # they agree with the joints, so both are read rightly
        return []
    cells = origin.joints or JointCells(arm.robot, arm.robot.drives.driven(arm.joints[0]))
    return list(_reversed_joints(recording, cells))
