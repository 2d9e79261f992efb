"""Errors of a camera's measurements: in the image, in the pixels found, or in a board's pose."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from sim.errors.registry import error_source
from sim.randomness import Draws
from solvers.arrays import Floats, unit
from solvers.geometry.transforms import retract, transform

WHITE = 255.0


@dataclass
class Exposure:
    """One image while it is being formed: `grey` (height, width) runs from 0 to WHITE."""

    grey: Floats

    def add_noise(self, sigma: Floats | float, draws: Draws) -> None:
        self.grey += sigma * next(draws.fresh.generators()).standard_normal(self.grey.shape, np.float32)


@error_source("image", default=0.3, most=0.9, part="camera")
def uneven_light(exposure: Exposure, size: float, draws: Draws) -> None:
    """The share of light lost at the darkest corner of an image, by vignetting and a slope (not a deviation)."""
    heading = 2 * np.pi * draws.fresh.uniform(1).item()
    y, x = (np.linspace(-1, 1, side, dtype=np.float32) for side in exposure.grey.shape)
    exposure.grey *= 1 - size / 4 * (x * (x + np.cos(heading)) + (y * (y + np.sin(heading)) + 0.6)[:, None])


@error_source("image", default=0.8, most=5, part="camera")
def blur_px(exposure: Exposure, size: float, draws: Draws) -> None:
    """The Gaussian blur of an image."""
    exposure.grey = gaussian_filter(exposure.grey, size, mode="nearest")


@error_source("image", default=2.5, most=50, part="camera", is_noise=True)
def shot_noise_grey(exposure: Exposure, size: float, draws: Draws) -> None:
    """An image's photon noise at full white, in 8-bit grey levels; it goes as the root of the light."""
    exposure.add_noise(size * np.sqrt(exposure.grey / WHITE), draws)


@error_source("image", default=1.0, most=50, part="camera", is_noise=True)
def read_noise_grey(exposure: Exposure, size: float, draws: Draws) -> None:
    """An image's noise in the dark, in 8-bit grey levels."""
    exposure.add_noise(size, draws)


@error_source("occlusion", default=0.02, most=1, part="camera")
def occlusion_rate(blots: Floats, size: float, draws: Draws) -> None:
    """The share of views with a dark blot anywhere in them, of a fifth of their height."""
    chance, *place = np.moveaxis(draws.fresh.uniform(*blots.shape[1:]), -1, 0)
    blots[:] = np.stack([*place, 0.1 * (chance < size)], axis=-1)


@error_source("pixels", default=0.1, most=10, part="camera", is_noise=True)
def pixel_noise_px(pixels: Floats, size: float, draws: Draws) -> None:
    """Noise in each corner or marker found, along x and y, where no images are rendered."""
    pixels += size * draws.fresh.normal(*pixels.shape[1:])


@error_source("tag", default=0, measured=0.3, most=5, part="board")
def tag_edge_px(pixels: Floats, size: float, draws: Draws) -> None:
    """How far exposure moves all edges of a single tag outwards or inwards, where no images are rendered."""
    outwards = unit(pixels - pixels.mean(-2, keepdims=True))
    pixels += 2**0.5 * size * draws.normal(1, 1, 1) * outwards


@dataclass
class MeasuredPoses:
    """A board's measured poses T_sensor_board (trials, poses, 4, 4), and its centre in its own frame."""

    T: Floats
    centre_mm: Floats


@error_source("pose", default=0.5, part="board", is_noise=True)
def pose_noise_mm(poses: MeasuredPoses, size: float, draws: Draws) -> None:
    """The board's measured position along each axis, where only poses are simulated."""
    poses.T = retract(poses.T, size * draws.fresh.normal(poses.T.shape[1], 3) @ np.eye(3, 6))


@error_source("pose", default=0.1, most=30, part="board", is_noise=True)
def pose_noise_deg(poses: MeasuredPoses, size: float, draws: Draws) -> None:
    """The board's measured orientation about each axis, where only poses are simulated."""
    poses.T = retract(poses.T, np.radians(size) * draws.fresh.normal(poses.T.shape[1], 3) @ np.eye(3, 6, 3))


@error_source("pose", default=0, most=1, part="board")
def flip_rate(poses: MeasuredPoses, size: float, draws: Draws) -> None:
    """The share of a recording's boards read half a turn round, where only poses are simulated."""
    count = poses.T.shape[1]
    ranks = draws.fresh.uniform(count).argsort(-1).argsort(-1)
    flip = transform(np.diag([-1.0, -1, 1]), 2 * poses.centre_mm)
    poses.T = np.where((ranks < np.rint(size * count))[..., None, None], poses.T @ flip, poses.T)
