"""Finding any kind of board in images, with further tries on smoothed and enlarged copies."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import cv2
import numpy as np

from solvers.arrays import Floats
from solvers.cameras.aruco import Markers, find_charuco, find_markers, find_tag, in_place, layouts_of
from solvers.cameras.board import TAGS, Board
from solvers.cameras.chessboard import Image, find_chessboard
from solvers.cameras.circles import find_circles
from solvers.cameras.coded import find_coded_board
from solvers.messages import InputError

# Each try's Gaussian blur in pixels, and its zoom. Blur evens out a projector's dots, and zoom parts small squares.
_TRIES = ((0.0, 1), (1.5, 1), (0.0, 2), (1.5, 2), (2.5, 1))
_MOST_ZOOMED_PIXELS = 4_200_000
# No more is tried once half of the corners are found, or this many.
_ENOUGH_CORNERS = 24
# So many markers tell a ChArUco board's layout.
ENOUGH_MARKERS = 8


def _tries(image: Image, *, may_zoom: bool = True) -> Iterator[tuple[Image, int]]:
    for blur_px, zoom in _TRIES:
        if zoom == 1 or (may_zoom and image.size * zoom**2 <= _MOST_ZOOMED_PIXELS):
            yield (np.asarray(cv2.GaussianBlur(image, (0, 0), blur_px), np.uint8) if blur_px else image), zoom


def _find_once(image: Image, board: Board, lens: Floats | None, zoom: int) -> Floats:
    if board.window is not None:
        assert lens is not None
        return find_coded_board(image, board, lens)
    if board.kind == "chessboard":
        return find_chessboard(image, board, zoom)
    find = {"charuco": find_charuco, "circles": find_circles}.get(board.kind, find_tag)
    return find(image, board, lens, zoom)


def find_board(image: Image, board: Board, lens: Floats | None = None) -> Floats:
    """Detect a board of any kind: each corner's column, row and pixel (corners, 4), with NaN pixels if not found.

    A coded board needs the `lens`. Without it, tags and circles are measured as if nothing were distorted.
    """
    if board.is_tag and board.kind not in TAGS:
        raise InputError('a single tag in images needs kind = "aruco" or "apriltag", and a dictionary, under [target].')
    results, counts = [], []
    for tried, zoom in _tries(image, may_zoom=board.window is None):
        results.append(_find_once(tried, board, lens, zoom))
        counts.append(np.isfinite(results[-1][:, 2]).sum())
        if counts[-1] >= min(len(results[-1]) / 2, _ENOUGH_CORNERS):
            break
    return results[int(np.argmax(counts))]


def markers_in(image: Image, dictionary: str, enough: int = 1) -> Markers:
    """The markers of the first try that shows `enough` of them, or else of the one that shows most."""
    results = []
    for tried, zoom in _tries(image):
        results.append(find_markers(tried, dictionary, zoom))
        if len(results[-1].ids) >= enough:
            break
    return max(results, key=lambda markers: len(markers.ids))


def count_in_place(views: Sequence[Markers], board: Board, lens: Floats | None) -> int:
    """How many of the markers of all views lie as this ChArUco board has them."""
    return sum(len(in_place(markers, board, lens)[0].ids) for markers in views)


def tag_counts(images: Iterable[Image], dictionary: str) -> Counter[int]:
    """In how many of the images each id is seen."""
    return Counter(each for image in images for each in set(markers_in(image, dictionary).ids.tolist()))


def find_boards(images: Image, board: Board, lens: Floats | None = None) -> Floats:
    """`find_board` for each of the images (views, height, width), which settle together what the board leaves open.

    A tag is the one seen most often. A ChArUco board's layout is one for all, since a partial view may suit both.
    """
    if board.kind == "charuco" and len(layouts_of(board)) > 1:
        views = [markers_in(image, board.dictionary, ENOUGH_MARKERS) for image in images]
        board = max(layouts_of(board), key=lambda layout: count_in_place(views, layout, lens))
    if board.kind in TAGS and board.marker_id is None:
        counts = tag_counts(images, board.dictionary)
        board = replace(board, marker_id=max(counts, key=counts.__getitem__, default=0))
    return np.array([find_board(image, board, lens) for image in images])
