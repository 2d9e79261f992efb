"""Sub-pixel outlines of tags and circles. Both are measured in the board's plane, where edges are straight or round,
so neither perspective nor the lens's distortion biases them."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.stats import siegelslopes

from solvers.arrays import Floats, norm
from solvers.cameras.chessboard import Image, sample
from solvers.cameras.lens import project, rays_of

# An edge is measured this far to either side, in this many steps; the outer ones give the two shades.
_REACH_PX, _STEPS, _END_STEPS = 4.0, 24, 3
_POINTS = 48
# An outline that strays farther than this from its shape is partly hidden.
_MOST_STRAY_PX = 0.75
SQUARE = np.array([(0.0, 0), (1, 0), (1, 1), (0, 1)])  # clockwise from the upper left, as OpenCV lists a marker's


def _mapped(H: Floats, points: Floats) -> Floats:
    mapped = points @ H[:, :2].T + H[:, 2]
    return mapped[..., :2] / mapped[..., 2:]


@dataclass(frozen=True)
class PlaneView:
    """A homography from places (..., 2) in a plane to undistorted rays, or to pixels if the `lens` is not known."""

    H: Floats
    lens: Floats | None

    @classmethod
    def through(cls, places: Floats, pixels: Floats, lens: Floats | None, method: int = 0) -> "PlaneView | None":
        """The view in which the places (k, 2) are at the pixels, if they determine one. The `method` is OpenCV's."""
        points = pixels if lens is None else rays_of(lens, pixels)[:, :2]
        is_there = np.isfinite(points).all(-1)
        if is_there.sum() < 4:
            return None
        H = cv2.findHomography(places[is_there].astype(float), points[is_there], method)[0]
        return None if H is None or not np.linalg.cond(H) < 1e10 else cls(np.asarray(H, dtype=float), lens)

    def pixels(self, places: Floats) -> Floats:
        points = _mapped(self.H, places)
        return points if self.lens is None else project(self.lens, np.insert(points, 2, 1.0, axis=-1))

    def places(self, pixels: Floats) -> Floats:
        return _mapped(np.linalg.inv(self.H), pixels if self.lens is None else rays_of(self.lens, pixels)[..., :2])

    def scale_px(self, places: Floats, direction: Floats) -> Floats:
        """The pixels (...) for each unit of the plane along a direction."""
        return norm(self.pixels(places + 1e-3 * direction) - self.pixels(places)) / 1e-3


def _edge_offsets(image: Image, view: PlaneView, places: Floats, normals: Floats, reach: Floats) -> Floats:
    """How far along its normal the edge lies from each place (..., 2), within `reach` (...). It is found from the
    area under the profile, which a symmetric blur does not change."""
    steps = (2 * np.arange(_STEPS) + 1) / _STEPS - 1
    across = reach[..., None, None] * steps[:, None] * normals[..., None, :]
    shades = sample(image, view.pixels(places[..., None, :] + across))
    first, last = shades[..., :_END_STEPS].mean(-1), shades[..., -_END_STEPS:].mean(-1)
    share = (last - shades.mean(-1)) / np.where(np.abs(last - first) > 1, last - first, np.nan)
    offsets: Floats = reach * (2 * share.clip(0, 1) - 1)
    return offsets


def _line(x: Floats, y: Floats) -> tuple[float, float, float]:
    """The slope and the intercept of a line through most of the points, and their median distance from it."""
    rough = siegelslopes(y, x)
    stray = np.abs(y - rough.intercept - rough.slope * x)
    is_near = stray <= 4 * np.median(stray)
    slope, intercept = np.polyfit(x[is_near], y[is_near], 1)
    return slope, intercept, float(np.median(stray))


def refine_square(image: Image, pixels: Floats, cell: float, lens: Floats | None) -> Floats:
    """A dark square's corners (4, 2), from rough ones, as the crossings of lines fitted to its sides; NaN if a side is
    not straight. The dark border is `cell` wide, as a share of the side."""
    along = np.roll(SQUARE, -1, axis=0) - SQUARE
    normals = along[:, None, ::-1] * [1, -1]
    shares = np.linspace(cell, 1 - cell, _POINTS)
    places = SQUARE[:, None] + shares[:, None] * along[:, None]
    for _ in range(4):
        view = PlaneView.through(SQUARE, pixels, lens)
        if view is None:
            return np.full((4, 2), np.nan)
        scale_px = view.scale_px(places, normals)
        offsets = _edge_offsets(image, view, places, normals, np.minimum(_REACH_PX / scale_px, 0.6 * cell))
        slope, start, stray = np.array([_line(shares, side) for side in np.nan_to_num(offsets, nan=cell)]).T
        shifts = start[:, None] * normals[:, 0] + np.roll((start + slope)[:, None] * normals[:, 0], 1, axis=0)
        pixels = view.pixels(SQUARE + shifts)
    return pixels if (stray * scale_px.mean(-1)).max() < _MOST_STRAY_PX else np.full((4, 2), np.nan)


def refine_circles(image: Image, view: PlaneView, pixels: Floats, pitch: float) -> Floats:
    """The images (k, 2) of the centres of circles that are `pitch` apart, from rough ones; NaN where one is not round.

    They are not the centres of the ellipses that the image shows.
    """
    angles = np.arange(_POINTS) * 2 * np.pi / _POINTS
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    centres = view.places(pixels)[:, None]
    radii = np.full((len(pixels), 1), pitch / 4)
    reach = radii + 0 * angles  # at first, all the way from the centre to midway between circles
    for _ in range(4):
        rim = centres + radii[..., None] * normals
        lengths = radii + _edge_offsets(image, view, rim, normals, reach)
        radii, shifts = lengths.mean(-1, keepdims=True), 2 * lengths @ normals / _POINTS
        centres, scale_px = centres + shifts[:, None], view.scale_px(rim, normals)
        stray_px = np.abs(lengths - radii - shifts @ normals.T) * scale_px
        reach = np.minimum(_REACH_PX / scale_px, np.minimum(0.8 * radii, pitch / 2 - radii))
    return np.where(stray_px.mean(-1, keepdims=True) < _MOST_STRAY_PX, view.pixels(centres[:, 0]), np.nan)
