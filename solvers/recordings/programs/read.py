"""A robot program as a table of poses."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.files.cells import SPARE_ROWS
from solvers.files.limits import MOST_POSES
from solvers.geometry.conventions import CONVENTIONS
from solvers.messages import InputError, listed, shortened
from solvers.recordings.origin import PoseCells
from solvers.recordings.programs.fanuc import read_fanuc
from solvers.recordings.programs.krl import read_krl
from solvers.recordings.programs.moves import ELSEWHERE, Frame, Move, Program
from solvers.recordings.programs.rapid import read_rapid
from solvers.recordings.programs.urscript import read_urscript
from solvers.recordings.rows import UNNAMED, ProgramOrders, Rows, VisitOrder

# How a pose starts in RAPID, URScript, KRL and a FANUC program.
_WRITTEN_POSE = re.compile(r"\[ ?\[|\bp\[|\{ ?X |\bX *=")
READERS: dict[str, Callable[[Path, str], Program]] = {
    "fanuc": read_fanuc,
    "kuka": read_krl,
    "abb": read_rapid,
    "ur": read_urscript,
}


def _unknown_moves(moves: list[Move]) -> list[str]:
    """The moves whose pose is not known, and which may be left out if nothing was measured there.

    Between two taught points, a target from elsewhere may be one of them shifted, unless it is a home position.
    """
    known = [index for index, move in enumerate(moves) if move.is_known]
    for move in moves[known[0] : known[-1]] if known else moves:
        if move.target is ELSEWHERE and not move.is_home:
            move.statement.refuse(f"{move.name} {ELSEWHERE}")
    return [
        f"{shortened(move.name) or 'the target'} in line {move.statement.line} {move.target}"
        for move in moves
        if not move.is_known
    ]


def _frame_names(frames: Sequence[Frame | None], *, are_given: bool) -> list[str]:
    return [frame.name for frame in frames if frame and frame.name and (frame.T is not None) == are_given]


def _frame_warnings(path: Path, moves: list[Move]) -> list[str]:
    """Warnings about the tools and user frames. Those that are only named must be the same throughout."""
    stated = [move for move in moves if move.tool and move.user]
    named = {
        " and ".join(_frame_names([move.tool, move.user], are_given=False)) for move in moves if move.tool or move.user
    }
    if len(named) > 1:
        kinds = listed(sorted(name or "none" for name in named))
        raise InputError(f"{path}: its points have different tools or user frames ({kinds}). Teach all with none.")
    remarks = []
    if len(stated) < len(moves):
        remarks.append(
            f"{path.name} does not say which tool and user frame were active. The result holds if none were."
        )
    if any(named):
        remarks.append(
            f"{path.name} was taught with {named.pop()} active, whose values it does not hold. With a tool, what is "
            "called the flange here is that tool; with a user frame, what is called the base is that frame."
        )
    given = _frame_names([frame for move in moves for frame in (move.tool, move.user)], are_given=True)
    if given:
        remarks.append(
            f"{path.name} was taught with {listed(dict.fromkeys(map(shortened, given)), 3)} active. That was taken "
            "out with the values in the file, so the poses are those of the flange in the base frame."
        )
    return remarks


def _visit_order(path: Path, moves: list[Move], rows: list[int], remark: str = "") -> VisitOrder:
    remarks = [remark] if remark else []
    blending = listed(dict.fromkeys(str(move.statement.line) for move in moves if move.blends))
    if blending:
        remarks.append(
            f"{path.name}: the moves in line {blending} have a corner zone. The result holds only if the arm came to "
            "rest at their targets."
        )
    return VisitOrder(rows, remarks)


def read_program(path: Path, text: str, language: str) -> Rows | None:
    """The flange poses of a program in this `language`; None if it holds no taught point."""
    if any(islice(_WRITTEN_POSE.finditer(text), MOST_POSES + SPARE_ROWS, None)):
        raise InputError(f"{path}: is past the limit of {MOST_POSES} poses. Use fewer.")
    program = READERS[language](path, text)
    unknown_moves = _unknown_moves(program.moves or program.points)
    points = [point for point in program.points if point.is_known]
    moves = [move for move in program.moves if move.is_known] or points
    if not moves:
        return None
    unnamed = iter(range(1, len(moves) + 1))
    moves = [move if move.name else replace(move, name=f"{UNNAMED}{next(unnamed)}") for move in moves]

    row_of: dict[tuple[str, bytes], int] = {}
    names, poses = list[str](), list[Floats]()

    def row(move: Move) -> int:
        T = move.T_base_flange
        key = move.name.lower(), T.tobytes()
        if key not in row_of:
            row_of[key] = len(poses)
            names.append(move.name)
            poses.append(T)
        return row_of[key]

    # Any of these may have been measured at: each point once, each move, each stop but home, or all points.
    every = [*map(row, moves)]
    stops = [move for move in moves if not (move.flies_by or move.is_home)]
    choices = [_visit_order(path, moves, list(dict.fromkeys(every))), _visit_order(path, moves, every)]
    passed = listed(dict.fromkeys(str(move.statement.line) for move in moves if move.flies_by or move.is_home))
    if passed:
        remark = f"{path.name}: left out, since they go home or do not stop: the moves in line {passed}."
        choices.append(_visit_order(path, stops, list(dict.fromkeys(map(row, stops))), remark))
    remarks = _frame_warnings(path, moves)
    if not unknown_moves and _are_as_taught(moves, points):
        choices.append(VisitOrder([*map(row, points)], [f"{path.name}: points that no move goes to were used too."]))
    if program.calls:
        remarks.append(
            f"{path.name} calls {listed(dict.fromkeys(map(shortened, program.calls)))}, which it does not hold. The "
            "result holds if that neither moves the arm nor shifts its targets."
        )
    form = CONVENTIONS[language]
    values = form.cells(np.array(poses))
    cells = PoseCells(values[:, :3], values[:, 3:], language, form.length_unit, form.angle_unit)
    if unknown_moves:
        remarks.append(f"{path.name}: left out, because the file cannot tell the pose: {listed(unknown_moves)}.")
    taught = ProgramOrders(choices, unknown_moves)
    return Rows(path, None, cells.matrices, cells=cells, names=names, taught=taught, warnings=tuple(remarks))


def _are_as_taught(moves: list[Move], points: list[Move]) -> bool:
    """Whether the declared points stand in the same frames as the moves, so that they can serve in their place."""
    frames = {(move.tool and move.tool.name, move.user and move.user.name) for move in (*moves, *points)}
    return bool(points) and len(frames) == 1
