"""A bright round marker before a stereo rig: detection of its centre in both images, and triangulation.

The middle of its ellipse is not the image of its centre: on a slanted disc of 3 mm radius at 166 mm they are
0.4 px apart. Each ellipse allows two orientations of the disc; the one that both cameras agree on gives the centre.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from solvers.arrays import Batch, Bools, Floats, dot, is_whole, matvec, outer, unit
from solvers.cameras.chessboard import Image
from solvers.cameras.lens import CameraFacts, SecondCameraFacts, pixel_per_lens, pixel_per_point, project, rays_of
from solvers.core.covariance import pseudo_inverse
from solvers.geometry.transforms import apply_inverse, point_per_twist

_LEAST_AREA_PX, _EDGE_PX = 30, 5
# Pixels with a larger reprojection error than this are not images of one point.
_MOST_MISS_PX = 10.0


def _roundest_blob(image: Image) -> tuple[Bools, slice, slice] | None:
    """The largest bright patch that is a whole ellipse: its mask, and the rows and columns that this covers."""
    smooth = cv2.GaussianBlur(image, (0, 0), 1.0)
    bright = (smooth > (float(np.median(smooth[::4, ::4])) + float(smooth.max())) / 2).astype(np.uint8)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(bright)
    for label in 1 + np.argsort(-stats[1:, cv2.CC_STAT_AREA])[:10]:
        left, top, width, height, area = (int(value) for value in stats[label])
        pad = 2 * _EDGE_PX + 1
        rows, columns = slice(top - pad, top + height + pad), slice(left - pad, left + width + pad)
        if area < _LEAST_AREA_PX or min(left, top) < pad or rows.stop > len(image) or columns.stop > image.shape[1]:
            continue
        mask = labels[rows, columns] == label
        # Of all shapes with these moments the ellipse has the largest area; a chord of 2 % cut off shows.
        if area > 0.999 * 4 * np.pi * np.sqrt(max(np.linalg.det(np.cov(np.argwhere(mask).T, bias=True)), 0)) - 2:
            return mask, rows, columns
    return None


def _coverage(patch: Floats, mask: Bools) -> Floats:
    """The share of each pixel that the marker covers, with the light inside and outside it taken as planes."""
    depth = cv2.distanceTransform(mask.astype(np.uint8), cv2.DIST_L2, 5)
    away = cv2.distanceTransform((~mask).astype(np.uint8), cv2.DIST_L2, 5)
    inside, outside = depth > min(_EDGE_PX, 0.6 * float(depth.max())), away > _EDGE_PX
    terms = np.dstack([*np.indices(patch.shape), np.ones(patch.shape)])
    light, dark = (
        terms @ np.linalg.lstsq(terms[part], patch[part])[0] for part in (inside, outside & (away < 2 * _EDGE_PX))
    )
    return np.select([inside, outside], [1.0, 0.0], (patch - dark) / np.maximum(light - dark, 1.0))


def _dual_conic(image: Image, lens: Floats) -> Floats | None:
    """The dual conic (3, 3) of the marker's ellipse at z = 1, from its image moments."""
    blob = _roundest_blob(image)
    if blob is None:
        return None
    mask, rows, columns = blob
    rays = rays_of(lens, np.mgrid[columns, rows].T.astype(float))
    down, across = np.gradient(rays, axis=(0, 1))
    weights = (_coverage(image[rows, columns].astype(float), mask) * np.cross(across, down)[..., 2]).ravel()
    if not weights.sum() > 0:
        return None
    rays = rays.reshape(-1, 3)
    centre = weights @ rays / weights.sum()
    conic: Floats = np.outer(centre, centre) - 4 * (weights * (rays - centre).T) @ (rays - centre) / weights.sum()
    return conic


def _normals(dual: Floats) -> Floats:
    """The normals (2, 3) of the planes that cut the ellipse's cone in a circle, pointing away from the camera."""
    values, vectors = np.linalg.eigh(-np.linalg.inv(dual))
    low, middle, high = values
    both = np.sqrt(middle - low) * vectors[:, 0] + np.outer([1, -1], np.sqrt(high - middle) * vectors[:, 2])
    return unit(both * np.sign(both @ dual[2])[:, None])


def find_marker(images: Sequence[Image], lenses: Sequence[Floats], R_first_second: Floats) -> Floats:
    """The pixel of the marker's centre in each of two images (2, 2); NaN unless both show it whole."""
    first, second = (_dual_conic(image, lens) for image, lens in zip(images, lenses, strict=True))
    if first is None or second is None:
        return np.full((2, 2), np.nan)
    sums = (_normals(first)[:, None] + _normals(second) @ R_first_second.T).reshape(4, 3)
    normal = sums[(sums**2).sum(-1).argmax()]
    return np.array([project(lenses[0], first @ normal), project(lenses[1], second @ R_first_second.T @ normal)])


@dataclass(frozen=True)
class Triangulated(Batch):
    """Triangulated points (trials, poses, 3) in the first camera's frame, with their `covariance` per px² of noise, and
    their `errors` (trials, poses, 3, k) per σ of each tolerance of the rig."""

    found: Bools
    p_first: Floats
    covariance: Floats
    errors: Floats


def _midpoint(rays: Floats, origins: Floats) -> Floats:
    across = np.eye(3) - outer(unit(rays), unit(rays))
    return matvec(pseudo_inverse(across.sum(-3)), matvec(across, origins).sum(-2))


def triangulate(pixels: Floats, first: CameraFacts, second: SecondCameraFacts) -> Triangulated:
    """The points of least reprojection error, by Gauss-Newton, from `pixels` (trials, poses, 2 cameras, 2)."""
    lenses, T = [first.lens, second.lens], np.array([np.eye(4), second.T_first_second])

    def by_each(function: Callable[[Floats, Floats], Floats], values: Floats) -> Floats:
        return np.stack([function(lens, values[:, :, index]) for index, lens in enumerate(lenses)], axis=2)

    point = _midpoint(matvec(T[:, :3, :3], np.nan_to_num(by_each(rays_of, pixels))), T[:, :3, 3])
    found = is_whole(pixels, (-1, -2)) & (apply_inverse(T, point[..., None, :])[..., 2].min(-1) > 1.0)
    point = np.where(found[..., None], point, 0.0)
    for _ in range(3):
        p_own = np.where(found[..., None, None], apply_inverse(T, point[..., None, :]), [0, 0, 1.0])
        J_own = by_each(pixel_per_point, p_own)
        miss = np.where(found[..., None, None], pixels - by_each(project, p_own), 0.0).reshape(*found.shape, 4)
        J = (J_own @ T[:, :3, :3].mT).reshape(*found.shape, 4, 3)
        covariance = pseudo_inverse(J.mT @ J)
        point = point + matvec(covariance @ J.mT, miss)
    found &= dot(miss, miss) < _MOST_MISS_PX**2

    effects = np.zeros((*found.shape, 4, 22))
    effects[..., :2, :8] = pixel_per_lens(lenses[0], p_own[..., 0, :]) @ first.errors
    effects[..., 2:, 8:16] = pixel_per_lens(lenses[1], p_own[..., 1, :]) @ second.errors
    tolerances = np.repeat([second.position_tolerance_mm, np.radians(second.angle_tolerance_deg)], 3)
    effects[..., 2:, 16:] = J_own[..., 1, :, :] @ point_per_twist(p_own[..., 1, :]) * tolerances
    return Triangulated(found, point, covariance, covariance @ J.mT @ effects)
