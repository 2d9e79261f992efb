"""Tables: their headers, units and numbers, and writing them as CSV."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.files.cells import NumberedRows, read_cells
from solvers.files.limits import MOST_CELLS, MOST_ROWS
from solvers.geometry.conventions import MM_PER_UNIT, RAD_PER_UNIT
from solvers.messages import InputError, listed

_UNIT_IN_HEADER = re.compile(r"(.+?)\s*(?:[(\[]\s*(.+?)\s*[)\]]|[_/ ](mm|m|cm|um|deg|rad))")
_LENGTH_SPELLINGS = {"µm": "um", "μm": "um", "inch": "in", "毫米": "mm", "米": "m"}
_ANGLE_SPELLINGS = {"°": "deg", "degrees": "deg", "radians": "rad", "度": "deg", "弧度": "rad"}
_UNIT_SPELLINGS = _LENGTH_SPELLINGS | _ANGLE_SPELLINGS
_UNITS = {*MM_PER_UNIT, *RAD_PER_UNIT}
_NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")

Cell = str | int | float | None


def is_comment(row: list[str]) -> bool:
    """Whether a row begins with #, other than as a spreadsheet's #VALUE! does."""
    return row[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(row[0])


def split_header(cell: str) -> tuple[str, str | None]:
    """A header's name and unit: 'X (mm)' gives ('x', 'mm')."""
    name = cell.lower().lstrip("# ")
    found = _UNIT_IN_HEADER.fullmatch(name)
    if not found:
        return name, None
    unit = found[2] or found[3]
    return found[1], _UNIT_SPELLINGS.get(unit, unit)


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return cell.lower() in _NO_VALUE


def number_in(cell: str) -> float | None:
    """The number in a cell: NaN if it stands for none, and None if it is other text."""
    if "_" in cell:  # Python would read 1_0 as 10
        return None
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan if is_blank(cell) else None


@dataclass(frozen=True)
class Table:
    """A table's cells as text. `header` is empty when the file has none; `lines` holds each row's line number."""

    path: Path
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]
    places: Sequence[str] = ()
    """Each row's file and field, for messages, where `path` and a line would not find it."""
    first_number: int = 1
    """The number by which the user counts the first column."""
    ids: list[str] | None = None
    """The rows' ids, if names of files or of fields give them."""
    files: list[Path] | None = None
    """Each row's own file, if any."""
    convention: str | None = None
    """The convention of its poses, if the form of the file fixes that; `length_unit` and `inverted` are likewise."""
    length_unit: str | None = None
    inverted: bool = False
    picked: str | None = None
    """The name of its field, if its file has several that it could have been and no `field` key names one."""
    remarks: tuple[str, ...] = ()
    """Warnings of what was assumed in reading it."""

    @property
    def width(self) -> int:
        return len(self.header or self.rows[0])

    def find(self, name: str) -> int | None:
        """The column called `name`, in any letter case and with or without a unit."""
        exact = [i for i, cell in enumerate(self.header) if cell.lower() == name.lower()]
        matches = exact or [i for i, cell in enumerate(self.header) if split_header(cell)[0] == name.lower()]
        if len(matches) > 1:
            raise InputError(f"{self.path}: {len(matches)} columns are called '{name}'. Rename all but one.")
        return matches[0] if matches else None

    def require(self, name: str | int, fix: str) -> int:
        """The column with this name or number, or an InputError that ends with the sentence `fix`."""
        if isinstance(name, int):
            last = self.first_number + self.width - 1
            if not self.first_number <= name <= last:
                raise InputError(
                    f"{self.path}: has no column {name} to take, only {self.first_number} to {last}. {fix}"
                )
            return name - self.first_number
        if not self.header:
            raise InputError(f"{self.path}: has no header to find '{name}' in. Add one, or number the columns from 1.")
        column = self.find(name)
        if column is None:
            raise InputError(f"{self.path}, header: has no column '{name}', only {listed(self.header, 30)}. {fix}")
        return column

    def unit(self, column: int) -> str | None:
        """The unit that the column's header states, if any."""
        return split_header(self.header[column])[1] if self.header else None

    def place_of_row(self, row: int) -> str:
        """A row's file and its line or field, for a message."""
        return self.places[row] if self.places else f"{self.path}, line {self.lines[row]}"

    def place(self, row: int, column: int) -> str:
        """A cell's file, line and column, for a message."""
        name = f"'{self.header[column]}'" if self.header else column + self.first_number
        return f"{self.place_of_row(row)}, column {name}"

    def texts(self, column: int) -> list[str]:
        """A column's cells."""
        return [row[column] for row in self.rows]

    def numbers(self, column: int, *, gaps: bool = False) -> Floats:
        """A column's values. A cell without a finite value is NaN if `gaps` are allowed, and is otherwise refused."""
        cells = self.texts(column)
        with suppress(ValueError):  # most columns are plain, and need no look at each cell
            plain = np.array([float(cell or "nan") for cell in cells])
            if "_" not in "".join(cells) and (gaps or (np.abs(plain) < 1e12).all()):
                return np.where(np.isfinite(plain), plain, np.nan)
        values = [number_in(cell) for cell in cells]
        for row, value in enumerate(values):
            if value is None or not (gaps or abs(value) < 1e12):
                found = f"'{cells[row]}' is not a usable number" if cells[row] else "the cell is empty"
                raise InputError(f"{self.place(row, column)}: {found}. Correct it or delete the row.")
        row = next((i for i, cell in enumerate(cells) if "," in cell), -1)
        if row >= 0 and any("." in cell for cell in cells):
            raise InputError(
                f"{self.place(row, column)}: '{cells[row]}' has a comma, but other numbers in this column "
                "have a point. Use one decimal mark and no thousands separator."
            )
        numbers = np.array(values, dtype=float)
        return np.where(np.isfinite(numbers), numbers, np.nan)


