"""A recording's tables: finding their columns and units, grouping their rows by pose, and joining them by id."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats
from solvers.files.limits import MOST_CELLS, MOST_POSES
from solvers.files.series import name_of_missing, numbers_of, same_id, whole_run
from solvers.files.stamps import stamp_texts
from solvers.files.tables import Table
from solvers.geometry.conventions import MM_PER_UNIT, RAD_PER_UNIT
from solvers.messages import InputError, listed, unknown_name
from solvers.recordings.manifest import TableSource
from solvers.recordings.origin import JointCells, PoseCells

# The name of a program's target that is written out in its move; a number follows.
UNNAMED = "move "


@dataclass(frozen=True)
class Columns:
    """A table with its columns identified. `index` gives each by its standard name; `section` is the table's key."""

    table: Table
    index: dict[str, int]
    source: TableSource
    section: str

    def names(self, column: str) -> list[str] | None:
        """The ids, or the features; None if the table has no such column."""
        if column == "id" and self.source.timed:
            taken = [index for name, index in self.index.items() if name != "id"]
            return stamp_texts(self.table, self.index.get("id"), taken)
        if column == "id" and self.table.ids:
            return self.table.ids
        if column not in self.index:
            return None
        texts = self.table.texts(self.index[column])
        if "" in texts:
            place = self.table.place(texts.index(""), self.index[column])
            raise InputError(f"{place}: the {column} is missing. Fill it in.")
        same = {text: same_id(text) for text in set(texts)}
        return [same[text] for text in texts]

    def plain(self, names: Sequence[str], *, gaps: bool = False) -> Floats:
        """The values (rows, names) of columns without a unit."""
        return np.stack([self.table.numbers(self.index[name], gaps=gaps) for name in names], axis=-1)

    def lengths(self, names: Sequence[str], default: str = "mm", *, gaps: bool = False) -> tuple[Floats, str]:
        """The lengths (rows, names) in the first column's unit, and that unit."""
        units = [self._unit(name, "length_unit", self.source.length_unit, default, MM_PER_UNIT) for name in names]
        return self.plain(names, gaps=gaps) * [MM_PER_UNIT[unit] / MM_PER_UNIT[units[0]] for unit in units], units[0]

    def angles(self, names: Sequence[str], default: str = "deg") -> tuple[Floats, str]:
        """The angles (rows, names) in the first column's unit, and that unit."""
        units = [self._unit(name, "angle_unit", self.source.angle_unit, default, RAD_PER_UNIT) for name in names]
        return self.plain(names) * [RAD_PER_UNIT[unit] / RAD_PER_UNIT[units[0]] for unit in units], units[0]

    def _unit(self, name: str, key: str, stated: str | None, default: str, units: Mapping[str, float]) -> str:
        in_header = self.table.unit(self.index[name])
        if in_header is None or (stated and in_header not in units):
            return stated or default
        place = f"{self.table.path}, column '{self.table.header[self.index[name]]}'"
        if in_header not in units:
            raise InputError(f"{place}: {unknown_name('unit', in_header, units)} Or set {key} under [{self.section}].")
        if stated and stated != in_header:
            raise InputError(
                f'{place}: the header says {in_header}, but [{self.section}] has {key} = "{stated}". Make them agree.'
            )
        return in_header


def find_columns(
    table: Table,
    section: str,
    source: TableSource,
    names: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Sequence[Sequence[str]] = (),
) -> Columns:
    """Find `names`, a leading `id` and any `optional` columns: by the user's names or numbers, by ours, or by position.

    Each of `aliases` is another usual set of names, which goes before ours if the header has it whole.
    """
    everything = ["id", *names, *optional]

    def by_position(count: int, what: str) -> Sequence[str]:
        if not len(names) <= count <= len(everything):
            raise InputError(
                f"{table.path}: {what} {count} columns, but [{section}] takes {', '.join(names)}, with an "
                "optional id before them. Check the convention, or pick the columns with columns = [...]."
            )
        return names if count == len(names) else everything[:count]

    if not table.header and not source.columns:
        index = {name: i for i, name in enumerate(by_position(table.width, "has no header and"))}
        return Columns(table, index, source, section)

    user_names: dict[str, str | int]
    if source.columns:
        user_names = dict(zip(by_position(len(source.columns), "the columns key lists"), source.columns, strict=True))
        fix = f"Correct the columns key under [{section}]."
    else:
        usual = next((alias for alias in aliases if None not in map(table.find, alias)), names)
        user_names = dict(zip(names, usual, strict=True))
        fix = f"[{section}] expects {', '.join(names)}; give your own names in that order with columns = [...]."
    index = {name: table.require(user_name, fix) for name, user_name in user_names.items()}
    for name in ("id", *optional):
        if name not in index and (column := table.find(name)) is not None:
            index[name] = column
    return Columns(table, index, source, section)


@dataclass(frozen=True)
class VisitOrder:
    """One order in which a program's points may have been measured, and the warnings that apply if so."""

    rows: list[int]
    remarks: list[str]


@dataclass(frozen=True)
class ProgramOrders:
    """The orders in which a program's points may join the other tables; the first that fits by name or count is taken.
    `unknown_moves` describes the moves whose pose the program does not give."""

    choices: list[VisitOrder]
    unknown_moves: list[str]


