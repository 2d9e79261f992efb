"""OpenCV's pinhole model with radial and tangential distortion. A lens is (..., 12), as `lens.LENS_KEYS` orders it.

The loops are compiled, since a chunk of trials may hold a hundred thousand corners.
"""

from collections.abc import Callable
from math import prod

import numpy as np

from solvers.arrays import Floats
from solvers.compiled import compiled, flat

_Terms = tuple[float, float, float, float, float, float, float, float]


@compiled
def _terms(lenses: Floats, n: int) -> _Terms:
    """The distortion of row `n`: k1, k2, p1, p2, k3, k4, k5 and k6."""
    return (
        lenses[n, 4],
        lenses[n, 5],
        lenses[n, 6],
        lenses[n, 7],
        lenses[n, 8],
        lenses[n, 9],
        lenses[n, 10],
        lenses[n, 11],
    )


@compiled
def _radial(terms: _Terms, r2: float) -> tuple[float, float]:
    """The radial factor at the squared radius `r2`, and the reciprocal of its denominator."""
    k1, k2, _, _, k3, k4, k5, k6 = terms
    reciprocal = 1 / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    return (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) * reciprocal, reciprocal


@compiled
def _distort(terms: _Terms, x: float, y: float) -> tuple[float, float, float, float, float]:
    """The distorted x and y, then the entries xx, xy and yy of their Jacobian, which is symmetric."""
    k1, k2, p1, p2, k3, k4, k5, k6 = terms
    r2 = x * x + y * y
    radial, reciprocal = _radial(terms, r2)
    common = radial + 2 * (p1 * y + p2 * x)
    growth = 2 * (k1 + r2 * (2 * k2 + 3 * r2 * k3) - radial * (k4 + r2 * (2 * k5 + 3 * r2 * k6))) * reciprocal
    return (
        x * common + p2 * r2,
        y * common + p1 * r2,
        radial + x * x * growth + 2 * p1 * y + 6 * p2 * x,
        x * y * growth + 2 * p1 * x + 2 * p2 * y,
        radial + y * y * growth + 6 * p1 * y + 2 * p2 * x,
    )


@compiled
def _project(lenses: Floats, points: Floats, pixels: Floats) -> None:
    for n in range(len(lenses)):
        terms = _terms(lenses, n)
        for k in range(points.shape[1]):
            z = points[n, k, 2]
            x, y, _, _, _ = _distort(terms, points[n, k, 0] / z, points[n, k, 1] / z)
            pixels[n, k, 0], pixels[n, k, 1] = x * lenses[n, 0] + lenses[n, 2], y * lenses[n, 1] + lenses[n, 3]


@compiled
def _pixel_per_point(lenses: Floats, points: Floats, J: Floats) -> None:
    for n in range(len(lenses)):
        terms = _terms(lenses, n)
        for k in range(points.shape[1]):
            nearness = 1 / points[n, k, 2]
            x, y = points[n, k, 0] * nearness, points[n, k, 1] * nearness
            _, _, xx, xy, yy = _distort(terms, x, y)
            fx, fy = lenses[n, 0] * nearness, lenses[n, 1] * nearness
            J[n, k, 0], J[n, k, 1], J[n, k, 2] = fx * xx, fx * xy, -fx * (xx * x + xy * y)
            J[n, k, 3], J[n, k, 4], J[n, k, 5] = fy * xy, fy * yy, -fy * (xy * x + yy * y)