def stacked(path: Path, tables: Sequence[Table]) -> Table:
    """The rows of all the tables as one. Columns are matched by their names, if they have any."""
    first, rows = tables[0], []
    for table in tables:
        if (table.width, {*table.header}) != (first.width, {*first.header}):
            odd = listed(sorted({*table.header} ^ {*first.header}))
            cause = f"only one of them has {odd}" if odd else f"it has {table.width} numbers, not {first.width}"
            raise InputError(
                f"{table.place_of_row(0)}: differs from {first.place_of_row(0)}: {cause}. Make them alike."
            )
        if table.header == first.header:
            rows += table.rows
        else:
            order = [table.header.index(name) for name in first.header]
            rows += [[row[column] for column in order] for row in table.rows]
    lines = [line for table in tables for line in table.lines]
    places = [table.place_of_row(row) for table in tables for row in range(len(table.rows))]
    return replace(first, path=path, rows=rows, lines=lines, places=places, ids=None)


def read_table(path: Path, sheet: str | None = None, expected: Sequence[str] = (), most_rows: int = MOST_ROWS) -> Table:
    """The table in a file. The arguments are those of `read_cells`."""
    return table_of(path, read_cells(path, sheet, expected, most_rows))


def table_of(path: Path, numbered: NumberedRows) -> Table:
    """The table in these rows, without comments and any title."""
    header, first = _find_header([row for _, row in numbered])
    body = [(line, row) for line, row in numbered[first:] if not is_comment(row)]
    if not body:
        has_digits = any(re.search(r"\d", cell) for _, row in numbered[1:] for cell in row)
        fix = "Write them plainly, as in -1234.5." if has_digits else "Fill it in, one measurement to a row."
        raise InputError(f"{path}: holds no rows of numbers. {fix}")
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
    """The column names, and the first row of data. Anything above the names is a title."""

    def numbers_in(row: list[str]) -> int:
        return 0 if is_comment(row) else sum(number_in(cell) is not None for cell in row if cell)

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
        elif sum(map(bool, row)) > 1 and (len(row) == width or not is_comment(row)):
            named = zip(row[: _filled_width(row)], units + [""] * len(row), strict=False)
            return tuple(f"{name} ({unit})" if unit else name for name, unit in named), first
    return (), first


def format_table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """CSV with every digit kept, empty cells for None and NaN, and text that no spreadsheet will run."""

    def as_text(cell: Cell) -> str:
        if isinstance(cell, str):
            is_formula = cell.startswith(("=", "+", "-", "@", "\t", "\r")) and number_in(cell) is None
            return f"'{cell}" if is_formula else cell
        return "" if cell is None or math.isnan(cell) else str(cell)

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows(map(as_text, row) for row in rows)
    return buffer.getvalue()
