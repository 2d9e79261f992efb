"""The initial guess for a board's pose in each view, from which its reprojection error is minimised."""

import cv2
import numpy as np

from solvers.arrays import Bools, Floats, dot, matvec, norm
from solvers.core.covariance import pseudo_inverse
from solvers.geometry.transforms import nearest_rotation, rotation_matrix, transform

# A homography has eight unknowns, so fewer corners say little about how well it is determined.
_LEAST_FOR_HOMOGRAPHY = 16
# Perspective moves corners by about the square of the angle that they span. A pose that misses them by less than this
# share of that cannot be tilted the wrong way.
_MOST_MISS_SHARE = 0.1
# RMS angles in radians. A narrower view shows no perspective to speak of, and a wider one is credited with no more.
_LEAST_SPAN, _MOST_SPAN = 0.01, 0.3


def _by_homography(points: Floats, rays: Floats, used: Bools) -> Floats:
    """T_camera_points (views, 4, 4) from the plane's homography, by the direct linear transform (Zhang, 2000)."""
    x, y, u, v, one = points[..., 0], points[..., 1], rays[..., 0], rays[..., 1], 1.0 * used
    products = np.stack([x * x, x * y, y * y, x, y, one], axis=1)
    sums = np.stack([one, u, v, u * u + v * v], axis=1) @ products.mT
    moments = sums[..., [[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
    # The first two rows of the homography are linear in its last, which ends in 1.
    per_last = np.linalg.inv(moments[:, :1]) @ moments[:, 1:3]
    left = moments[:, 3] - (moments[:, 1:3] @ per_last).sum(1)
    last = np.ones((len(points), 3))
    last[:, :2] = -matvec(pseudo_inverse(left[:, :2, :2]), left[:, :2, 2])
    H = np.concatenate([matvec(per_last, last[:, None]), last[:, None]], axis=1)
    R = nearest_rotation(H * [1, 1, 0])
    depth_mm = (R[..., :2] * H[..., :2]).sum((1, 2)) / ((H[..., :2] ** 2).sum((1, 2)) + 1e-100)
    return transform(R, H[..., 2] * depth_mm[:, None])


def _is_decisive(T: Floats, points: Floats, rays: Floats, used: Bools) -> Bools:
    """Whether each pose fits so well that perspective rules out any other."""
    x, y, z = np.moveaxis(T[:, :3, :3] @ points.mT + T[:, :3, 3:], 1, 0)
    u, v, one, count = rays[..., 0], rays[..., 1], 1.0 * used, used.sum(-1)
    with np.errstate(all="ignore"):
        miss = np.sqrt(dot((x / z - u) ** 2 + (y / z - v) ** 2, one) / count)
        narrowest_mm = np.sqrt(np.linalg.eigvalsh(points.mT @ points)[:, 1] / count)
        span = np.minimum(narrowest_mm / norm(T[:, :3, 3]), _MOST_SPAN)
    is_decisive: Bools = (miss < _MOST_MISS_SHARE * span**2) & (span > _LEAST_SPAN) & (z > 0).all(-1)
    return is_decisive


def _by_sqpnp(points: Floats, rays: Floats) -> Floats:
    """One view's T_camera_points by SQPnP (Terzakis and Lourakis, 2020), which finds the global minimum; or NaN."""
    try:
        found, turn, shift = cv2.solvePnP(points, rays, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP)
    except cv2.error:  # the pixels hardly differ
        return np.full((4, 4), np.nan)
    T = transform(rotation_matrix(np.nan_to_num(turn.ravel())), shift.ravel())
    return T if found and (points @ T[2, :3] + T[2, 3] > 0).all() else np.full((4, 4), np.nan)


def initial_poses(points: Floats, rays: Floats, used: Bools, least: int) -> Floats:
    """T_camera_points (views, 4, 4), or NaN where a view has under `least` corners, a line of them, or no pose.

    `points` (views, k, 3) lie in z = 0 about their centroid, and `rays` (views, k, 2) are at z = 1. Both are zero where
    not `used`. Homographies solve all views at once, and the slower SQPnP those which that leaves in doubt.
    """
    count, T = used.sum(-1), np.full((len(points), 4, 4), np.nan)
    is_line = np.linalg.eigvalsh(points.mT @ points)[:, 1] <= (0.1 * np.abs(points).max((1, 2), initial=0)) ** 2
    is_open = (count >= least) & ~is_line
    rows = np.flatnonzero(is_open & (count >= _LEAST_FOR_HOMOGRAPHY))
    own = points[rows], rays[rows], used[rows]
    T[rows] = _by_homography(*own)
    is_open[rows] = ~_is_decisive(T[rows], *own)
    for view in np.flatnonzero(is_open):
        T[view] = _by_sqpnp(points[view, used[view]], rays[view, used[view]])
    return T
