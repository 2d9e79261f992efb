"""The one reader and writer of tables."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.files.cells import Numbered, read_cells
from solvers.files.limits import MOST_CELLS, MOST_ROWS
from solvers.geometry.conventions import MM_PER_UNIT, RAD_PER_UNIT
from solvers.messages import InputError, listed

_UNIT_IN_HEADER = re.compile(r"(.+?)\s*(?:[(\[]\s*(.+?)\s*[)\]]|[_/ ](mm|m|cm|um|deg|rad))")
_UNIT_SPELLINGS = {
    "°": "deg",
    "degrees": "deg",
    "radians": "rad",
    "µm": "um",
    "μm": "um",
    "inch": "in",
    "毫米": "mm",
    "米": "m",
    "度": "deg",
    "弧度": "rad",
}
_UNITS = {*MM_PER_UNIT, *RAD_PER_UNIT}
_NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null"}


def _split_header(cell: str) -> tuple[str, str | None]:
    """'X (mm)' as ('x', 'mm')."""
    name = cell.lower().lstrip("# ")
    if found := _UNIT_IN_HEADER.fullmatch(name):
        unit = found[2] or found[3]
        return found[1], _UNIT_SPELLINGS.get(unit, unit)
    return name, None


def _number(cell: str) -> float | None:
    if "_" in cell:  # Python would read 1_0 as 10
        return None
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan if cell.lower() in _NO_VALUE else None


@dataclass(frozen=True)
class Table:
    """Cells as text. `header` is empty when the file has none; `lines` numbers each row's line."""

    path: Path
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]

    @property
    def width(self) -> int:
        return len(self.header or self.rows[0])

    def find(self, name: str) -> int | None:
        """The column called `name`, in any letter case and with or without a unit."""
        matches = [i for i, cell in enumerate(self.header) if cell.lower() == name.lower()] or [
            i for i, cell in enumerate(self.header) if _split_header(cell)[0] == name.lower()
        ]
        if len(matches) > 1:
            raise InputError(f"{self.path}: {len(matches)} columns are called '{name}'. Rename all but one.")
        return matches[0] if matches else None

    def require(self, name: str, mend: str) -> int:
        column = self.find(name)
        if column is None:
            raise InputError(f"{self.path}, header: has no column '{name}', only {listed(self.header, 30)}. {mend}")
        return column

    def unit(self, column: int) -> str | None:
        return _split_header(self.header[column])[1] if self.header else None

    def place(self, row: int, column: int) -> str:
        name = f"'{self.header[column]}'" if self.header else column + 1
        return f"{self.path}, line {self.lines[row]}, column {name}"

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int, *, gaps: bool = False) -> Floats:
        """With `gaps`, cells without a finite value come back as NaN; otherwise they are refused."""
        cells = self.texts(column)
        with suppress(ValueError):  # most columns are plain, and need no look at each cell
            plain = np.array([float(cell or "nan") for cell in cells])
            if "_" not in "".join(cells) and (gaps or (np.abs(plain) < 1e12).all()):
                return np.where(np.isfinite(plain), plain, np.nan)
        values = [_number(cell) for cell in cells]
        for row, value in enumerate(values):
            if value is None or not (gaps or abs(value) < 1e12):
                found = f"'{cells[row]}' is not a usable number" if cells[row] else "the cell is empty"
                raise InputError(f"{self.place(row, column)}: {found}. Correct it or delete the row.")
        if any("." in cell for cell in cells) and (row := next((i for i, c in enumerate(cells) if "," in c), -1)) >= 0:
            raise InputError(
                f"{self.place(row, column)}: '{cells[row]}' has a comma, but other numbers in this column "
                "have a point. Use one decimal mark and no thousands separator."
            )
        numbers = np.array(values, dtype=float)
        return np.where(np.isfinite(numbers), numbers, np.nan)


def read_table(path: Path, sheet: str | None = None, expected: Sequence[str] = (), most_rows: int = MOST_ROWS) -> Table:
    """As `read_cells`; comments and a title are passed over."""
    return table_of(path, read_cells(path, sheet, expected, most_rows))


def table_of(path: Path, numbered: Numbered) -> Table:
    header, first = _find_header([row for _, row in numbered])
    body = [(line, row) for line, row in numbered[first:] if not row[0].startswith("#")]
    if not body:
        has_digits = any(re.search(r"\d", cell) for _, row in numbered[1:] for cell in row)
        mend = "Write them plainly, as in -1234.5." if has_digits else "Fill it in, one measurement to a row."
        raise InputError(f"{path}: holds no rows of numbers. {mend}")
    width = max(len(header), _filled_width(body[0][1])) if header else max(_filled_width(row) for _, row in body)
    if width * len(body) > MOST_CELLS:
        raise InputError(f"{path}: {len(body)} rows of {width} cells are past the limit of {MOST_CELLS}. Check it.")
    for line, row in body:
        if header and len(row) > len(header) and _filled_width(row) > len(header):
            raise InputError(
                f"{path}, line {line}: {_filled_width(row)} cells under a header of {len(header)}. Name every "
                "column; with decimal commas, separate the columns by semicolons."
            )
    rows = [row if len(row) == width else (row + [""] * width)[:width] for _, row in body]
    return Table(path, header, rows, [line for line, _ in body])


def _filled_width(row: list[str]) -> int:
    width = len(row)
    while not row[width - 1]:
        width -= 1
    return width


def _find_header(rows: list[list[str]]) -> tuple[tuple[str, ...], int]:
    """The column names, and the first row of data. Whatever stands above them is a title."""

    def numbers_in(row: list[str]) -> int:
        return 0 if row[0].startswith("#") else sum(_number(cell) is not None for cell in row if cell)

    first = next((i for i, row in enumerate(rows) if numbers_in(row) > 1), len(rows))
    if first == len(rows):
        return (), first
    width = len(rows[first])
    # A row of the data's shape is data even if it is damaged, and must not pass for a title.
    while first and len(rows[first - 1]) == width and numbers_in(rows[first - 1]):
        first -= 1
    units: list[str] = []
    for row in reversed(rows[:first]):
        bare = [cell.strip("()[]- ").lower() for cell in row]
        if not units and all(not cell or _UNIT_SPELLINGS.get(cell, cell) in _UNITS for cell in bare):
            units = bare
        elif sum(map(bool, row)) > 1 and (len(row) == width or not row[0].startswith("#")):
            named = zip(row[: _filled_width(row)], units + [""] * len(row), strict=False)
            return tuple(f"{name} ({unit})" if unit else name for name, unit in named), first
    return (), first


Cell = str | int | float | None


def format_table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """CSV with every digit kept, empty cells for None and NaN, and text that no spreadsheet will run."""

    def as_text(cell: Cell) -> str:
        if isinstance(cell, str):
            is_formula = cell.startswith(("=", "+", "-", "@", "\t", "\r")) and _number(cell) is None
            return f"'{cell}" if is_formula else cell
        return "" if cell is None or math.isnan(cell) else str(cell)

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows(map(as_text, row) for row in rows)
    return buffer.getvalue()
