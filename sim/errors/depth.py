"""Errors of a 3-D camera: of its calibration, which every point shares, and of each measurement."""

from dataclasses import dataclass

import numpy as np

from sim.errors.registry import error_source
from sim.randomness import Draws
from solvers.arrays import Floats, dot

_AT_MM = 1000.0
_FALSE_POINT_MM = 30.0


@dataclass(frozen=True)
class DepthReadings:
    """A 3-D camera's points, as their `slopes` (trials, points, 2), which are x / z and y / z, and their `depth_mm`
    (trials, points). `half_view` (2,) are the slopes at the edges of its view."""

    slopes: Floats
    depth_mm: Floats
    half_view: Floats

    @classmethod
    def of(cls, p_sensor: Floats, half_view: Floats) -> "DepthReadings":
        return cls(p_sensor[..., :2] / p_sensor[..., 2:], p_sensor[..., 2].copy(), half_view)

    @property
    def p_sensor(self) -> Floats:
        return np.concatenate([self.slopes * self.depth_mm[..., None], self.depth_mm[..., None]], axis=-1)

    @property
    def growth(self) -> Floats:
        """The factor on an error of triangulation, against that at one metre."""
        return (self.depth_mm / _AT_MM) ** 2


@error_source("depth calibration", default=5, part="depth")
def depth_scale_mm_per_m(readings: DepthReadings, size: float, draws: Draws) -> None:
    """The scale of a 3-D camera's depth, which moves each point along its ray."""
    readings.depth_mm[:] *= 1 + size / 1000 * draws.normal(1)


@error_source("depth calibration", default=2, most=50, part="depth")
def depth_offset_mm(readings: DepthReadings, size: float, draws: Draws) -> None:
    """A constant error of the depth, such as a wrong radius of the ball gives too."""
    readings.depth_mm[:] += size * draws.normal(1)


@error_source("depth calibration", default=3, most=50, part="depth")
def depth_disparity_mm(readings: DepthReadings, size: float, draws: Draws) -> None:
    """A constant error of the disparity, as that of the depth at one metre; it grows with the depth squared."""
    readings.depth_mm[:] += size * draws.normal(1) * readings.growth


@error_source("depth calibration", default=2, most=50, part="depth")
def depth_warp_mm(readings: DepthReadings, size: float, draws: Draws) -> None:
    """Each of five tilts and bows of the depth map, at the edge of the view at one metre; they grow likewise."""
    u, v = np.moveaxis(readings.slopes / readings.half_view, -1, 0)
    modes = np.stack([u, v, u * u, u * v, v * v], axis=-1)
    readings.depth_mm[:] += size * dot(modes, draws.normal(1, 5)) * readings.growth


@error_source("depth calibration", default=1, most=50, part="depth")
def depth_lens_mrad(readings: DepthReadings, size: float, draws: Draws) -> None:
    """The rays' error at the edge of the view, from each of the image's centre, focal lengths and distortion."""
    centre, focal, radial = np.moveaxis(size / 1000 * draws.normal(1, 2, 3), -1, 0)
    place = readings.slopes / readings.half_view
    readings.slopes[:] += centre + place * (focal + radial[..., :1] * dot(place, place)[..., None])


@error_source("depth", default=2, most=50, part="depth", is_noise=True)
def depth_noise_mm(readings: DepthReadings, size: float, draws: Draws) -> None:
    """Each point's noise along its ray, at one metre; it grows with the depth squared."""
    readings.depth_mm[:] += size * draws.fresh.normal(readings.depth_mm.shape[1]) * readings.growth


@error_source("depth", default=0.5, most=50, part="depth", is_noise=True)
def lateral_noise_mm(readings: DepthReadings, size: float, draws: Draws) -> None:
    """Each point's noise along the camera's x and y, at one metre; it grows with the depth."""
    readings.slopes[:] += size / _AT_MM * draws.fresh.normal(*readings.slopes.shape[1:])


@error_source("depth", default=0.02, most=1, part="depth")
def false_point_rate(readings: DepthReadings, size: float, draws: Draws) -> None:
    """The share of points whose depth is some 30 mm off, as where a pixel mixes the ball with what lies behind it."""
    poses = readings.depth_mm.shape[1]
    is_false = draws.fresh.uniform(poses) < size
    readings.depth_mm[:] += _FALSE_POINT_MM * is_false * draws.part("miss").fresh.normal(poses)
