"""The fields of a document: its poses, records and arrays, gathered across its lists, each to become a table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.files.arrays import Unread
from solvers.files.cells import too_many_rows
from solvers.files.documents import as_array, read_document
from solvers.files.series import LAST_NUMBER, same_id
from solvers.files.tables import Table, number_in, stacked
from solvers.geometry.conventions import MATRIX
from solvers.messages import InputError

MATRIX_SHAPES = ((4, 4), (3, 4))
_POSITION_KEYS = ("position", "translation", "pos", "trans", "xyz", "tvec", "t", "p")
_ROTATION_KEYS = ("orientation", "rotation", "quaternion", "quat", "rot", "rotation_matrix", "rpy", "rvec", "q", "r")
_TIME_KEYS = ("stamp", "time", "timestamp")
_QUATERNION = ("qx", "qy", "qz", "qw")


@dataclass(frozen=True)
class _Spot:
    """Where a node lies. Its `place` has its keys and indices, its `name` only the keys, and its `series` has {id}
    for a key's `number`. `entry` is its index in the nearest list; `id` and `time` are the nearest record's."""

    name: str = ""
    series: str = ""
    number: str | None = None
    place: str = ""
    entry: int = 0
    id: str | None = None
    time: str | None = None

    def under(self, key: str, stem: str | None = None) -> "_Spot":
        name, series, place = f"{self.name}.{key}", f"{self.series}.{stem or key}", f"{self.place}.{key}"
        return replace(self, name=name.lstrip("."), series=series.lstrip("."), place=place.lstrip("."))


@dataclass(frozen=True)
class _Block:
    """The `cells` (rows, columns) of one node. `header` is empty if they have no names."""

    spot: _Spot
    cells: NDArray[Any]
    header: tuple[str, ...] = ()
    is_matrix: bool = False
    fault: str = ""


def _time_of(record: dict[str, Any]) -> str | None:
    """A record's time; that of a ROS stamp is in seconds."""
    header = record.get("header")
    holder = header if isinstance(header, dict) and "stamp" in header else record
    stamp = next((holder[key] for key in _TIME_KEYS if key in holder), None)
    if not isinstance(stamp, dict):
        return stamp if isinstance(stamp, str) else None
    seconds, nanoseconds = stamp.get("secs", stamp.get("sec")), stamp.get("nsecs", stamp.get("nanosec"))
    return f"{seconds}.{nanoseconds:0>9}" if isinstance(seconds, str) and isinstance(nanoseconds, str) else None


def _texts(record: dict[str, Any]) -> dict[str, str]:
    return {key.lower(): value for key, value in record.items() if isinstance(value, str)}


def _row(spot: _Spot, named: dict[str, str]) -> _Block:
    return _Block(spot, np.array([[*named.values()]], dtype=object), tuple(named))


def _of_array(spot: _Spot, array: NDArray[Any]) -> _Block:
    """An array as rows: one for a vector or a matrix, and one for each matrix of (n, 4, 4) or MATLAB's (4, 4, n)."""
    array = array.squeeze()
    if array.ndim == 3 and array.shape[:2] in MATRIX_SHAPES:
        corners = [number_in(str(cell)) for cell in array[-1].ravel()]
        ends_as_matlabs = corners == [0] * 3 * array.shape[2] + [1] * array.shape[2]
        if ends_as_matlabs or array.shape[1:] not in MATRIX_SHAPES:
            array = np.moveaxis(array, -1, 0)
    if array.ndim <= 3 and array.shape[-2:] in MATRIX_SHAPES:
        return _Block(spot, array.reshape(-1, 4 * array.shape[-2]), is_matrix=True)
    if array.ndim > 2:
        return _Block(spot, np.empty((0, 1)), fault=f"has the shape {array.shape}. Save rows, or 4 × 4 matrices.")
    return _Block(spot, np.atleast_2d(array))


def _position(node: Any) -> list[Any] | None:
    if isinstance(node, dict) and _texts(node).keys() & {*"xyz"}:
        return [_texts(node).get(axis, "") for axis in "xyz"]
    array = as_array(node)
    return list(array.flat) if array is not None and array.size == 3 else None


