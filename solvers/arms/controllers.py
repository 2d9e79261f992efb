"""What is known of an arm's controller."""

from dataclasses import dataclass

import numpy as np

from solvers.arms.catalog import load_robot
from solvers.arms.robot import Robot
from solvers.arrays import Floats
from solvers.geometry.transforms import invert


@dataclass(frozen=True)
class Controller:
    """The serial angle of joint 3 is its reading plus `coupling` times joint 2's; None if that is not known.
    `has_other_base` says that the model's base frame is not the controller's."""

    convention: str = "fanuc"
    coupling: float | None = None
    has_other_base: bool = False

    def readings(self, joints: Floats) -> Floats:
        """What the controller shows at the serial `joints` (..., n)."""
        readings = joints.copy()
        if self.coupling:
            readings[..., 2] -= self.coupling * joints[..., 1]
        return readings


# The IRB 2400's joint 3 is coupled, but the sign is unconfirmed.
_KNOWN = {"irb1200": ("abb", 0.0), "irb2400": ("abb", None), "ur5": ("ur", 0.0), "ur10": ("ur", 0.0)}


def can_be_coupled(robot: Robot) -> bool:
    return robot.joint_count >= 3 and not robot.prismatic[1:3].any()


def controller_of(robot: Robot, coupling: float | None = None) -> Controller:
    """A built-in arm is known by its kinematics, whatever file describes it. A stated `coupling` wins."""
    if not can_be_coupled(robot):
        return Controller(coupling=0.0)
    for name, (convention, known) in _KNOWN.items() if robot.joint_count == 6 else ():
        built_in = load_robot(name)
        joints = built_in.spread_joints(8)
        T_own_controller = robot.flange(joints) @ invert(built_in.flange(joints))
        if np.allclose(T_own_controller, T_own_controller[0], atol=0.05):
            has_other_base = not np.allclose(T_own_controller[0], np.eye(4), atol=0.05)
            return Controller(convention, known if coupling is None else coupling, has_other_base)
    return Controller(coupling=coupling)
