"""What a table seems to hold, judged by its header and its numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.arrays import Floats, norm
from solvers.files.stamps import named_time_column
from solvers.files.tables import Table, number_in, split_header
from solvers.geometry.conventions import CONVENTIONS, MATRIX, MM_PER_UNIT
from solvers.recordings.sources import POSE_TABLES, USUAL_WORDS

_LEAST_ROWS = 3
# No cell is this many metres across, or so few millimetres.
_MOST_METRES = 20.0
_SAMPLED_ROWS = 2000
_BY_HEADER = {
    "corners": ("column", "row", "u", "v"),
    "markers": ("u1", "v1", "u2", "v2"),
}
_PART_WORDS = ("field", "pose", "transform", "position", "translation", "pos", "orientation", "rotation", "quat")
_SPREAD_WORDS = ("std", "sigma", "err", "error", "var", "cov")
_BY_SIZE = "This is judged by the size of the numbers."
_SOLVE_TELLS = "`calibench solve` names the line if the data fit another."


@dataclass(frozen=True)
class Find:
    """A file, or a series of files, that can serve as a table of recording.toml.

    Attributes:
        kind: the table's key; "pose" for either table of poses, and "robot" for a URDF.
        keys: the table's keys. `doubts` has a sentence for each that is a guess.
        section: for a "pose", the table that its names suggest.
        has_time: whether its rows or files are stamped with a time.
        reach_mm: for a "pose", its median distance from the origin.
    """

    kind: str
    name: str
    keys: dict[str, Any]
    doubts: dict[str, str] = field(default_factory=dict)
    section: str | None = None
    has_time: bool = False
    reach_mm: float = 0.0


def _section_by_name(name: str) -> str | None:
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    return next((section for section in POSE_TABLES if words & USUAL_WORDS[section]), None)


def _values(table: Table) -> Floats:
    """Rows (rows, columns) from all over the table, with NaN for any text."""
    rows = table.rows[:: len(table.rows) // _SAMPLED_ROWS + 1]
    return np.array([[number_in(cell) for cell in row] for row in rows], dtype=float)


def _starts_with_time(table: Table) -> bool:
    """Whether a column is called the time, or the first one rises and is no count."""
    first = _values(table)[:, 0]
    is_rising = len(first) > 2 and bool((np.diff(first) >= 0).all()) and first[-1] > first[0]
    return named_time_column(table) is not None or (is_rising and bool((first % 1).any() or first[0] > 1e9))


def _has(table: Table, names: tuple[str, ...]) -> bool:
    return None not in map(table.find, names)


def _is_unit(values: Floats) -> bool:
    return bool(np.nanmedian(np.abs(norm(values) - 1)) < 1e-3)


@dataclass(frozen=True)
class _Layout:
    """The columns of a table that hold poses, and the conventions that they may be in, the likeliest first."""

    conventions: list[str]
    columns: list[int]
    prefix: str = ""
    is_named: bool = True


def _groups(table: Table) -> dict[str, dict[str, int]]:
    """The header's columns by the prefix and the end of their names, as flange and x for "Flange_X (mm)". What is
    called measured comes first."""
    groups: dict[str, dict[str, int]] = {}
    for column, cell in enumerate(table.header):
        *words, end = re.split(r"[_. ]", split_header(cell)[0])
        end = f"q{end}" if {*words[-1:]} & {"orientation", "rotation", "quat"} else end
        prefix = "_".join(word for word in words if word not in _PART_WORDS)
        if not {*words} & {*_SPREAD_WORDS}:
            groups.setdefault(prefix, {})[end] = column
    return dict(sorted(groups.items(), key=lambda group: not group[0].startswith("meas")))


def _named_layouts(table: Table) -> Iterator[_Layout]:
    for prefix, group in _groups(table).items():
        fitting = [name for name, form in CONVENTIONS.items() if {*form.columns} <= {*group}]
        # Joints are called q1, q2 and so on too.
        if "abb" in fitting and not _is_unit(_values(table)[:, [group[f"q{part}"] for part in range(1, 5)]]):
            fitting.remove("abb")
        if fitting:
            yield _Layout(fitting, [group[name] for name in CONVENTIONS[fitting[0]].columns], prefix)


def _layout_of_numbers(table: Table) -> _Layout | None:
    """The first pose of each row, after any id or time, by the count and the sizes of the numbers."""
    values, width = _values(table), table.width
    for start in (0, 1):
        own = width - start
        if own in (12, 16, 24, 32) or (width == own == 4 and len(table.rows) % 4 == 0):
            rows = np.array([[*map(number_in, row)] for row in table.rows[:4]], dtype=float)[:, start:].ravel()
            if _is_unit(rows[:3]) and _is_unit(rows[4:7]):
                return _Layout([MATRIX], list(range(start, start + (own // 2 if own > 16 else own))), is_named=False)
        if own in (7, 14) and _is_unit(values[:, start + 3 : start + 7]):
            is_scalar_first = bool(table.header) and "w" in table.header[start + 3].lower()
            return _Layout(["ros", "abb"][:: -1 if is_scalar_first else 1], [*range(start, start + 7)], is_named=False)
        if own in (6, 12):
            return _Layout(["fanuc", "kuka", "staubli", "kawasaki", "ur"], [*range(start, start + 6)], is_named=False)
    return None


def _are_radians(angles: Floats) -> bool:
    return bool(0 < np.nanmax(np.abs(angles), initial=0) < 2 * np.pi + 0.01)


def _poses(table: Table, layout: _Layout, name: str, keys: dict[str, Any]) -> list[Find]:
    """These columns as poses; twice, if the rest of each row is another pose."""
    values, options, keys, doubts = _values(table)[:, layout.columns], layout.conventions, dict(keys), {}
    xyz = values[:, 3:12:4] if options == [MATRIX] else values[:, :3]
    unit = table.length_unit or ("m" if np.nanmax(np.abs(xyz), initial=0) < _MOST_METRES else "mm")
    angle_unit = "rad" if _are_radians(values[:, 3:]) else "deg"
    usual = ["ur"] if angle_unit == "rad" else [option for option in options if option != "ur"]
    keys["convention"] = next((option for option in usual if option in options), options[0])
    if len(options) > 1:
        doubts["convention"] = f"The file does not say which of {', '.join(options)} it is in. {_SOLVE_TELLS}"
    form = CONVENTIONS.get(keys["convention"])
    if not (table.length_unit or table.unit(layout.columns[0])) and (form is None or form.length_unit != unit):
        keys["length_unit"], doubts["length_unit"] = unit, _BY_SIZE
    if form and not form.is_quaternion and not table.unit(layout.columns[3]) and form.angle_unit != angle_unit:
        keys["angle_unit"], doubts["angle_unit"] = angle_unit, _BY_SIZE
    has_two = not layout.is_named and table.width >= 2 * len(layout.columns)
    if table.header and form and not has_two and not _has(table, form.columns):
        keys["columns"] = [table.header[column] for column in layout.columns]
        doubts |= {} if layout.is_named else {"columns": "These are taken as x, y, z and then the rotation."}
    has_time = layout.columns[0] > 0 and _starts_with_time(table)
    reach_mm = float(np.nanmedian(norm(xyz))) * MM_PER_UNIT[unit]
    section = _section_by_name(layout.prefix) or _section_by_name(f"{name} {keys.get('field', '')}")
    sections = POSE_TABLES if has_two else [section]
    return [Find("pose", name, keys, doubts, each, has_time, reach_mm) for each in sections]


def _joints(table: Table, name: str, keys: dict[str, Any], taken: set[int]) -> list[Find]:
    """The table as joint values, if its name or those of columns that are not `taken` say so."""
    free = [(column, cell) for column, cell in enumerate(table.header) if column not in taken]
    columns = [column for column, cell in free if re.fullmatch(r"(?i)[qja]\d(\D.*)?|.*joint.*", cell)]
    if len(columns) < 2 and (table.header or "joint" not in f"{name} {keys.get('field', '')}".lower()):
        return []
    keys, doubts = dict(keys), {}
    if columns and not any(_has(table, (f"{letter}1",)) for letter in "qja"):
        keys["columns"] = [table.header[column] for column in columns]
        doubts["columns"] = "These are taken as the joints, from the base outwards."
    if _are_radians(_values(table)[:, columns or slice(1, None)]) and not (columns and table.unit(columns[0])):
        keys["angle_unit"], doubts["angle_unit"] = "rad", _BY_SIZE
    return [Find("joints", name, keys, doubts, has_time=_starts_with_time(table))]


def _points(table: Table, columns: list[int], name: str, keys: dict[str, Any]) -> Find:
    """The `columns` of x and z, or of x, y and z, as points, profiles, a cloud or a tracker's references."""
    keys, doubts, has_y = dict(keys), {}, len(columns) == 3
    ids = table.find("id") if table.header else 0 if columns[0] else None
    ids = named_time_column(table) if ids is None and not has_y else ids
    kind = "points"
    if ids is not None and 2 * len({*table.texts(ids)}) < len(table.rows):
        kind = "cloud" if has_y else "profiles"
    elif ids is None and _has(table, ("feature", "y")):
        kind = "references"
    if table.header and not _has(table, ("x", "z")):
        keys["columns"] = [table.header[column] for column in columns]
    if not table.unit(columns[0]) and np.nanmax(np.abs(_values(table)[:, columns]), initial=0) < _MOST_METRES / 4:
        keys["length_unit"], doubts["length_unit"] = "m", _BY_SIZE
    has_time = columns[0] > 0 and _starts_with_time(table)
    return Find(kind, name, keys, doubts, has_time=has_time)


def finds_in_table(table: Table, name: str, keys: dict[str, Any]) -> list[Find]:
    """All that a table can serve as. Its header's names go before the count of its columns."""
    if len(table.rows) < _LEAST_ROWS:
        return []
    for kind, header in _BY_HEADER.items():
        if _has(table, header):
            return [Find(kind, name, keys, has_time=named_time_column(table) is not None)]
    layouts = list(_named_layouts(table))
    taken = {column for layout in layouts for column in layout.columns}
    finds = [find for layout in layouts for find in _poses(table, layout, name, keys)]
    finds += _joints(table, name, keys, taken)
    layout = None if finds else _layout_of_numbers(table)
    if layout is not None:
        return _poses(table, layout, name, keys)
    for prefix, group in _groups(table).items():
        # A tracked probe's position serves as a point.
        if {"x", "z"} <= {*group} and (group["x"] not in taken or prefix.startswith("meas")):
            finds.append(_points(table, [group[axis] for axis in "xyz" if axis in group], name, keys))
    if not (finds or table.header) and table.width in (3, 4):
        has_ids = table.width == 4 or 2 * len({*table.texts(0)}) < len(table.rows)
        finds.append(_points(table, [*range(has_ids, table.width)], name, keys))
    return finds