@compiled
def _pixel_per_lens(lenses: Floats, points: Floats, J: Floats) -> None:
    for n in range(len(lenses)):
        terms = _terms(lenses, n)
        for k in range(points.shape[1]):
            ray = points[n, k, 0] / points[n, k, 2], points[n, k, 1] / points[n, k, 2]
            x, y = ray
            r2 = x * x + y * y
            radial, reciprocal = _radial(terms, r2)
            distorted = _distort(terms, x, y)
            for axis in range(2):
                row, focal = 12 * axis, lenses[n, axis]
                J[n, k, row + axis], J[n, k, row + 1 - axis] = distorted[axis], 0.0
                J[n, k, row + 2 + axis], J[n, k, row + 3 - axis] = 1.0, 0.0
                J[n, k, row + 6 + axis] = focal * 2 * x * y
                J[n, k, row + 7 - axis] = focal * (r2 + 2 * ray[axis] * ray[axis])
                shift = focal * ray[axis] * reciprocal
                for above, below in ((4, 9), (5, 10), (8, 11)):  # k1 over k4, and so on
                    shift *= r2
                    J[n, k, row + above], J[n, k, row + below] = shift, -shift * radial


@compiled
def _unproject(lenses: Floats, pixels: Floats, rays: Floats) -> None:
    for n in range(len(lenses)):
        terms = _terms(lenses, n)
        for k in range(pixels.shape[1]):
            x = wanted_x = (pixels[n, k, 0] - lenses[n, 2]) / lenses[n, 0]
            y = wanted_y = (pixels[n, k, 1] - lenses[n, 3]) / lenses[n, 1]
            is_lost = True
            for _ in range(20):
                now_x, now_y, xx, xy, yy = _distort(terms, x, y)
                miss_x, miss_y = wanted_x - now_x, wanted_y - now_y
                determinant = xx * yy - xy * xy
                is_lost = abs(miss_x) + abs(miss_y) > 1e-13 or determinant <= 0 or xx <= 0
                x, y = x + (yy * miss_x - xy * miss_y) / determinant, y + (xx * miss_y - xy * miss_x) / determinant
                if not is_lost:
                    break
            rays[n, k, 0], rays[n, k, 1], rays[n, k, 2] = (np.nan, np.nan, np.nan) if is_lost else (x, y, 1.0)


def _each(kernel: Callable[..., None], lens: Floats, values: Floats, size: int, result: tuple[int, ...]) -> Floats:
    """Broadcast lenses against `values` (..., size), and run a kernel that takes each lens with all the values it
    serves, as (lenses, 12) and (lenses, k, size). It fills an array of the shape `result` for each value."""
    shape = np.broadcast_shapes(lens.shape[:-1], values.shape[:-1])
    own = (1,) * (len(shape) + 1 - lens.ndim) + lens.shape[:-1]
    varying = max((axis + 1 for axis, length in enumerate(own) if length != 1), default=0)
    groups = prod(shape[:varying]), prod(shape[varying:])
    if varying:
        lens = np.broadcast_to(lens.reshape(*own[:varying], 12), (*shape[:varying], 12))
    if values.shape != (*shape, size):
        values = np.broadcast_to(values, (*shape, size))
    filled = np.empty((*groups, prod(result)))
    kernel(flat(lens.reshape(groups[0], 12), 1), flat(values.reshape(*groups, size), 2), filled)
    return filled.reshape(*shape, *result)


def project(lens: Floats, p_camera: Floats) -> Floats:
    """Project points (..., 3) to pixels (..., 2)."""
    return _each(_project, lens, p_camera, 3, (2,))


def pixel_per_point(lens: Floats, p_camera: Floats) -> Floats:
    """The Jacobian (..., 2, 3) of `project` with respect to the point."""
    return _each(_pixel_per_point, lens, p_camera, 3, (2, 3))


def pixel_per_lens(lens: Floats, p_camera: Floats) -> Floats:
    """The Jacobian (..., 2, 12) of `project` with respect to the intrinsics."""
    return _each(_pixel_per_lens, lens, p_camera, 3, (2, 12))


def rays_of(lens: Floats, pixels: Floats) -> Floats:
    """Unproject pixels to points (..., 3) at z = 1, by Newton's method; NaN where the distortion folds over."""
    return _each(_unproject, lens, pixels, 2, (3,))
