"""Wishes for how the sensor should look at the target."""

from dataclasses import dataclass

import numpy as np

from sim.profiler import Profiler
from solvers.arrays import Floats
from solvers.geometry.transforms import rotation_matrix


@dataclass(frozen=True)
class View:
    """The point p_target of the target's frame is to appear at p_sensor, seen with the attitude R_target_sensor.

    `feature` names what is then in view, and `setting` is the way in which the target is set up.
    """

    p_target: Floats
    p_sensor: Floats
    R_target_sensor: Floats
    feature: str = ""
    setting: int = 0


def leaning(random: np.random.Generator, tilt_deg: float, spin_deg: float) -> Floats:
    """R_target_sensor for a sensor above the target, anywhere in a cone and turned about its own z."""
    heading, area, spin = random.uniform([0, 0, -1], [2 * np.pi, 1, 1])
    lean = np.radians(tilt_deg) * np.sqrt(area) * np.array([np.cos(heading), np.sin(heading), 0])
    return rotation_matrix(lean) @ rotation_matrix([0, 0, spin * np.radians(spin_deg)])


def spot_in_view(random: np.random.Generator, profiler: Profiler, share: float, border_mm: float = 0.0) -> Floats:
    """A point of the laser plane, within `share` of the view once a border is left all round."""
    across, along = random.uniform(-share, share, 2)
    z_mm = along * max(profiler.range_mm / 2 - border_mm, 0.0)
    return np.array([across * max(profiler.half_width_mm(z_mm) - border_mm, 0.0), 0.0, z_mm])
