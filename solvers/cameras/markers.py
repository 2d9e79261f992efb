"""The centre of a bright round marker, in both images of a stereo rig.

The middle of its ellipse is not the image of its centre: on a slanted disc of 3 mm radius at 166 mm they are
0.4 px apart. Each ellipse allows two attitudes of the disc; the one that both cameras agree on gives the centre.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from solvers.arrays import Bools, Floats, unit
from solvers.cameras.corners import Image
from solvers.cameras.lens import project, rays_of

_LEAST_AREA_PX, _EDGE_PX = 30, 5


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
    """(3, 3): the inverse of the marker's ellipse at z = 1, from its moments."""
    if (blob := _roundest_blob(image)) is None:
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
    """(2, 3): the normals of the planes that cut the ellipse's cone in a circle, pointing away from the camera."""
    values, vectors = np.linalg.eigh(-np.linalg.inv(dual))
    low, middle, high = values
    both = np.sqrt(middle - low) * vectors[:, 0] + np.outer([1, -1], np.sqrt(high - middle) * vectors[:, 2])
    return unit(both * np.sign(both @ dual[2])[:, None])


def find_marker(images: Sequence[Image], lenses: Sequence[Floats], R_first_second: Floats) -> Floats:
    """(2, 2): its centre's pixel in each image; NaN unless both show it whole."""
    first, second = (_dual_conic(image, lens) for image, lens in zip(images, lenses, strict=True))
    if first is None or second is None:
        return np.full((2, 2), np.nan)
    sums = (_normals(first)[:, None] + _normals(second) @ R_first_second.T).reshape(4, 3)
    normal = sums[(sums**2).sum(-1).argmax()]
    return np.array([project(lenses[0], first @ normal), project(lenses[1], second @ R_first_second.T @ normal)])
