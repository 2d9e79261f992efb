"""What is known of an arm's controller."""

from dataclasses import dataclass

from solvers.arms.catalog import KNOWN_CONTROLLERS, recognise
from solvers.arms.robot import Robot
from solvers.arrays import Floats


@dataclass(frozen=True)
class Controller:
    """A controller's way to write poses and joint values.

    The serial angle of joint 3 is its reading plus `coupling` times joint 2's; None if that is not known.
    """

    convention: str = "fanuc"
    coupling: float | None = None
    has_other_base: bool = False

    def readings(self, robot: Robot, joints: Floats) -> Floats:
        """What the controller shows at the serial `joints` (..., n): the driven ones, in degrees or mm."""
        readings = robot.drives.driven(joints)
        if self.coupling:
            readings[..., 2] -= self.coupling * readings[..., 1]
        return readings * robot.drives.file_scale


def can_be_coupled(robot: Robot) -> bool:
    return robot.drives.count >= 3 and not robot.drives.prismatic[1:3].any()


def controller_of(robot: Robot, coupling: float | None = None) -> Controller:
    """A built-in arm is known by its kinematics, whatever file describes it. A stated `coupling` wins."""
    if not can_be_coupled(robot):
        return Controller(coupling=0.0)
    known = recognise(robot)
    if known is None:
        return Controller(coupling=coupling)
    convention, usual = KNOWN_CONTROLLERS[known[0]]
    return Controller(convention, usual if coupling is None else coupling)
