"""Naming the board that the images show, where it is not the one that the recording states."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.arrays import Floats
from solvers.cameras.board import TAGS, Board
from solvers.cameras.chessboard import Image
from solvers.cameras.detection import ENOUGH_MARKERS, find_board, tag_counts
from solvers.cameras.dictionaries import marker_count, smallest_holding
from solvers.cameras.recognition import charuco_of, shown_markers
from solvers.diagnosis.mistakes import line_to_change
from solvers.messages import InputError, listed
from solvers.recordings.recording import Recording

# Looking for a board that is not there is slow.
_MOST_IMAGES = 3
_LEAST_CORNERS = 3
# An id in under this share as many images as the commonest is taken for a misreading.
_STRAY_SHARE = 0.25

# What the images show, and the keys of [target] to change.
_Finding = tuple[str, dict[str, Any]]


def _is_found(corners: Floats) -> Any:
    """Whether views (..., k, 4) have the four corners that any pose needs. A detector may find fewer in anything."""
    return np.isfinite(corners[..., 2]).sum(-1) >= 4


def _other_tag(images: Image, board: Board) -> _Finding | None:
    family, views = shown_markers(images, board.dictionary, 1)
    counts = np.bincount(np.concatenate([markers.ids for markers in views]))
    if not counts.any():
        return None
    marker_id = int(counts.argmax())
    keys: dict[str, Any] = {} if family == board.dictionary else {"dictionary": smallest_holding(family, marker_id)}
    if board.marker_id is not None and board.marker_id not in np.flatnonzero(counts):
        keys["marker_id"] = marker_id
    return (f"the tag {marker_id} of {keys.get('dictionary', family)} is there.", keys) if keys else None


def _other_charuco(images: Image, board: Board, lens: Floats) -> _Finding | None:
    family, views = shown_markers(images, board.dictionary, ENOUGH_MARKERS)
    shown = charuco_of(views, board, lens)
    if shown is None:
        return None
    keys: dict[str, Any] = {} if board.kind == "charuco" else {"kind": "charuco"}
    needed = min(len(shown.marker_squares), marker_count(family))
    if family != board.dictionary or board.kind != "charuco":
        keys["dictionary"] = smallest_holding(family, needed - 1)
    remark = ""
    if shown.inner_corners != board.inner_corners:
        keys["inner_corners"] = list(shown.inner_corners)
        remark = " Count the corners where four squares meet, not the squares, and first along the markers' rows."
    if board.legacy_pattern is not None and shown.legacy_pattern != board.legacy_pattern:
        keys["legacy_pattern"] = shown.legacy_pattern
    size = " × ".join(map(str, shown.inner_corners))
    text = f"a ChArUco board of {size} with markers of {keys.get('dictionary', family)} is there.{remark}"
    return (text, keys) if keys else None


def _other_grid(images: Image, board: Board, lens: Floats) -> _Finding | None:
    across, down = board.inner_corners
    if board.kind == "chessboard":
        remark = " Count the corners where four squares meet, not the squares."
        options = [replace(board, inner_corners=(across - 1, down - 1))]
    else:
        remark = " Count the circles of one row, and then all rows."
        sizes = [(across, down), (down, across)]
        options = [replace(board, inner_corners=size, asymmetric=True) for size in sizes]
        options = [each for each in [*options, replace(board, asymmetric=False)] if each != board]
    for other in (each for each in options if min(each.inner_corners) >= _LEAST_CORNERS):
        if 2 * sum(_is_found(find_board(image, other, lens)) for image in images) > len(images):
            stated = board.table()
            keys = {key: value for key, value in other.table().items() if value != stated[key] and key != "marker_mm"}
            return f"one of {other.inner_corners[0]} × {other.inner_corners[1]} is there.{remark}", keys
    return None


def _refuse_several_tags(recording: Recording, images: Image) -> None:
    counts = tag_counts(images, recording.target.board.dictionary)
    ids = sorted(each for each, count in counts.items() if count > max(_STRAY_SHARE * max(counts.values()), 1))
    if len(ids) > 1:
        mend = line_to_change(recording.origin, "target", f"marker_id = {counts.most_common(1)[0][0]}")
        raise InputError(f"the images show several tags, with the ids {listed(map(str, ids))}. Choose one. {mend}")


def refuse_another_board(recording: Recording, corners: Floats) -> None:
    """Raise InputError if most images lack the stated board and show another, or if they show a choice of tags.
    `corners` (trials, poses, k, 4) are those that were found in the recording's images."""
    assert recording.images is not None and recording.camera is not None
    board, lens = recording.target.board, recording.camera.lens
    if board.kind in TAGS and board.marker_id is None:
        _refuse_several_tags(recording, recording.images[0])
    missed = np.flatnonzero(~_is_found(corners[0]))
    if board.window or 2 * len(missed) <= len(recording.ids):
        return
    images = recording.images[0, missed[:: int(np.ceil(len(missed) / _MOST_IMAGES))]]
    if board.is_tag:
        finding, stated = _other_tag(images, board), "such tag"
    else:
        finding = None if board.kind == "charuco" else _other_grid(images, board, lens)
        finding = finding or _other_charuco(images, board, lens)
        stated = "board of {} × {} inner corners".format(*board.inner_corners)
        stated = stated if board.kind == "chessboard" else "such board"
    if finding is not None:
        lines = [f"{key} = {json.dumps(value)}" for key, value in finding[1].items()]
        raise InputError(
            f"{len(missed)} of {len(recording.ids)} images show no {stated}, but {finding[0]} "
            + line_to_change(recording.origin, "target", *lines)
        )
