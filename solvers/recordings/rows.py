"""A table of a recording once it is read, and the joining of several."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats
from solvers.files.limits import MOST_CELLS, MOST_POSES
from solvers.messages import InputError, listed
from solvers.recordings.columns import Columns
from solvers.recordings.origin import JointCells, PoseCells
from solvers.recordings.series import name_of_missing, numbers_of, whole_run

# Starts the name of a target that a move writes out; its number follows.
UNNAMED = "move "


@dataclass(frozen=True)
class Visits:
    """The rows of a program's points at which the measurements may have been made, in order, and what to say if so."""

    rows: list[int]
    remarks: list[str]


@dataclass(frozen=True)
class Taught:
    """How a program's points join the other tables: as the first of the `choices` that fits, by name or by count.
    `untold` describes the moves whose pose the program does not give."""

    choices: list[Visits]
    untold: list[str]


@dataclass(frozen=True)
class Rows:
    """`values` has an entry for each pose. `ids` is None when the table joins by row order, and `features` when it has
    no such column. A program's points have `names` and `taught` instead of ids. `files` has each pose's own, if any."""

    path: Path
    ids: list[str] | None
    values: NDArray[Any]
    features: list[str] | None = None
    cells: PoseCells | JointCells | None = None
    length_unit: str | None = None
    names: list[str] | None = None
    taught: Taught | None = None
    files: list[Path] | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.values) > MOST_POSES:
            raise InputError(f"{self.path}: has {len(self.values)} poses, and the limit is {MOST_POSES}. Use fewer.")


def one_row_per_pose(columns: Columns, values: Floats, **more: Any) -> Rows:
    ids = columns.names("id")
    if ids is not None and (twice := [name for name, count in Counter(ids).items() if count > 1]):
        row = ids.index(twice[0], ids.index(twice[0]) + 1)
        place = columns.table.place(row, columns.index["id"])
        raise InputError(f"{place}: id {twice[0]} is used twice. Give each pose its own.")
    features = columns.names("feature")
    return Rows(columns.table.path, ids, values, features and [name.lower() for name in features], **more)


def padded(path: Path, parts: Sequence[Floats]) -> Floats:
    """(poses, rows, k) from each pose's (rows, k), filled up with NaN."""
    shape = (len(parts), max(map(len, parts)), parts[0].shape[-1])
    if np.prod(shape) > MOST_CELLS:
        raise InputError(f"{path}: {shape[0]} poses of up to {shape[1]} points are past the limit. Check the ids.")
    whole = np.full(shape, np.nan)
    for of_pose, part in zip(whole, parts, strict=True):
        of_pose[: len(part)] = part
    return whole


def many_rows_per_pose(columns: Columns, values: Floats, **more: Any) -> Rows:
    ids = columns.names("id")
    if ids is None:
        raise InputError(f"{columns.table.path}: has no id column to tell which pose each point belongs to. Add one.")
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(ids):
        rows_of.setdefault(name, []).append(row)
    return Rows(
        columns.table.path, list(rows_of), padded(columns.table.path, [values[r] for r in rows_of.values()]), **more
    )


@dataclass(frozen=True)
class Joined:
    """`rows` has each table's row for each id, or -1. `uneven` is as in Origin."""

    ids: list[str]
    rows: list[list[int]]
    remarks: list[str]
    uneven: str


def _short_name(path: Path) -> str:
    return f"{path.parent.name}/{path.name}" if "{id}" in path.name else path.name


def _as_ids(names: list[str], ids: set[str]) -> list[str] | None:
    """The names of a program's points, or the numbers in those, if that finds every id."""
    numbers = [name[len(name.rstrip("0123456789")) :].lstrip("0") or name[-1:] for name in names]
    by_lower_case = {name.lower(): name for name in ids}
    for own in ([by_lower_case.get(name.lower(), name) for name in names], numbers):
        if ids and ids <= set(own) and len(set(own)) == len(own):
            return own
    return None


def visited(table: Rows, others: Sequence[Rows] = ()) -> tuple[Rows, Visits]:
    """A table as it joins the `others`, and which of its rows those are. Only a program has any to choose from."""
    if table.taught is None or table.names is None:
        return table, Visits(list(range(len(table.values))), [])
    choices, untold, ids = table.taught.choices, table.taught.untold, {name for t in others for name in t.ids or ()}
    lead = next((other for other in others if other.ids), others[0] if others else None)
    count = len(choices[0].rows if lead is None else lead.values)
    has_the_count = any(len(visits.rows) == count for visits in choices)
    for visits in choices:
        names = [table.names[row] for row in visits.rows]
        own = _as_ids(names, ids)
        are_only_counted = all(name.startswith(UNNAMED) for name in names)
        if len(names) == count or (own is not None and not (are_only_counted and has_the_count)):
            break
    else:
        visits, own, names = choices[0], None, [table.names[row] for row in choices[0].rows]
        if lead is not None and (untold or abs(len(names) - count) > 1):
            cause = f" The file cannot tell the pose where {listed(untold, 3)}." if untold else ""
            raise InputError(
                f"{table.path}: moves to {len(names)} taught poses, but {_short_name(lead.path)} has {count}.{cause} "
                "Use the points' names as ids, or log the controller's poses into a table."
            )
    return replace(table, ids=own, values=table.values[visits.rows], names=names), visits


