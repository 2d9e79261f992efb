"""OpenCV's fisheye model (Kannala and Brandt, 2006). As an array, a lens is (..., 8): fx, fy, cx, cy, k1, k2, k3, k4.

A ray at the angle θ from the axis lands θ (1 + k1 θ² + k2 θ⁴ + k3 θ⁶ + k4 θ⁸) focal lengths from the principal point.
"""

import numpy as np

from solvers.arrays import Floats, norm, outer

# Rays are points at z = 1, and OpenCV's model too ends at a right angle.
WIDEST_RAD = np.radians(88.0)
_ANGLES_RAD = np.linspace(0, WIDEST_RAD, 177)


def _radius(lens: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """The distance from the principal point in focal lengths, and its derivative by the angle."""
    k1, k2, k3, k4 = np.moveaxis(lens[..., 4:], -1, 0)
    a2 = angle * angle
    radius = angle * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))))
    return radius, 1 + a2 * (3 * k1 + a2 * (5 * k2 + a2 * (7 * k3 + a2 * 9 * k4)))


def _polar(p_camera: Floats) -> tuple[Floats, Floats, Floats]:
    """A point's angle from the axis, its distance from the axis, and the direction (..., 2) of that."""
    across = np.maximum(norm(p_camera[..., :2]), 1e-100)
    return np.arctan2(across, p_camera[..., 2]), across, p_camera[..., :2] / across[..., None]


def project(lens: Floats, p_camera: Floats) -> Floats:
    """Project points (..., 3) to pixels (..., 2)."""
    angle, _, outward = _polar(p_camera)
    return _radius(lens, angle)[0][..., None] * outward * lens[..., :2] + lens[..., 2:4]


def pixel_per_point(lens: Floats, p_camera: Floats) -> Floats:
    """The Jacobian (..., 2, 3) of `project` with respect to the point."""
    angle, across, outward = _polar(p_camera)
    radius, slope = _radius(lens, angle)
    z = p_camera[..., 2]
    angle_per_point = np.concatenate([z[..., None] * outward, -across[..., None]], axis=-1)
    angle_per_point /= (across**2 + z**2)[..., None]
    sideways = (np.eye(2) - outer(outward, outward)) @ np.eye(2, 3)
    J = slope[..., None, None] * outer(outward, angle_per_point) + (radius / across)[..., None, None] * sideways
    return J * lens[..., :2, None]


def pixel_per_lens(lens: Floats, p_camera: Floats) -> Floats:
    """The Jacobian (..., 2, 8) of `project` with respect to the intrinsics `lens` (8,)."""
    angle, _, outward = _polar(p_camera)
    J = np.zeros((*angle.shape, 2, len(lens)))
    J[..., [0, 1], [0, 1]] = _radius(lens, angle)[0][..., None] * outward
    J[..., [0, 1], [2, 3]] = 1.0
    J[..., 4:] = outer(outward * lens[:2], angle[..., None] ** np.array([3, 5, 7, 9]))
    return J


def widest_angle(lens: Floats) -> Floats:
    """The angle (...,) up to which the model holds: `WIDEST_RAD`, or just before the polynomial folds over."""
    is_rising = _radius(lens[..., None, :], _ANGLES_RAD)[1] > 0
    return np.asarray(_ANGLES_RAD[np.cumprod(is_rising, axis=-1).sum(-1) - 1])


def rays_of(lens: Floats, pixels: Floats) -> Floats:
    """Unproject pixels to points (..., 3) at z = 1; NaN beyond the `widest_angle`.

    Newton's method is kept within a bracket, since the polynomial may be nearly flat towards its end.
    """
    offset = (pixels - lens[..., 2:4]) / lens[..., :2]
    wanted, widest = norm(offset), widest_angle(lens)
    wanted = np.where(wanted <= _radius(lens, widest)[0], wanted, np.nan)
    low, high, angle = np.zeros_like(wanted), widest, np.minimum(wanted, widest)
    for _ in range(50):
        radius, slope = _radius(lens, angle)
        miss = wanted - radius
        if not (np.abs(miss) > 1e-14).any():
            break
        low, high = np.where(miss > 0, angle, low), np.where(miss < 0, angle, high)
        newton = angle + miss / slope
        angle = np.where((newton < low) | (newton > high), (low + high) / 2, newton)
    at_unit_depth = offset * (np.tan(angle) / np.maximum(wanted, 1e-100))[..., None]
    return np.concatenate([at_unit_depth, np.where(np.isnan(angle), np.nan, 1.0)[..., None]], axis=-1)
