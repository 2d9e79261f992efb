"""What a solver assumes about an arm's smooth errors, from one figure: the RMS error of its flange.

Such errors barely show in residuals, because the mounting absorbs them. So they are modelled as
independent unit normals, each with its effect on every flange pose, and carried into the uncertainty.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from solvers.arms.robot import Robot
from solvers.arrays import Batch, Bools, Floats, Ints, as_shares, once
from solvers.geometry.transforms import skew

# An arm is assumed to be out by this many mm of link length for each radian of link angle (0.1 mm to 0.01°).
_LENGTH_PER_ANGLE_MM = 573.0
_TWIST_PER_RAD: Floats = np.repeat([_LENGTH_PER_ANGLE_MM, 1.0], 3)
# A typical industrial arm that has not been calibrated; assumed when a recording states nothing.
DEFAULT_ARM_ACCURACY_MM = 1.0
JOINT_WAVES = 5
# A constant, the flange's position and its rotation matrix.
_GENERIC_FEATURES = 13
# The flange's twist from backlash, in mm and radians for each mm of accuracy, on a six-axis arm of a metre's reach.
_GENERIC_BACKLASH = np.repeat([0.07, 1.7e-4], 3)
# What is left of backlash and scatter from pose to pose, as a share of an angle's standard deviation.
BACKLASH_SHARE = 0.4


class Kind(IntEnum):
    """The kinds of an arm's error, each of which has a size of its own. All but the last are smooth."""

    LENGTHS = 0
    ANGLES = 1
    ZEROS = 2
    WAVES = 3
    BACKLASH = 4


@dataclass(frozen=True)
class ArmPoses(Batch):
    """The arm's poses as its controller reported them.

    Attributes:
        T_base_flange: The flange's poses in the base frame, as (trials, poses, 4, 4) in mm.
        joints: The joint values (trials, poses, n) in radians or mm, if they are known.
        robot: The arm's nominal model, which goes with `joints`.
        accuracy_mm: The RMS position error of the flange; 0 declares the arm exact.
        fit: The terms that a fit of this arm may change, such as "geometry" or "gears".
    """

    T_base_flange: Floats
    joints: Floats | None = None
    robot: Robot | None = None
    accuracy_mm: float = DEFAULT_ARM_ACCURACY_MM
    fit: tuple[str, ...] = ("geometry",)


def joint_phases(robot: Robot, joints: Floats) -> Floats:
    """Joint values as angles; a slide's whole travel counts as one turn."""
    return np.where(robot.prismatic, 2 * np.pi * joints / np.ptp(robot.limits, axis=1), joints)


def _waves(robot: Robot, joints: Floats, used: Bools) -> Floats:
    """The shapes (..., poses, n, JOINT_WAVES) of the errors in each joint's own motion.

    Gears and gravity add harmonics of a joint's value. Backlash adds a slope over the range in use, however narrow,
    because the ends of that range are always approached from within.
    """
    phase, share = joint_phases(robot, joints), as_shares(used)[..., None]
    offset = phase - (share * phase).sum(-2, keepdims=True)
    slope = 0.25 * offset / np.sqrt((share * offset**2).sum(-2, keepdims=True) + 1e-6)
    shapes = np.broadcast_arrays(np.sin(phase), np.cos(phase), np.sin(2 * phase) / 2, np.cos(2 * phase) / 2, slope)
    waves: Floats = np.stack(shapes, axis=-1) * joint_units(robot)[:, None]
    return waves


def joint_units(robot: Robot) -> Floats:
    """Each joint's error (n,) that matches one radian: 1 for a revolute joint, and a length for a prismatic one."""
    return np.where(robot.prismatic, _LENGTH_PER_ANGLE_MM, 1.0)


def side_by_side(per_joint: Floats) -> Floats:
    """Join per-joint blocks (..., n, 6, 6) into one matrix (..., 6, 6n)."""
    return np.moveaxis(per_joint, -3, -2).reshape(*per_joint.shape[:-3], 6, -1)


def _unit_effects(robot: Robot, joints: Floats, used: Bools) -> Floats:
    twist_jacobian = robot.twist_jacobian(robot.frames(joints))
    geometric = side_by_side(twist_jacobian * _TWIST_PER_RAD)
    of_joints = robot.joint_columns(twist_jacobian)[..., None] * _waves(robot, joints, used)[..., None, :, :]
    of_joints = of_joints.reshape(*of_joints.shape[:-2], -1)
    geometric = np.broadcast_to(geometric, (*of_joints.shape[:-1], geometric.shape[-1]))
    return np.concatenate([geometric, of_joints], axis=-1)


