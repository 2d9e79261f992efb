"""Errors of a profiler's measurements: noise, bias, drop-outs, false returns, quantisation and distortion."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from sim.distortion import ORDERS, Distortion
from sim.errors.registry import error_source
from sim.profiler import Returns
from sim.randomness import Draws
from solvers.arrays import Floats, Ints
from solvers.compiled import compiled

# Drop-outs set in this far before the profiler's steepest incidence.
_FADE_DEG = 15.0
_GRAZING_DEG = 75.0
# An offset across the surface is 1 / cos as long along the ray. Beyond this cosine, 84°, it grows no more.
_LEAST_COSINE = 0.1


@error_source("profiler", default=0.02, measured=0.002, most=10, part="profiler", is_noise=True)
def range_noise_mm(returns: Returns, size: float, draws: Draws) -> None:
    """Noise along each ray, at mid-range on a surface square to it.

    It grows with the square of the distance, as triangulation's does, and as 1 / sqrt(cos incidence),
    as the returned light fades.
    """
    _add_noise(returns, size, draws.fresh.normal(*returns.range_mm.shape[1:]))


def _add_noise(returns: Returns, size_mm: float, noise: Floats) -> None:
    per_squared_mm = size_mm / returns.profiler.emitter_mm[2] ** 2
    _along_rays(returns.range_mm.reshape(-1), returns.cos_incidence.reshape(-1), noise.reshape(-1), per_squared_mm)


@compiled
def _along_rays(range_mm: Floats, cos_incidence: Floats, noise: Floats, per_squared_mm: float) -> None:
    for i in range(len(range_mm)):
        range_mm[i] += noise[i] * per_squared_mm * range_mm[i] ** 2 / np.sqrt(cos_incidence[i] + 1e-9)


@cache
def _normal_quantiles() -> Floats:
    """The unit normal number for each 16-bit level. They reach 4.3 σ."""
    quantiles: Floats = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)
    return quantiles


def _correlated_noise(returns: Returns, draws: Draws) -> Floats:
    """Noise of unit variance for each ray: a first-order autoregressive process, AR(1), along each profile."""
    points, noise = returns.profiler.points, np.empty(returns.range_mm.shape)
    levels = np.ascontiguousarray(draws.fresh.levels(noise[0].size)).reshape(-1, points)
    _correlate(levels, _normal_quantiles(), np.exp(-1 / returns.profiler.speckle_points), noise.reshape(-1, points))
    return noise


@compiled
def _correlate(levels: Ints, quantiles: Floats, correlation: float, noise: Floats) -> None:
    innovation = np.sqrt(1 - correlation**2)
    for row in range(len(noise)):
        noise[row, 0] = value = quantiles[levels[row, 0]]
        for i in range(1, noise.shape[1]):
            value = correlation * value + innovation * quantiles[levels[row, i]]
            noise[row, i] = value


@error_source("profiler", default=0, measured=0.007, most=10, part="profiler", is_noise=True)
def speckle_mm(returns: Returns, size: float, draws: Draws) -> None:
    """Range noise that is correlated over sensor.speckle_points, at mid-range and square on.

    It grows with distance and incidence as the uncorrelated range noise does.
    """
    _add_noise(returns, size, _correlated_noise(returns, draws))


@error_source("profiler", default=0, measured=0.035, most=10, part="profiler", is_noise=True)
def grazing_noise_mm(returns: Returns, size: float, draws: Draws) -> None:
    """Correlated noise across the surface at 75° of incidence; it grows as tan² of that angle."""
    noise, per_tan_squared_mm = _correlated_noise(returns, draws), size / np.tan(np.radians(_GRAZING_DEG)) ** 2
    _graze(returns.range_mm.reshape(-1), returns.cos_incidence.reshape(-1), noise.reshape(-1), per_tan_squared_mm)


@compiled
def _graze(range_mm: Floats, cos_incidence: Floats, noise: Floats, per_tan_squared_mm: float) -> None:
    for i in range(len(range_mm)):
        cos = max(cos_incidence[i], _LEAST_COSINE)
        range_mm[i] += noise[i] * per_tan_squared_mm * (1 - cos * cos) / (cos * cos * cos)


@error_source("profiler", default=0, measured=0.11, most=10, part="profiler")
def incidence_bias_mm(returns: Returns, size: float, draws: Draws) -> None:
    """A steep surface reads proud by this times (1 - cos incidence)² (not a standard deviation)."""
    _raise_surface(returns.range_mm.reshape(-1), returns.cos_incidence.reshape(-1), 0.0, size)


@error_source("profiler", default=0, most=10, part="profiler")
def gloss_bias_mm(returns: Returns, size: float, draws: Draws) -> None:
    """A polished ball's radius reads this much too small (not a standard deviation).

    The surface sinks by this times (1 - cos incidence), which leaves a ball round, and its apex in place.
    """
    _raise_surface(returns.range_mm.reshape(-1), returns.cos_incidence.reshape(-1), -size, 0.0)


@compiled
def _raise_surface(range_mm: Floats, cos_incidence: Floats, linear_mm: float, square_mm: float) -> None:
    """Move each point out along its normal, by a polynomial of 1 - cos incidence."""
    for i in range(len(range_mm)):
        cos = max(cos_incidence[i], _LEAST_COSINE)
        range_mm[i] -= (linear_mm + square_mm * (1 - cos)) * (1 - cos) / cos


@error_source("profiler", default=0.5, most=1, part="profiler")
def dropout_rate(returns: Returns, size: float, draws: Draws) -> None:
    """The share of points lost at the steepest incidence, falling to none 15° before it."""
    limit_deg = returns.profiler.max_incidence_deg
    steepest, safe = np.cos(np.radians([limit_deg, max(limit_deg - _FADE_DEG, 0.0)]))
    # The chance of loss is linear in the cosine, so each ray has a cosine below which it is lost.
    chances = draws.fresh.uniform(*returns.range_mm.shape[1:]).reshape(-1)
    _drop(returns.range_mm.reshape(-1), returns.cos_incidence.reshape(-1), chances, safe, (steepest - safe) / size)


@compiled
def _drop(range_mm: Floats, cos_incidence: Floats, chances: Floats, safe: float, per_chance: float) -> None:
    for i in range(len(range_mm)):
        kept = range_mm[i]
        range_mm[i] = np.nan if cos_incidence[i] < chances[i] * per_chance + safe else kept


@error_source("profiler", default=0.005, most=1, part="profiler")
def false_return_rate(returns: Returns, size: float, draws: Draws) -> None:
    """The share of rays that report a reflection, anywhere in the range, instead of their surface."""
    profiler, rays = returns.profiler, returns.range_mm[0].size
    # Drawing the gaps between false rays needs far fewer numbers than a draw for every ray.
    gap, depth = draws.fresh.uniform(int(rays * size + 8 * np.sqrt(rays * size) + 8), 2).transpose(2, 0, 1)
    ray = np.cumsum(1 + np.floor(np.log1p(-gap) / np.log1p(-min(size, 1 - 1e-12))), axis=-1) - 1
    trial, draw = np.nonzero(ray < rays)
    pose, point = np.divmod(ray[trial, draw].astype(int), profiler.points)
    z_mm = (depth[trial, draw] - 0.5) * profiler.range_mm
    returns.range_mm[trial, pose, point] = (z_mm - profiler.emitter_mm[2]) / profiler.ray_directions()[2, point]


@error_source("profiler", default=0.013, measured=0.003, most=10, part="profiler", is_noise=True)
def quantisation_mm(returns: Returns, size: float, draws: Draws) -> None:
    """The step in which ranges are reported (not a standard deviation)."""
    returns.range_mm /= size
    np.rint(returns.range_mm, out=returns.range_mm)
    returns.range_mm *= size


@error_source("distortion", default=0.2, measured=3, part="profiler")
def sensor_scale_mm_per_m(distortion: Distortion, size: float, draws: Draws) -> None:
    """The scale of the profiler's x and z, each on its own."""
    distortion.scale[:] += size / 1000 * draws.normal(2)


@error_source("distortion", default=0, measured=3, part="profiler")
def sensor_shear_mrad(distortion: Distortion, size: float, draws: Draws) -> None:
    """The profiler's shear: x reads this times z too much."""
    distortion.shear[:] += size / 1000 * draws.normal(1)[:, 0]


@error_source("distortion", default=0, measured=0.02, most=10, part="profiler")
def nonlinearity_mm(distortion: Distortion, size: float, draws: Draws) -> None:
    """A smooth error of the profiler's x and of its z, as an RMS over the view.

    It has Legendre modes of degrees 2 to 5, and each degree holds the same share. Lower ones are scale and shear.
    """
    degree = np.add.outer(np.arange(ORDERS), np.arange(ORDERS))
    shares = ((degree >= 2) & (degree < ORDERS)) / np.sqrt(degree + 1)
    distortion.bend_mm[:] += size * shares / np.linalg.norm(shares) * draws.normal(2, ORDERS, ORDERS)