def _across_gaps(tables: Sequence[Rows]) -> tuple[list[Rows], dict[int, list[str]]]:
    """Where tables join by order and one is short, its numbering may show which rows it lacks. Gives the tables with
    ids that allow for that, and by each table's index the names of its files that are missing."""
    count = max(len(table.values) for table in tables)
    full_ids = next((table.ids for table in tables if len(table.values) == count and table.ids), None)
    mended, missing = list(tables), {}
    for index, table in enumerate(tables):
        numbers = table.ids or numbers_of(table.files or [])
        run = None if len(table.values) == count or (table.ids and full_ids) else whole_run(numbers, count)
        if run is not None:
            id_of = dict(zip(run, full_ids or map(str, run), strict=True))
            mended[index] = replace(table, ids=[id_of[int(number)] for number in numbers])
            mended = [replace(t, ids=t.ids or [*id_of.values()]) if len(t.values) == count else t for t in mended]
            lacking = sorted({*run} - {*map(int, numbers)})
            if table.files:
                missing[index] = [name_of_missing(table.path, table.files, str(n)) for n in lacking]
        elif table.files and table.ids and full_ids:
            present = set(table.ids)
            missing[index] = [name_of_missing(table.path, table.files, n) for n in full_ids if n not in present]
    return mended, missing


def _maybe_missing(table: Rows, count: int) -> str:
    """A sentence on the files that a series of fewer than `count` may lack; empty if there is nothing to say."""
    numbers = table.ids or numbers_of(table.files or [])
    if not table.files or len(numbers) >= count or not all(n.isdecimal() and len(n) < 9 for n in numbers):
        return ""
    values = sorted(map(int, numbers))
    near = range(max(values[0] - 1, 0), min(values[-1] + 2, values[0] + 2 * count))
    names = [name_of_missing(table.path, table.files, str(n)) for n in sorted({*near} - {*values})[:9]]
    return f" Look for a missing file among {listed(names)}."


def _left_out(table: str, ids: list[str], missing_files: list[str]) -> str:
    cause = f"{listed(missing_files)} {'is' if len(missing_files) == 1 else 'are'} missing"
    return f"Left out, because {cause if missing_files else f'{table} lacks them'}: id {listed(ids)}."


def join(whole: Sequence[Rows], partial: Sequence[Rows]) -> Joined:
    """The ids that all `whole` tables and one of any `partial` ones have."""
    plain = [table for table in (*whole, *partial) if table.taught is None]
    chosen, visits = zip(*(visited(table, plain) for table in (*whole, *partial)), strict=True)
    every, missing_files = (list(chosen), {}) if partial else _across_gaps(chosen)
    named = [table for table in every if table.ids is not None]
    lead = named[0] if named else every[0]
    lead_ids, uneven = lead.ids or [str(row + 1) for row in range(len(lead.values))], ""
    for table in every:
        if table.ids is None and (surplus := len(table.values) - len(lead.values)):
            uneven = (
                f"{table.path} has {len(table.values)} poses and no id column, but {lead.path} has "
                f"{len(lead.values)}. Add ids, or make them match row for row."
            ) + _maybe_missing(lead if surplus > 0 else table, len(table.values) - min(surplus, 0))
            if abs(surplus) > 1:  # one missing row can be found by the fit
                raise InputError(uneven)
    row_of = [{name: row for row, name in enumerate(table.ids or lead_ids[: len(table.values)])} for table in every]
    required = [(_short_name(table.path), set(rows)) for table, rows in zip(whole, row_of, strict=False)]
    if partial:
        required.append((" and ".join(table.path.name for table in partial), set().union(*row_of[len(whole) :])))
    everywhere = list(dict.fromkeys(name for rows in row_of for name in rows))
    ids = [name for name in everywhere if all(name in present for _, present in required)]
    if not ids:
        found = "; ".join(f"{table.path.name} has {listed(table.ids or [], 3)}" for table in named)
        raise InputError(f"{lead.path.parent}: the tables share no id ({found}). Use the same ids in each.")
    remarks = []
    for index, (file, present) in enumerate(required):
        missing = [name for name in everywhere if name not in present]
        if missing and not uneven:
            remarks.append(_left_out(file, missing, missing_files.get(index, [])))
    picked = [
        [own.rows[rows[name]] if name in rows else -1 for name in ids] for rows, own in zip(row_of, visits, strict=True)
    ]
    return Joined(ids, picked, [*remarks, *(remark for own in visits for remark in own.remarks)], uneven)
