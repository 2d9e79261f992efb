"""Chessboard detection: corners as sub-pixel saddle points of the smoothed image, and a whole plain board."""

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from solvers.arrays import Floats, norm
from solvers.cameras.board import Board

Image = NDArray[np.uint8]
_SEARCH_BLUR_PX, _RING_PX = 1.5, 4.0
_MOST_CANDIDATES = 5000


def sample(image: Image, pixels: Floats) -> Floats:
    """Grey values at pixels (..., 2), by bilinear interpolation; NaN outside the image."""
    inside = np.nan_to_num(np.moveaxis(pixels, -1, 0)[::-1], nan=-1.0)
    values: Floats = map_coordinates(image, inside, output=np.float64, order=1, cval=np.nan)
    return values


def _patches_around(image: Image, pixels: Floats, reach: int) -> tuple[Floats, Floats]:
    """The patches (k, w, w) round the pixels, and their coordinates (k, 2, w)."""
    places = np.rint(pixels).astype(int)[..., None] + np.arange(-reach, reach + 1)
    columns, rows = (np.clip(places[:, axis], 0, image.shape[1 - axis] - 1) for axis in range(2))
    return image[rows[:, :, None], columns[:, None, :]].astype(float), places


def refine_corners(image: Image, pixels: Floats, spacing_px: float) -> Floats:
    """The saddle point next to each of the pixels (k, 2), by Newton's method; NaN where there is none.

    A corner looks the same after half a turn, whatever the blur and the slant, so the saddle point is unbiased.
    """
    sigma = float(np.clip(spacing_px / 12, 1.0, 4.0))
    reach = int(4 * sigma + 1.5)
    found = np.array(pixels, dtype=float)
    for _ in range(2):
        patches, places = _patches_around(image, found, reach)
        patches -= patches.mean((1, 2), keepdims=True)
        for _ in range(3):
            u = (places - found[..., None]) / sigma
            kernels = np.exp(-u * u / 2)[:, :, None] * np.stack([np.ones_like(u), u, u * u - 1], axis=2)
            D = kernels[:, 1] @ patches @ kernels[:, 0].mT  # D[i, j]: i derivatives along y and j along x
            determinant = np.minimum(D[:, 0, 2] * D[:, 2, 0] - D[:, 1, 1] ** 2, -1e-9)
            step = D[:, 1, 1, None] * D[:, [1, 0], [0, 1]] - D[:, [2, 0], [0, 2]] * D[:, [0, 1], [1, 0]]
            step = np.clip(step / determinant[:, None], -0.7, 0.7)
            found += sigma * step
    is_inside = ((found > 3 * sigma) & (found < np.array(image.shape[::-1]) - 1 - 3 * sigma)).all(-1)
    is_good = is_inside & (norm(step) < 1e-3) & (norm(found - pixels) < max(spacing_px / 6, 2.0))
    is_good &= _asymmetry(image, found, 2 * sigma) < 0.2
    return np.where(is_good[:, None], found, np.nan)


def _asymmetry(image: Image, pixels: Floats, radius_px: float) -> Floats:
    """On a ring round each pixel, how much opposite sides differ, as a share of how much the ring varies."""
    angles = np.arange(24) * np.pi / 12
    ring = sample(image, pixels[:, None] + radius_px * np.column_stack([np.cos(angles), np.sin(angles)]))
    first, second = np.split(ring, 2, axis=1)
    share: Floats = np.sqrt(((first - second) ** 2).mean(-1)) / ((first + second).std(-1) + 1e-9)
    return share


def corner_candidates(image: Image) -> Floats:
    """The pixels (k, 2) that look like a corner of four squares: peaks of the Hessian's negative determinant."""
    smooth = cv2.GaussianBlur(image.astype(np.float32), (0, 0), _SEARCH_BLUR_PX)
    xx, xy, yy = (cv2.Sobel(smooth, cv2.CV_32F, 2 - order, order) for order in range(3))
    strength = np.asarray(xy * xy - xx * yy, dtype=np.float32)
    is_peak = (strength == cv2.dilate(strength, np.ones((7, 7), np.uint8))) & (strength > 0.03 * strength.max())
    strongest = np.argsort(-strength[is_peak])[:_MOST_CANDIDATES]
    pixels = np.argwhere(is_peak)[strongest, ::-1].astype(float)
    candidates: Floats = pixels[_asymmetry(image, pixels, _RING_PX) < 0.5]
    return candidates


def enlarged(image: Image, zoom: int) -> Image:
    """The image with `zoom` times as many pixels each way."""
    return image if zoom == 1 else np.asarray(cv2.resize(image, None, fx=zoom, fy=zoom), np.uint8)


def before_zoom(pixels: Floats, zoom: int) -> Floats:
    """Pixels of an `enlarged` image as those of the original."""
    return pixels / zoom + (1 / zoom - 1) / 2


def _opencv_corners(image: Image, board: Board) -> Floats | None:
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
    found, corners = cv2.findChessboardCorners(image, board.inner_corners, flags=flags)
    if not found:
        found, corners = cv2.findChessboardCornersSB(image, board.inner_corners)
    return np.asarray(corners, dtype=float).reshape(*board.inner_corners[::-1], 2) if found else None


def _in_order(image: Image, grid: Floats) -> Floats:
    """The grid (rows, columns, 2) with z into the board, and with a dark first square if a turn can make it so."""
    across, down = grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]
    if across[0] * down[1] < across[1] * down[0]:
        grid = grid[::-1]
    turns = [np.rot90(grid, turn) for turn in range(4) if turn % 2 == 0 or grid.shape[0] == grid.shape[1]]

    def is_dark_first(turned: Floats) -> bool:
        shades = sample(image, (turned[:-1, :-1] + turned[1:, 1:]) / 2)
        is_even = np.indices(shades.shape).sum(0) % 2 == 0
        return bool(shades[is_even].mean() < shades[~is_even].mean())

    return next(filter(is_dark_first, turns), grid)


def find_chessboard(image: Image, board: Board, zoom: int = 1) -> Floats:
    """Detect a whole plain board: each corner's column, row and pixel (corners, 4), with NaN pixels if not found.

    OpenCV searches the image enlarged by `zoom`.
    """
    labels = board.measured_corners(np.zeros(2))
    grid = _opencv_corners(enlarged(image, zoom), board)
    if grid is None:
        return np.column_stack([labels, np.full(labels.shape, np.nan)])
    grid = before_zoom(grid, zoom)
    spacing_px = min(float(np.median(norm(np.diff(grid, axis=axis)))) for axis in range(2))
    return np.column_stack([labels, refine_corners(image, _in_order(image, grid).reshape(-1, 2), spacing_px)])
