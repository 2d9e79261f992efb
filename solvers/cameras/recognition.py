"""Recognising which board some images show."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import cv2
import numpy as np

from solvers.arrays import Floats
from solvers.cameras.aruco import Markers, find_markers
from solvers.cameras.board import Board
from solvers.cameras.chessboard import Image
from solvers.cameras.detection import ENOUGH_MARKERS, count_in_place, find_board, markers_in
from solvers.cameras.dictionaries import FAMILIES, marker_count, smallest_holding

_MOST_COLUMNS = 40
_SPECKLE_BLUR_PX = 1.5
_ANY_BOARD = Board((9, 6), 1.0)


def shown_markers(images: Image | Sequence[Image], stated: str, enough: int) -> tuple[str, list[Markers]]:
    """The dictionary of which the images show the most markers, the stated one among equals; and those markers."""
    shown = {stated: [markers_in(image, stated, enough) for image in images]}
    shown |= {family: [find_markers(image, family) for image in images] for family in FAMILIES if family != stated}

    def evidence(name: str) -> int:
        """A large dictionary of few bits finds markers in anything, but seldom the same one twice."""
        counts = np.bincount(np.concatenate([markers.ids for markers in shown[name]]))
        return int(counts[counts >= min(len(images), 2)].sum())

    best = max(shown, key=evidence)
    return (best, shown[best]) if evidence(best) else (stated, [markers[:0] for markers in shown[stated]])


def charuco_of(views: list[Markers], board: Board, lens: Floats | None) -> Board | None:
    """The ChArUco board that puts the most markers in their places; the stated one among equals."""
    (across, down), ids = board.inner_corners, np.concatenate([markers.ids for markers in views])
    if not len(ids):
        return None
    counts = np.bincount(ids)
    last = int(np.flatnonzero(counts >= min(counts.max(), 2))[-1])
    likely = [(across, down), (down, across), (across - 1, down - 1), (down - 1, across - 1)]
    # The markers tell the number of columns, and the last of them how many rows there are at least.
    others = [(columns - 1, 2 * last // columns + extra) for columns in range(3, _MOST_COLUMNS) for extra in (0, 1)]
    boards = [
        Board(size, board.square_mm, kind="charuco", legacy_pattern=is_legacy)
        for size in dict.fromkeys(likely + others)
        for is_legacy in (bool(board.legacy_pattern), not board.legacy_pattern)
        if min(size) > 1
    ]
    fullest = [max(views, key=lambda markers: len(markers.ids))]
    boards.sort(key=lambda each: -count_in_place(fullest, each, lens))
    return boards[0] if 2 * count_in_place(views, boards[0], lens) > len(ids) else None


def _chessboard_sizes(image: Image) -> list[tuple[int, int]]:
    """The inner corners that a chessboard in the image may have. OpenCV may take its rim for one more row."""
    for tried in (image, cv2.GaussianBlur(image, (0, 0), _SPECKLE_BLUR_PX)):
        found, _, grid = cv2.findChessboardCornersSBWithMeta(tried, (3, 3), cv2.CALIB_CB_LARGER)
        if found:
            across, down = sorted(grid.shape, reverse=True)
            return [size for size in product((across, across - 1), (down, down - 1)) if min(size) > 2]
    return []


def _chessboard_size(images: Sequence[Image]) -> tuple[int, int] | None:
    """The largest size whose every row and column has true corners, in most of the images."""

    def is_whole(image: Image, size: tuple[int, int]) -> bool:
        is_found = np.isfinite(find_board(image, Board(size, 1.0))[:, 2]).reshape(size[::-1])
        return bool(min(is_found.mean(0).min(), is_found.mean(1).min()) >= 0.5)

    sizes = {size for image in images for size in _chessboard_sizes(image)}
    for size in sorted(sizes, key=lambda size: (-size[0] * size[1], size[1])):
        if 2 * sum(is_whole(image, size) for image in images) > len(images):
            return size
    return None


def board_keys_in(images: Sequence[Image]) -> dict[str, Any]:
    """The keys of [target] that the images tell, which are never its sizes. Circles are not recognised."""
    family, views = shown_markers(images, _ANY_BOARD.dictionary, ENOUGH_MARKERS)
    ids = np.concatenate([markers.ids for markers in views])
    charuco = charuco_of(views, _ANY_BOARD, None) if len(set(ids)) > 3 else None
    if charuco is not None:
        dictionary = smallest_holding(family, min(len(charuco.marker_squares), marker_count(family)) - 1)
        return {"kind": "charuco", "inner_corners": list(charuco.inner_corners), "dictionary": dictionary}
    size = _chessboard_size(images)
    if size is not None:
        return {"inner_corners": list(size)}
    if not len(ids):
        return {}
    marker_id = int(np.bincount(ids).argmax())
    kind = "apriltag" if "h" in family and not family.startswith("mip") else "aruco"
    return {"kind": kind, "dictionary": smallest_holding(family, marker_id), "marker_id": marker_id}
