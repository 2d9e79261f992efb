"""Detection of a whole grid of circles, symmetric or asymmetric, dark on light or light on dark."""

from itertools import product

import cv2
import numpy as np

from solvers.arrays import Floats, norm
from solvers.cameras.board import Board
from solvers.cameras.chessboard import Image, before_zoom, enlarged
from solvers.cameras.outlines import PlaneView, refine_circles

# In squares: a circle that is farther than this from its place in the grid is misnumbered.
_MOST_MISFIT = 0.3


def _opencv_centres(image: Image, board: Board) -> Floats | None:
    """The ellipses' centres (rows, columns, 2)."""
    options = cv2.SimpleBlobDetector.Params()
    options.maxArea = image.size / np.prod(board.inner_corners)
    options.minDistBetweenBlobs = 5
    layout = cv2.CALIB_CB_ASYMMETRIC_GRID if board.asymmetric else cv2.CALIB_CB_SYMMETRIC_GRID
    blobs = cv2.SimpleBlobDetector.create(options)
    # Clustering copes with a steep view, but not with other blobs.
    for shown, search in product((image, 255 - image), (0, cv2.CALIB_CB_CLUSTERING)):
        try:
            found, centres = cv2.findCirclesGrid(shown, board.inner_corners, flags=layout | search, blobDetector=blobs)
        except cv2.error:  # on blobs that are no grid at all
            continue
        if found:
            return np.asarray(centres, dtype=float).reshape(*board.inner_corners[::-1], 2)
    return None


def _orders(grid: Floats) -> list[Floats]:
    """The numberings of which one is right. OpenCV may give the mirror image, which would turn z out of the board. Of
    an asymmetric grid with an even number of rows, it may swap each pair of rows."""
    grids = [grid] if len(grid) % 2 else [grid, grid[np.arange(len(grid)) ^ 1]]
    return [ordered for each in grids for ordered in (each, each[::-1], each[:, ::-1])]


def find_circles(image: Image, board: Board, lens: Floats | None, zoom: int = 1) -> Floats:
    """Each circle's column, row and pixel (circles, 4), with NaN pixels if not found. The grid's turn is left open."""
    labels = board.measured_corners(np.zeros(2))
    grid, places = _opencv_centres(enlarged(image, zoom), board), board.places(labels)
    for ordered in [] if grid is None else _orders(grid):
        across, down = ordered[0, -1] - ordered[0, 0], ordered[-1, 0] - ordered[0, 0]
        pixels = before_zoom(ordered.reshape(-1, 2), zoom)
        view = PlaneView.through(places, pixels, lens) if across[0] * down[1] > across[1] * down[0] else None
        if view is not None and norm(view.places(pixels) - places).max() < _MOST_MISFIT:
            return np.column_stack([labels, refine_circles(image, view, pixels, board.pitch)])
    return np.column_stack([labels, np.full(labels.shape, np.nan)])