def _pose(spot: _Spot, record: dict[str, Any]) -> _Block | None:
    """The pose of a record that has a position and a rotation apart."""
    lower = {key.lower(): value for key, value in record.items()}
    xyz = next(filter(None, (_position(lower[key]) for key in _POSITION_KEYS if key in lower)), None)
    rotation = next((lower[key] for key in _ROTATION_KEYS if not isinstance(lower.get(key, ""), str)), None)
    if xyz is None or rotation is None:
        return None
    array = as_array(rotation)
    if array is not None and array.size == 9:
        return _of_array(spot, np.column_stack([array.reshape(3, 3), np.array(xyz, dtype=object)]))
    if array is not None and array.size in (3, 4):
        return _of_array(spot, np.array([*xyz, *array.flat], dtype=object))
    if array is not None or not isinstance(rotation, dict):
        return None
    parts = _texts(rotation)
    prefix = "q" if "w" in parts else "r"
    if "x" in parts:
        parts = {prefix + key: value for key, value in parts.items()}
    return _row(spot, parts | dict(zip("xyz", xyz, strict=True)))


def _joint_state(spot: _Spot, record: dict[str, Any]) -> _Block | None:
    """The positions of ROS's JointState under their names, since their order need not be the arm's."""
    names, positions = record.get("name"), as_array(record.get("position"))
    if not isinstance(names, list) or positions is None or not names or positions.shape != (len(names),):
        return None
    return _row(spot, {str(name).lower(): cell for name, cell in zip(names, positions, strict=True)})


def _children(spot: _Spot, record: dict[str, Any]) -> Iterator[tuple[_Spot, Any]]:
    """A record's nodes. Three or more keys that differ only in their last number are a series."""
    stems = {key: LAST_NUMBER.sub("{id}", key[:200]) for key, node in record.items() if not isinstance(node, str)}
    counts = Counter(stems.values())
    numbers = {key: LAST_NUMBER.findall(key[:200]) for key, stem in stems.items() if counts[stem] > 2}
    for key in sorted(stems, key=lambda key: [int(number) for number in numbers.get(key, [])]):
        if numbers.get(key):
            yield replace(spot.under(key, stems[key]), number=numbers[key][0]), record[key]
        else:
            yield spot.under(key), record[key]


def _blocks_of_record(spot: _Spot, record: dict[str, Any]) -> Iterator[_Block]:
    texts = _texts(record)
    spot = replace(spot, id=texts.get("id", spot.id), time=_time_of(record) or spot.time)
    if "child_frame_id" in texts:  # /tf mixes the poses of many frames
        spot = replace(spot.under(texts["child_frame_id"]), place=spot.place)
    joints = _joint_state(spot, record)
    if joints:
        yield joints
        return
    pose = _pose(spot, record)
    named = {key: text for key, text in texts.items() if key not in ("id", *_TIME_KEYS)}
    if pose:
        yield pose
    elif sum(number_in(text) is not None for text in named.values()) > 2 or {"x", "z"} <= named.keys():
        yield _row(spot, named)
    for child, node in _children(spot, record):
        if not pose or child.place.rpartition(".")[2].lower() not in (*_POSITION_KEYS, *_ROTATION_KEYS):
            yield from _blocks(child, node)


def _blocks(spot: _Spot, node: Any) -> Iterator[_Block]:
    array = as_array(node)
    if array is not None:
        if array.size > 1:
            yield _of_array(spot, array)
    elif isinstance(node, Unread):
        yield _Block(spot, np.empty((0, 1)), fault=node.why)
    elif isinstance(node, list):
        for index, child in enumerate(node):
            yield from _blocks(replace(spot, place=f"{spot.place}[{index + 1}]", entry=index), child)
    elif isinstance(node, dict) and {"rows", "cols", "data"} <= node.keys():
        yield _Block(spot, np.empty((0, 1)), fault="does not have rows × cols numbers as its data. Correct it.")
    elif isinstance(node, dict):
        yield from _blocks_of_record(spot, node)


