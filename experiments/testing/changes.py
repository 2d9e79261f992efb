"""Changes to a recording that leave its measurements the same."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.arrays import Floats
from solvers.recordings.recording import BY_POSE, Recording


def in_other_frames(
    recording: Recording, T_new_base: Floats | None = None, T_flange_new: Floats | None = None
) -> Recording:
    """Express a recording in another base frame and another flange frame.

    A sensor on the flange is then at `inverse(T_flange_new) @ T_flange_sensor`, and a fixed one at
    `T_new_base @ T_base_sensor`.

    Args:
        recording: The recording, which is not changed.
        T_new_base: The old base's pose (4, 4) in the new base frame, or None to keep the base.
        T_flange_new: The new flange's pose (4, 4) in the old flange frame, or None to keep the flange.

    Returns:
        The same measurements, with the arm's poses in the new frames.
    """
    before, after = (np.eye(4) if T is None else T for T in (T_new_base, T_flange_new))
    arm = replace(recording.arm, T_base_flange=before @ recording.arm.T_base_flange @ after)
    if arm.robot is not None:
        links = arm.robot.links.copy()
        links[0], links[-1] = before @ links[0], links[-1] @ after
        arm = replace(arm, robot=replace(arm.robot, links=links))
    return replace(recording, arm=arm)


def with_profiler_origin(recording: Recording, xz_mm: Floats) -> Recording:
    """Return the `recording` with this point of the laser plane as the sensor's origin."""
    profiles = recording.profiles
    assert profiles is not None
    return replace(recording, profiles=replace(profiles, x_mm=profiles.x_mm - xz_mm[0], z_mm=profiles.z_mm - xz_mm[1]))


def with_poses(recording: Recording, order: Sequence[int]) -> Recording:
    """Select or reorder the poses of a recording.

    Args:
        recording: The recording, which is not changed.
        order: The numbers of the poses to keep, counted from 0, in their new order.

    Returns:
        A recording of those poses alone.
    """

    def picked(values: Any) -> Any:
        return None if values is None else values[:, list(order)]

    arm, profiles = recording.arm, recording.profiles
    return replace(
        recording,
        ids=tuple(recording.ids[i] for i in order),
        features=recording.features and tuple(recording.features[i] for i in order),
        arm=replace(arm, T_base_flange=picked(arm.T_base_flange), joints=picked(arm.joints)),
        profiles=profiles and replace(profiles, x_mm=picked(profiles.x_mm), z_mm=picked(profiles.z_mm)),
        **{name: picked(getattr(recording, name)) for name in (*BY_POSE, "images", "second_images")},
    )
