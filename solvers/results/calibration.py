"""A calibration put to work: measurements placed in the cell, and targets for a nominal controller."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.arms.agreement import are_few, disagreement
from solvers.arms.calibrated import CalibratedArm
from solvers.arms.frames import Frames
from solvers.arms.robot import Robot
from solvers.arrays import Floats, Ints, is_whole, norm
from solvers.fitting.distortion import corrected_points
from solvers.fitting.linear import in_laser_plane
from solvers.geometry.transforms import apply, invert, transform
from solvers.messages import InputError, listed, unknown_name
from solvers.recordings.recording import Recording
from solvers.recordings.streams import joining_remarks

FRAMES = ("base", "flange", "target")
_GUESSED_POSTURE = (
    "There are no joint values, so each pose is taken with the elbow and wrist that lie nearest those of the "
    "calibration. If the arm has others, the correction is wrong: give the joint values."
)


@dataclass(frozen=True)
class PointCloud:
    """Measured points in one frame.

    Attributes:
        points_mm: (points, 3), in the order of the poses and then of the scan. Rays with no return are left out.
        ids: the poses' ids.
        pose: (points,), for each point the index of its pose in `ids`.
        frame: "base", "flange" or "target".
        warnings: sentences for the user.
    """

    points_mm: Floats
    ids: tuple[str, ...]
    pose: Ints
    frame: str
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<PointCloud: {len(self.points_mm)} points from {len(self.ids)} poses, in the {self.frame} frame>"


@dataclass(frozen=True)
class Compensation:
    """The targets with which a nominal controller brings the real arm to wanted poses.

    Attributes:
        ids: the poses' names.
        poses: (poses, 4, 4), the targets, in the frames of the wanted ones.
        joints: (poses, n), their serial joint values in radians or mm.
        shift_mm: (poses,), how far each target lies from the wanted pose.
        outside: the ids of the poses that lie outside the region that was calibrated.
        warnings: sentences for the user.
    """

    ids: tuple[str, ...]
    poses: Floats
    joints: Floats
    shift_mm: Floats
    outside: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<Compensation: {len(self.ids)} targets, up to {self.shift_mm.max():.2g} mm from the wanted poses>"


def _refuse_unreached(ids: Sequence[str], joints: Floats, mend: str) -> None:
    unreached = [name for name, is_reached in zip(ids, is_whole(joints), strict=True) if not is_reached]
    if unreached:
        raise InputError(f"the calibrated arm cannot reach id {listed(unreached)}. {mend}")


def _refuse_beyond_limits(ids: Sequence[str], joints: Floats, robot: Robot) -> None:
    values, (low, high) = joints * robot.file_scale, robot.limits.T * robot.file_scale
    for row, joint in np.argwhere((values < low - 0.01) | (values > high + 0.01)):
        raise InputError(
            f"id {ids[row]}: joint {joint + 1} is at {values[row, joint]:.5g}, beyond its limits of {low[joint]:.5g} "
            f"and {high[joint]:.5g}. Check the units and the coupling, or solve with a URDF that has your limits."
        )


def _points_in_sensor(recording: Recording) -> Floats | None:
    """What the sensor measured (poses, k, 3) in its own frame, with NaN for nothing; None if it has no points."""
    if recording.profiles is not None:
        return in_laser_plane(np.stack([recording.profiles.x_mm[0], recording.profiles.z_mm[0]], axis=-1))
    if recording.clouds is not None:
        return np.asarray(recording.clouds[0])
    if recording.points is not None:
        points = recording.points[0, :, None]
        return in_laser_plane(points) if points.shape[-1] == 2 else points
    return None if recording.target_poses is None else recording.target_poses[0, :, None, :3, 3]


@dataclass(frozen=True)
class Calibration:
    """What it takes to use a result: its `estimate` and `frames`, any calibrated `arm`, and a profiler's
    `correction` (1, 3 or 0), as in `distortion`."""

    estimate: dict[str, Floats]
    frames: Frames
    arm: CalibratedArm | None
    correction: Floats

    def with_arm_corrected(self, recording: Recording) -> tuple[Recording, list[str]]:
        """One trial's recording with the flange where it really was, in the result's frames, and any warnings."""
        reported, arm = recording.arm, self.arm
        poses = reported.T_base_flange[0]
        poses = self.frames.from_controller(reported.robot.ends.to_controller(poses) if reported.robot else poses)
        if recording.origin.disagreeing and reported.joints is None:
            raise InputError("the joint values and the poses disagree. Check both tables, or drop one of them.")
        if arm is None:
            is_same = reported.robot is None or np.allclose(poses, reported.T_base_flange[0])
            moved = replace(reported, T_base_flange=poses[None], joints=None, robot=None)
            return recording if is_same else replace(recording, arm=moved), []
        joints = arm.joints_for(poses) if reported.joints is None else reported.joints[0]
        _refuse_unreached(recording.ids, joints, "Check the poses' convention, and that no tool was active.")
        is_same = joints.shape[-1] == arm.nominal.joint_count
        if not is_same or not are_few(int(disagreement(poses, arm.nominal.flange(joints), 1.0)[0].sum()), len(poses)):
            raise InputError(
                f"its robot is not the {arm.nominal.name} that was calibrated. Check robot and flange_link."
            )
        corrected = replace(reported, T_base_flange=arm.flange(joints)[None], joints=joints[None], robot=arm.nominal)
        warnings = [_GUESSED_POSTURE] if reported.joints is None else []
        return replace(recording, arm=corrected), warnings + arm.outside(recording.ids, joints)[1]

    def _target_frame(self, parent: str) -> Floats:
        """T_parent_target. A lone sphere gives only its origin."""
        if f"T_{parent}_target" in self.estimate:
            return self.estimate[f"T_{parent}_target"]
        if f"p_{parent}_target" in self.estimate:
            return transform(t=self.estimate[f"p_{parent}_target"])
        raise InputError(
            "--frame target: this result has no target's frame. That takes a board, or three certified spheres that "
            "are not in a line and can be told apart."
        )

    def apply(self, recording: Recording, frame: str) -> PointCloud:
        if frame not in FRAMES:
            raise InputError(f"--frame: {unknown_name('frame', frame, FRAMES)}")
        recording, warnings = self.with_arm_corrected(recording)
        T_base_flange, points = recording.arm.T_base_flange[0], _points_in_sensor(recording)
        is_fixed = "T_base_sensor" in self.estimate
        if points is None and "p_flange_tool" in self.estimate and recording.task in ("scan", "tcp-touch"):
            points, T_base_own = np.tile(self.estimate["p_flange_tool"], (len(T_base_flange), 1, 1)), T_base_flange
        elif points is None:
            raise InputError("has no [profiles], [points] or [cloud] to place. Add one.")
        elif is_fixed or "T_flange_sensor" in self.estimate:
            points = corrected_points(points[None], self.correction)[0]
            T_base_own = (
                self.estimate["T_base_sensor"] if is_fixed else T_base_flange @ self.estimate["T_flange_sensor"]
            )
        else:
            raise InputError("holds a sensor's measurements, but the result is a tool's. Give the sensor's result.")
        is_carried = is_fixed and any(name.split("_")[1] == "flange" for name in self.estimate)
        T_frame_base = invert(T_base_flange) if frame == "flange" or (frame == "target" and is_carried) else np.eye(4)
        if frame == "target":
            T_frame_base = invert(self._target_frame("flange" if is_carried else "base")) @ T_frame_base
        if frame == "base" and is_fixed and recording.profiles is not None:
            warnings.append("A fixed profiler's points all lie in one plane. For the carried part, use --frame flange.")
        warnings += joining_remarks(recording)
        if recording.log is not None and recording.log.is_path and not recording.log.is_offset_settled:
            offset_s = recording.log.offset_s
            warnings.append(f"The clocks' offset was taken as {offset_s:g} s. Set clock_offset_s to the one you found.")
        T = np.broadcast_to(T_frame_base @ T_base_own, T_base_flange.shape)
        is_there = is_whole(points)
        placed = apply(T[:, None], np.nan_to_num(points))[is_there]
        return PointCloud(placed, recording.ids, np.nonzero(is_there)[0], frame, [*recording.warnings, *warnings])

    def compensate(self, wanted: Floats, joints: Floats | None, tool: Floats, ids: tuple[str, ...]) -> Compensation:
        arm = self.arm
        assert arm is not None
        T_base_flange = self.frames.from_controller(wanted @ invert(tool))
        if joints is not None:
            _refuse_beyond_limits(ids, joints, arm.nominal)
        start = arm.joints_for(T_base_flange) if joints is None else joints
        _refuse_unreached(ids, start, "Check the convention and the tool, and that no user frame is active.")
        found = arm.compensated(T_base_flange, start, invert(self.frames.flange.to_controller) @ tool)
        _refuse_unreached(ids, found, "Move those poses away from the joints' limits and from singularities.")
        targets = self.frames.to_controller(arm.nominal.flange(found)) @ tool
        outside, warnings = arm.outside(ids, found)
        swung = np.abs((found - start) * arm.nominal.file_scale).max(-1) > 5
        if swung.any():
            near = listed(np.array(ids)[swung])
            warnings.append(f"Near a singularity, the correction turns a joint by over 5° at id {near}. Check it.")
        shift_mm = norm((targets - wanted)[:, :3, 3])
        return Compensation(ids, targets, found, shift_mm, outside, [_GUESSED_POSTURE] * (joints is None) + warnings)