@dataclass(frozen=True)
class Rows:
    """A table as read, with an entry of `values` for each pose.

    `ids` is None when the table joins by row order, and `features` when it has no such column. A program's points have
    `names` and `taught` instead of ids. `files` has each pose's own file, if any.
    """

    path: Path
    ids: list[str] | None
    values: NDArray[Any]
    features: list[str] | None = None
    cells: PoseCells | JointCells | None = None
    length_unit: str | None = None
    names: list[str] | None = None
    taught: ProgramOrders | None = None
    files: list[Path] | None = None
    warnings: tuple[str, ...] = ()
    is_timed: bool = False

    def __post_init__(self) -> None:
        if len(self.values) > MOST_POSES and not self.is_timed:
            raise InputError(f"{self.path}: has {len(self.values)} poses, and the limit is {MOST_POSES}. Use fewer.")


def one_row_per_pose(columns: Columns, values: Floats, **more: Any) -> Rows:
    """The rows of a table in which no id may occur twice. `more` are further fields of Rows."""
    table, ids = columns.table, columns.names("id")
    twice = [name for name, count in Counter(ids).items() if count > 1]
    is_timed = columns.source.timed
    if ids and twice and not is_timed:  # a log may give two rows one stamp
        row = ids.index(twice[0], ids.index(twice[0]) + 1)
        place = table.place(row, columns.index["id"]) if "id" in columns.index else table.place_of_row(row)
        raise InputError(f"{place}: id {twice[0]} is used twice. Give each pose its own.")
    features = columns.names("feature")
    features = features and [name.lower() for name in features]
    return Rows(table.path, ids, values, features, files=table.files, warnings=table.remarks, is_timed=is_timed, **more)


def padded(path: Path, parts: Sequence[Floats]) -> Floats:
    """Stack each pose's (rows, k) into (poses, rows, k), padded with NaN."""
    shape = (len(parts), max(map(len, parts)), parts[0].shape[-1])
    if np.prod(shape) > MOST_CELLS:
        raise InputError(f"{path}: {shape[0]} poses of up to {shape[1]} points are past the limit. Check the ids.")
    whole = np.full(shape, np.nan)
    for of_pose, part in zip(whole, parts, strict=True):
        of_pose[: len(part)] = part
    return whole


def many_rows_per_pose(columns: Columns, values: Floats, **more: Any) -> Rows:
    """The rows of a table grouped by id. `more` are further fields of Rows."""
    ids = columns.names("id")
    if ids is None:
        raise InputError(f"{columns.table.path}: has no id column to tell which pose each point belongs to. Add one.")
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(ids):
        rows_of.setdefault(name, []).append(row)
    path, parts = columns.table.path, [values[rows] for rows in rows_of.values()]
    return Rows(path, list(rows_of), padded(path, parts), warnings=columns.table.remarks, **more)


@dataclass(frozen=True)
class Joined:
    """The result of a join. `rows` has each table's row for each id, or -1; `uneven` is as in Origin."""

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


def visited(table: Rows, others: Sequence[Rows] = ()) -> tuple[Rows, VisitOrder]:
    """A program's points in the order that fits the `others`, and that order. Any other table is unchanged."""
    if table.taught is None or table.names is None:
        return table, VisitOrder(list(range(len(table.values))), [])
    choices, unknown_moves = table.taught.choices, table.taught.unknown_moves
    ids = {name for t in others for name in t.ids or ()}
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
        if lead is not None and (unknown_moves or abs(len(names) - count) > 1):
            cause = f" The file cannot tell the pose where {listed(unknown_moves, 3)}." if unknown_moves else ""
            raise InputError(
                f"{table.path}: moves to {len(names)} taught poses, but {_short_name(lead.path)} has {count}.{cause} "
                "Use the points' names as ids, or log the controller's poses into a table."
            )
    return replace(table, ids=own, values=table.values[visits.rows], names=names), visits


def _across_gaps(tables: Sequence[Rows]) -> tuple[list[Rows], dict[int, list[str]]]:
    """The tables with ids that skip the gaps in a short table's numbering, for a join by order; and the names of the
    missing files, by each table's index."""
    count = max(len(table.values) for table in tables)
    full_ids = next((table.ids for table in tables if len(table.values) == count and table.ids), None)
    renumbered, missing = list(tables), {}
    for index, table in enumerate(tables):
        numbers = table.ids or numbers_of(table.files or [])
        run = None if len(table.values) == count or (table.ids and full_ids) else whole_run(numbers, count)
        if run is not None:
            id_of = dict(zip(run, full_ids or map(str, run), strict=True))
            renumbered[index] = replace(table, ids=[id_of[int(number)] for number in numbers])
            renumbered = [
                replace(t, ids=t.ids or [*id_of.values()]) if len(t.values) == count else t for t in renumbered
            ]
            lacking = sorted({*run} - {*map(int, numbers)})
            if table.files:
                missing[index] = [name_of_missing(table.path, table.files, str(n)) for n in lacking]
        elif table.files and table.ids and full_ids:
            present = set(table.ids)
            missing[index] = [name_of_missing(table.path, table.files, n) for n in full_ids if n not in present]
    return renumbered, missing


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
    """Join the tables on the ids that all `whole` tables, and at least one of any `partial` ones, have."""
    plain = [table for table in (*whole, *partial) if table.taught is None]
    chosen, visits = zip(*(visited(table, plain) for table in (*whole, *partial)), strict=True)
    every, missing_files = (list(chosen), {}) if partial else _across_gaps(chosen)
    named = [table for table in every if table.ids is not None]
    lead = named[0] if named else every[0]
    lead_ids = lead.ids or [str(row + 1) for row in range(len(lead.values))]
    uneven = ""
    for table in every:
        surplus = len(table.values) - len(lead.values)
        if table.ids is None and surplus:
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