@lru_cache(maxsize=16)
def _rms_mm_per_rad(robot: Robot) -> float:
    effects = _unit_effects(robot, robot.spread_joints(128), np.ones(128, bool))
    return float(np.sqrt((effects[:, :3] ** 2).sum((1, 2)).mean()))


def origin_error_sigma(robot: Robot, accuracy_mm: float) -> Floats:
    """The standard deviation (6,) of the twist by which each joint's origin is off."""
    return _TWIST_PER_RAD * (accuracy_mm / _rms_mm_per_rad(robot))


def joint_waves(robot: Robot, joints: Floats) -> Floats:
    """Each joint's error (poses, n, JOINT_WAVES) in each of its smooth shapes, per mm of the arm's accuracy."""
    return _waves(robot, joints, np.ones(len(joints), bool)) / _rms_mm_per_rad(robot)


def backlash_effects(robot: Robot, joints: Floats, accuracy_mm: float) -> Floats:
    """The flange's twist (..., 6, n) per standard deviation of each joint's error from one pose to the next."""
    columns = robot.joint_columns(robot.twist_jacobian(robot.frames(joints)))
    return columns * joint_units(robot) * (BACKLASH_SHARE * accuracy_mm / _rms_mm_per_rad(robot))


def _generic_effects(T_base_flange: Floats, used: Bools) -> Floats:
    """Errors that are linear in the flange's position and orientation, per mm of accuracy, for want of a robot model.

    The sizes are those of a six-axis arm of about a metre's reach; a test holds them to the robot model.
    """
    R, p = T_base_flange[..., :3, :3], T_base_flange[..., :3, 3]
    features = np.concatenate([p / 900.0, R.reshape(*R.shape[:-2], 9) / 2.5], axis=-1)
    features = features - (as_shares(used)[..., None] * features).sum(-2, keepdims=True)
    features = np.concatenate([np.full_like(p[..., :1], 1.5), features], axis=-1)
    in_base = np.zeros((*R.shape[:-2], 6, 6))
    in_base[..., :3, :3], in_base[..., 3:, 3:] = 0.3 * R.mT, 0.5e-3 * R.mT
    varying = (in_base[..., None] * features[..., None, None, :]).reshape(*R.shape[:-2], 6, -1)
    fixed_to_flange = np.diag(np.repeat([0.2, 0.35e-3], 3))
    # The first joints' origins move the whole arm as one body, which no residual shows, but a fixed sensor inherits.
    # It turns about the middle of the poses, since their frame need not be the base's.
    of_base = np.zeros_like(in_base)
    of_base[..., :3, :3] = 0.5 * R.mT
    of_base[..., :3, 3:] = -0.7e-3 * R.mT @ skew(features[..., 1:4] * 900.0)
    of_base[..., 3:, 3:] = 0.7e-3 * R.mT
    return np.concatenate([varying, np.broadcast_to(fixed_to_flange, in_base.shape), of_base], axis=-1)


def flange_effects(arm: ArmPoses, used: Bools) -> Floats:
    """The flange's twist (trials, poses, 6, errors), in its own frame, per standard deviation of each smooth error.

    With a robot, the errors are each joint's origin in six directions, and then each joint's waves.
    """
    if arm.robot is None or arm.joints is None:
        return arm.accuracy_mm * _generic_effects(arm.T_base_flange, used)
    return _unit_effects(arm.robot, once(arm.joints), once(used)) * (arm.accuracy_mm / _rms_mm_per_rad(arm.robot))


def flange_backlash(arm: ArmPoses) -> Floats:
    """The flange's twist (..., 6, errors) per standard deviation of each error that is new at each pose."""
    if arm.robot is None or arm.joints is None:
        return arm.accuracy_mm * np.diag(_GENERIC_BACKLASH)
    return backlash_effects(arm.robot, once(arm.joints), arm.accuracy_mm)


def effect_kinds(arm: ArmPoses) -> Ints:
    """The Kind (errors,) of each column of `flange_effects`."""
    of_twist = np.repeat([Kind.LENGTHS, Kind.ANGLES], 3)
    if arm.robot is None or arm.joints is None:
        return np.concatenate([np.repeat(of_twist, _GENERIC_FEATURES), of_twist, of_twist])
    is_zero = np.arange(6) == np.where(arm.robot.prismatic, 2, 5)[:, None]
    waves = np.tile([Kind.WAVES] * (JOINT_WAVES - 1) + [Kind.BACKLASH], arm.robot.joint_count)
    return np.concatenate([np.where(is_zero, Kind.ZEROS, of_twist).ravel(), waves])
