"""A scene's board as a file to print, true to scale."""

import json
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch, Rectangle, Wedge
from matplotlib.path import Path as Outline

from scenes.loading import load_scene
from scenes.parts.assembly import parts_of
from scenes.scene import Scene
from scenes.targets.board import Chessboard
from solvers.cameras.board import DISC_RADIUS, Board
from solvers.files.text import write_file
from solvers.messages import InputError

_MM_PER_INCH, _POINTS_PER_INCH = 25.4, 72


def _marker_outline(board: Board) -> Outline:
    """The dark cells of all markers as one path, so that no seams show between them."""
    cell, cells = board.marker_share / board.marker_cells.shape[1], np.argwhere(board.marker_cells)
    firsts = board.marker_squares[cells[:, 0]] + (1 - board.marker_share) / 2 + cell * cells[:, :0:-1]
    return Outline.make_compound_path_from_polys(firsts[:, None] + cell * np.array([(0, 0), (1, 0), (1, 1), (0, 1)]))


def _note(board: Board) -> str:
    """The board's keys, and a length by which to check the print."""
    keys = ", ".join(f"{key} = {json.dumps(value)}" for key, value in board.table().items())
    if board.is_tag:
        return f"{keys}. Print at 100 %."
    if board.kind == "circles":
        span_mm = np.ptp(board.circles[: board.inner_corners[0], 0]) * board.square_mm
        return f"{keys}. Print at 100 %: a row's centres span {span_mm:g} mm."
    return f"{keys}. Print at 100 %: the squares span {board.squares[0] * board.square_mm:g} mm."


def board_drawing(board: Board, note: str) -> Figure:
    """Draw the board at its true size, with the note in its border. Coordinates are in squares, with y down."""
    figure = Figure(figsize=tuple(2 * board.half_size_mm / _MM_PER_INCH))
    (columns, rows), border = board.squares, board.border
    sheet = figure.add_axes((0, 0, 1, 1), xlim=(-border, columns + border), ylim=(rows + border, -border))
    sheet.set_axis_off()
    squares = [Rectangle((column, row), 1, 1) for row, column in np.argwhere(board.is_dark)]
    sheet.add_collection(PatchCollection(squares, facecolor="black", linewidth=0, snap=False))
    for shade, has_disc in [("white", board.bits & board.is_dark), ("black", board.bits & ~board.is_dark)]:
        discs = [Wedge((column + 0.5, row + 0.5), DISC_RADIUS, 180, 360) for row, column in np.argwhere(has_disc)]
        sheet.add_collection(PatchCollection(discs, facecolor=shade, linewidth=0, snap=False))
    circles = [Circle(tuple(place + 1), board.marker_share / 2) for place in board.circles]
    sheet.add_collection(PatchCollection(circles, facecolor="black", linewidth=0, snap=False))
    if len(board.marker_squares):
        sheet.add_artist(PathPatch(_marker_outline(board), facecolor="black", linewidth=0, snap=False))
    # A letter is about 0.55 times as wide as its size.
    inset, width = min(0.3, (1 + border) / 5), columns + 2 * border
    size = min(0.12, 1.5 * (width - 2 * inset) / max(len(note), 1)) * board.square_mm / _MM_PER_INCH * _POINTS_PER_INCH
    sheet.text(inset - border, rows + border - inset, note, fontsize=size, color="0.5")
    return figure


def print_board(
    scene: Scene | Path | str, file: Path | str, *, values: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Write a scene's board or tag to print, true to scale.

    Args:
        scene: A scene with a board, its file, or the name of a built-in one.
        file: The PDF or SVG file to write.
        values: Scene keys to change.

    Returns:
        The sheet's `size_mm`, and the `target` table for a recording of this board.
    """
    scene, file = load_scene(scene, values), Path(file)
    chessboard = parts_of(scene).target
    if not isinstance(chessboard, Chessboard):
        raise InputError(f"{scene.name}: has no board. Give arm-board, arm-handeye, or a scene that extends one.")
    kind = file.suffix.lower().lstrip(".")
    if kind not in ("pdf", "svg"):
        raise InputError(f"{file}: should end in .pdf or .svg.")
    board = chessboard.board
    buffer = BytesIO()
    board_drawing(board, _note(board)).savefig(buffer, format=kind)
    write_file(file, buffer.getvalue())
    return {"size_mm": (2 * board.half_size_mm).tolist(), "target": board.table()}