@dataclass(frozen=True)
class Field:
    """What a document holds under one `name`, such as samples.robot or T1_{id}. A bare array's name is empty."""

    path: Path
    name: str
    blocks: Sequence[_Block]

    @property
    def count(self) -> int:
        return sum(len(block.cells) for block in self.blocks)

    @property
    def header(self) -> tuple[str, ...]:
        return self.blocks[0].header

    @property
    def width(self) -> int:
        return int(self.blocks[0].cells.shape[1])

    @property
    def has_time(self) -> bool:
        return any(block.spot.time for block in self.blocks)

    @property
    def is_faulty(self) -> bool:
        return any(block.fault for block in self.blocks)

    @property
    def convention(self) -> str | None:
        """The convention of its poses, if the form fixes that."""
        if self.blocks[0].is_matrix or (self.width == 16 and not self.header):
            return MATRIX
        return "ros" if {*_QUATERNION} <= {*self.header} else None

    @property
    def words(self) -> set[str]:
        """The words of its name, in lower case."""
        return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", self.name)}

    def _place(self, place: str) -> str:
        return f"{self.path}, {'entry' if place.startswith('[') else 'field'} {place}" if place else str(self.path)

    def _table_of(self, block: _Block, *, timed: bool) -> Table:
        spot, count = block.spot, len(block.cells)
        if block.fault:
            raise InputError(f"{self._place(spot.place)}: {block.fault}")
        rows = [[str(cell) for cell in row] for row in block.cells.tolist()]
        places = [self._place(f"{spot.place}[{row + 1}]" if count > 1 else spot.place) for row in range(count)]
        table = Table(self.path, block.header, rows, [0] * count, places, convention=self.convention)
        if timed and spot.time is not None:
            header = ("time", *block.header) if block.header else ()
            return replace(table, header=header, rows=[[spot.time, *row] for row in rows], first_number=0)
        if timed and (block.header or block.is_matrix):
            raise InputError(f"{places[0]}: has no header.stamp, time or timestamp. Add it, or remove timed = true.")
        return table

    def _ids(self) -> list[str] | None:
        given = (block.spot.number if "{id}" in self.name else block.spot.id for block in self.blocks)
        ids = [same_id(text) for text in given if text is not None]
        is_a_markers = len(ids) > 1 and len({*ids}) == 1
        return ids if len(ids) == len(self.blocks) == self.count and not is_a_markers else None

    def _refuse_a_gap(self) -> None:
        """Refuse a list in which an entry lacks this field, since the later ones would join the wrong poses."""
        entries = [block.spot.entry for block in self.blocks]
        if entries == sorted({*entries}) and len(entries) > 1:
            for gap in (index for index, entry in enumerate(entries) if entry != index):
                raise InputError(
                    f"{self.path}: entry {gap + 1} has no {self.name or 'numbers'}. Complete or delete it."
                )

    def table(self, most_rows: int, *, timed: bool = False) -> Table:
        """The field as a table. If it is `timed`, the time of each record comes first, as a column named time."""
        if self.count > most_rows:
            raise too_many_rows(self.path, most_rows)
        table = stacked(self.path, [self._table_of(block, timed=timed) for block in self.blocks])
        ids = None if timed else self._ids()
        if ids is None and not timed:
            self._refuse_a_gap()
        return replace(table, ids=ids)


def fields_of(path: Path, document: Any = None) -> list[Field]:
    """The fields of the file at `path`, in its order. Its `document` may be given, if that is already read."""
    found = list(_blocks(_Spot(), read_document(path) if document is None else document))
    # Numbered keys count poses if each holds one; otherwise they name whole tables, as NumPy's arr_0 and arr_1 do.
    rows = Counter[tuple[str, str]]()
    for block in found:
        rows[block.spot.series, block.spot.name] += len(block.cells)
    of_tables = {series for (series, _), count in rows.items() if count > 1}
    by_name: dict[str, list[_Block]] = {}
    for block in found:
        spot = block.spot
        by_name.setdefault(spot.name if spot.series in of_tables else spot.series, []).append(block)
    return [Field(path, name, blocks) for name, blocks in by_name.items()]
