"""From a table named in recording.toml to columns in millimetres and radians."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.files.limits import MOST_POSES
from solvers.files.tables import Table, read_table
from solvers.files.text import located
from solvers.geometry.conventions import MM_PER_UNIT, RAD_PER_UNIT
from solvers.messages import InputError, unknown_name
from solvers.recordings.manifest import TableSource


def same_id(text: str) -> str:
    """01, 1 and 1.0 are one id, since spreadsheets rewrite them."""
    whole, _, fraction = text.replace(",", ".").partition(".")
    return str(int(whole)) if whole.isdecimal() and len(whole) < 100 and not fraction.strip("0") else text


@dataclass(frozen=True)
class Columns:
    """`index` gives the table's column for each of our names; `section` is the table's key in the manifest."""

    table: Table
    index: dict[str, int]
    source: TableSource
    section: str

    def names(self, column: str) -> list[str] | None:
        """The ids, or the features; None if the table has no such column."""
        if column not in self.index:
            return None
        texts = self.table.texts(self.index[column])
        if "" in texts:
            place = self.table.place(texts.index(""), self.index[column])
            raise InputError(f"{place}: the {column} is missing. Fill it in.")
        same = {text: same_id(text) for text in set(texts)}
        return [same[text] for text in texts]

    def plain(self, names: Sequence[str], *, gaps: bool = False) -> Floats:
        return np.stack([self.table.numbers(self.index[name], gaps=gaps) for name in names], axis=-1)

    def lengths(self, names: Sequence[str], default: str = "mm", *, gaps: bool = False) -> tuple[Floats, str]:
        """(rows, names) in one unit, and that unit."""
        units = [self._unit(name, "length_unit", self.source.length_unit, default, MM_PER_UNIT) for name in names]
        return self.plain(names, gaps=gaps) * [MM_PER_UNIT[unit] / MM_PER_UNIT[units[0]] for unit in units], units[0]

    def angles(self, names: Sequence[str], default: str = "deg") -> tuple[Floats, str]:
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


def open_table(folder: Path, source: TableSource, most_rows: int = MOST_POSES) -> Table:
    return read_table(located(folder, source.file), source.sheet, source.columns or (), most_rows)


def find_columns(
    table: Table,
    section: str,
    source: TableSource,
    names: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Sequence[Sequence[str]] = (),
) -> Columns:
    """Find `names`, a leading `id` and any `optional` columns: by the user's names, by ours, or by position.

    Each of `aliases` is another usual set of names, which goes before ours if the header has it whole.
    """
    everything = ["id", *names, *optional]

    def by_position(count: int, what: str) -> Sequence[str]:
        if not len(names) <= count <= len(everything):
            raise InputError(
                f"{table.path}: {what} {count} columns, but [{section}] takes {', '.join(names)}, with an "
                "optional id before them. Check the convention, or name the columns."
            )
        return names if count == len(names) else everything[:count]

    if not table.header:
        if source.columns:
            raise InputError(f"{table.path}: has no header, but [{section}] names columns. Add one, or drop that key.")
        index = {name: i for i, name in enumerate(by_position(table.width, "has no header and"))}
        return Columns(table, index, source, section)

    if source.columns:
        theirs = dict(zip(by_position(len(source.columns), "the columns key lists"), source.columns, strict=True))
        mend = f"Correct the columns key under [{section}]."
    else:
        usual = next((alias for alias in aliases if None not in map(table.find, alias)), names)
        theirs = dict(zip(names, usual, strict=True))
        mend = f"[{section}] expects {', '.join(names)}; give your own names in that order with columns = [...]."
    index = {name: table.require(their_name, mend) for name, their_name in theirs.items()}
    for name in ("id", *optional):
        if name not in index and (column := table.find(name)) is not None:
            index[name] = column
    return Columns(table, index, source, section)
