"""Detection of single ArUco markers and AprilTags, and of ChArUco boards, through OpenCV."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from solvers.arrays import Batch, Floats, Ints, norm
from solvers.cameras.board import Board
from solvers.cameras.chessboard import Image, before_zoom, enlarged, refine_corners
from solvers.cameras.dictionaries import opencv_dictionary
from solvers.cameras.outlines import SQUARE, PlaneView, refine_square

_LEAST_MARKERS, _LEAST_PERIMETER_PX = 4, 32
# In squares: how far a marker's corners may lie from their places in a layout.
_MOST_MISFIT = 0.2


@dataclass(frozen=True)
class Markers(Batch):
    """The `ids` (k,) of the markers in an image, and their rough `pixels` (k, 4, 2), clockwise from the upper left."""

    ids: Ints
    pixels: Floats


def find_markers(image: Image, dictionary: str, zoom: int = 1) -> Markers:
    """All markers of a dictionary that OpenCV finds in the image, enlarged by `zoom`."""
    options = cv2.aruco.DetectorParameters()
    options.minMarkerPerimeterRate = _LEAST_PERIMETER_PX / max(image.shape)
    options.minMarkerDistanceRate = 0.05  # at its default, a narrow sheet's own outline can displace the marker
    corners, ids, _ = cv2.aruco.ArucoDetector(opencv_dictionary(dictionary), options).detectMarkers(
        enlarged(image, zoom)
    )
    pixels = before_zoom(np.array(corners, dtype=float).reshape(-1, 4, 2), zoom)
    return Markers(np.ravel(ids if len(pixels) else []).astype(int), pixels)


def find_tag(image: Image, board: Board, lens: Floats | None, zoom: int = 1) -> Floats:
    """A tag's column, row and pixel (4, 4); NaN pixels unless exactly one is seen, of the board's id if it has one."""
    markers, pixels = find_markers(image, board.dictionary, zoom), np.full((4, 2), np.nan)
    wanted = markers.pixels if board.marker_id is None else markers.pixels[markers.ids == board.marker_id]
    if len(wanted) == 1:
        pixels = refine_square(image, wanted[0], 1 / board.marker_cells.shape[1], lens)
    return np.column_stack([SQUARE, pixels])[[0, 1, 3, 2]]


def in_place(markers: Markers, board: Board, lens: Floats | None) -> tuple[Markers, float]:
    """Those markers that lie as a ChArUco board has them, or none if most do not; and their side in squares."""
    squares, none = board.marker_squares, markers[:0]
    own = markers[markers.ids < len(squares)]
    if len(own.ids) < _LEAST_MARKERS:
        return none, 0.0
    middles, offsets, share = squares[own.ids, None], SQUARE - 0.5, board.marker_share
    for _ in range(3):
        places = middles + share * offsets
        view = PlaneView.through(places.reshape(-1, 2), own.pixels.reshape(-1, 2), lens, cv2.LMEDS)
        if view is None:
            return none, 0.0
        seen = np.nan_to_num(view.places(own.pixels))
        share = float(np.median(norm(seen - np.roll(seen, 1, axis=1))))
    is_near = norm(seen - middles - share * offsets).max(-1) < _MOST_MISFIT
    fits = is_near.sum() >= max(_LEAST_MARKERS, len(is_near) / 2) and 0.1 < share < 1
    return own[is_near & fits], share


def layouts_of(board: Board) -> list[Board]:
    """The ChArUco board in each layout that it may have. They differ only if it has an even number of rows."""
    if board.legacy_pattern is not None or board.squares[1] % 2:
        return [board]
    return [replace(board, legacy_pattern=is_legacy) for is_legacy in (False, True)]


def find_charuco(image: Image, board: Board, lens: Floats | None, zoom: int = 1) -> Floats:
    """Each corner's column, row and pixel (corners, 4) of a ChArUco board; NaN pixels where a marker beside it is not
    read. The markers' size, and the layout unless it is stated, are taken from the image."""
    labels = board.measured_corners(np.zeros(2))
    found, markers = np.full(labels.shape, np.nan), find_markers(image, board.dictionary, zoom)
    placed = {layout: in_place(markers, layout, lens) for layout in layouts_of(board)}
    layout = max(placed, key=lambda each: len(placed[each][0].ids))
    markers, share = placed[layout]
    if len(markers.ids):
        pattern = cv2.aruco.CharucoBoard(board.squares, 1.0, share, opencv_dictionary(board.dictionary))
        pattern.setLegacyPattern(bool(layout.legacy_pattern))
        options = cv2.aruco.CharucoParameters()
        options.checkMarkers = False  # `in_place` has done that, and drops a stray marker and not the view
        quads, ids = markers.pixels.astype(np.float32), markers.ids[:, None].astype(np.int32)
        detector = cv2.aruco.CharucoDetector(pattern, options)
        rough, rows, *_ = detector.detectBoard(image, markerCorners=list(quads[:, None]), markerIds=ids)
        if rows is not None and len(rows):
            spacing_px = float(np.median(norm(quads - np.roll(quads, 1, axis=1)).min(-1))) / share
            # The smoothing must not reach the markers' codes, which are not symmetric about the corner.
            clear_px = spacing_px * min(2.5 * (1 - share), 1.0)
            found[np.ravel(rows)] = refine_corners(image, np.reshape(rough, (-1, 2)).astype(float), clear_px)
    return np.column_stack([labels, found])
