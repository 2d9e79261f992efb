"""Wishes for how the sensor should look at the target."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats
from solvers.geometry.transforms import rotation_matrix

# The attitude of a frame whose z points down, such as a camera's or a tool's over its work.
FACING_DOWN = np.diag([1.0, -1.0, -1.0])
# A pose from which an operator jogs to a mark must be planned this near it.
MOST_JOG_MM = 5.0


@dataclass(frozen=True)
class View:
    """The point p_target of the target's frame is to appear at p_sensor of the mounted frame. `lean` turns that
    frame from square over the target, about the target's axes.

    `feature` names what is then in view, and `setting` is the way in which the target is set up.

    One that has `joints` asks for just those.
    """

    p_target: Floats
    p_sensor: Floats
    lean: Floats
    feature: str = ""
    setting: int = 0
    joints: Floats | None = None

    @classmethod
    def at(cls, joints: Floats, feature: str = "", setting: int = 0) -> "View":
        return cls(np.zeros(3), np.zeros(3), np.eye(3), feature, setting, joints)


def leaning(random: np.random.Generator, tilt_deg: float, spin_deg: float) -> Floats:
    """The lean of a sensor or tool above the target, anywhere in a cone and turned about its own z."""
    heading, area, spin = random.uniform([0, 0, -1], [2 * np.pi, 1, 1])
    lean = np.radians(tilt_deg) * np.sqrt(area) * np.array([np.cos(heading), np.sin(heading), 0])
    return rotation_matrix(lean) @ rotation_matrix([0, 0, spin * np.radians(spin_deg)])
