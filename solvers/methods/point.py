"""The measurement model of one point in the cell, which a sensor on the flange measures in its own frame."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats
from solvers.fitting.measurements import MeasurementModel, Residuals
from solvers.geometry.transforms import apply_inverse, point_per_twist


@dataclass(frozen=True)
class PointTarget(MeasurementModel):
    """A model whose target is p_base_target. A residual is that point in the sensor's frame, less the measured one."""

    start_miss_mm = 10.0

    @abstractmethod
    def measured_points(self) -> Floats:
        """The points (trials, poses, 3) in the sensor's frame."""

    @property
    def target_step_scale(self) -> Floats:
        return np.ones(3)

    def residuals(self, T_base_sensor: Floats, target: Floats) -> Residuals:
        expected = apply_inverse(T_base_sensor, target[:, None])
        return Residuals(expected - self.measured_points(), -point_per_twist(expected), T_base_sensor[..., :3, :3].mT)

    def describe_target(self, target: Floats) -> dict[str, Floats]:
        return {"p_base_target": target}
