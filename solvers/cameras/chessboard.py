"""A whole plain chessboard in an image."""

import cv2
import numpy as np

from solvers.arrays import Floats, norm
from solvers.cameras.board import Board
from solvers.cameras.corners import Image, refine_corners, sample


def _rough_corners(image: Image, board: Board) -> Floats | None:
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


def find_chessboard(image: Image, board: Board) -> Floats:
    """(corners, 4): each one's column, row and pixel. The pixel is NaN for a corner that was not found."""
    labels, grid = board.measured_corners(np.zeros(2)), _rough_corners(image, board)
    if grid is None:
        return np.column_stack([labels, np.full(labels.shape, np.nan)])
    spacing_px = min(float(np.median(norm(np.diff(grid, axis=axis)))) for axis in range(2))
    return np.column_stack([labels, refine_corners(image, _in_order(image, grid).reshape(-1, 2), spacing_px)])
