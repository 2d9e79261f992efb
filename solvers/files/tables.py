"""Reading tables from delimited text or xlsx, and writing them as CSV."""

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from solvers.arrays import Floats
from solvers.files.forms import form_of
from solvers.files.limits import MB, MOST_CELLS, MOST_FILE_BYTES, MOST_POSES, MOST_ROWS
from solvers.files.text import decode, plain_lines, read_bytes
from solvers.geometry.conventions import MM_PER_UNIT, RAD_PER_UNIT
from solvers.messages import InputError, listed, unknown_name

# Room for a title, a header and their like, beyond a limit on the rows of numbers.
SPARE_ROWS = 1000
_DIGITS = b"0123456789"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_UNIT_IN_HEADER = re.compile(r"(.+?)\s*(?:[(\[]\s*(.+?)\s*[)\]]|[_/ ](mm|m|cm|um|deg|rad))")
_LENGTH_SPELLINGS = {"µm": "um", "μm": "um", "inch": "in", "毫米": "mm", "米": "m"}
_ANGLE_SPELLINGS = {"°": "deg", "degrees": "deg", "radians": "rad", "度": "deg", "弧度": "rad"}
_UNIT_SPELLINGS = _LENGTH_SPELLINGS | _ANGLE_SPELLINGS
_UNITS = {*MM_PER_UNIT, *RAD_PER_UNIT}
_NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")

# The rows that are not empty, each with the number of its line.
NumberedRows = list[tuple[int, list[str]]]
Cell = str | int | float | None


def too_many_rows(path: Path, most_rows: int) -> InputError:
    """The error for a table that is past this limit."""
    if most_rows < MOST_ROWS:
        return InputError(f"{path}: is past the limit of {most_rows} rows for a table of poses. Use fewer poses.")
    return InputError(f"{path}: is past the limit of {MOST_ROWS} rows or {MOST_CELLS} cells. Keep fewer points.")


def _chunks(path: Path) -> Iterator[bytes]:
    """A large text file in chunks of whole lines, without UTF-16's zero bytes; nothing for any other file."""
    with suppress(OSError, ValueError):
        if not (path.is_file() and MB < path.stat().st_size <= MOST_FILE_BYTES):
            return
        with path.open("rb") as file:
            is_workbook = file.peek(2).startswith((b"PK\x03", b"\xd0\xcf"))
            while file.peek(1) and not is_workbook:
                yield b"\n" + (file.read(MB) + file.readline(MB)).translate(bytes.maketrans(b"\r", b"\n"), b"\0")


def _outline(chunk: bytes, marks: bytes, kept: bytes = b"") -> bytes:
    """The chunk reduced to its digits, as 0; its `marks`, as line ends; and the `kept` bytes."""
    others = bytes(set(range(256)) - {*_DIGITS, *marks, *kept})
    return chunk.translate(bytes.maketrans(_DIGITS + marks, b"0" * len(_DIGITS) + b"\n" * len(marks)), others)


def _refuse_oversized(path: Path, most_rows: int) -> None:
    """Refuse a file with far too many rows, numbers or ids, without parsing it. The parser then counts exactly."""
    rows = cells = 0
    ids, has_ids = set[bytes](), None
    for chunk in _chunks(path):
        lines = _outline(chunk, b"\n", b"#")
        rows += lines.count(b"0\n") - lines.count(b"\n#")
        has_decimal_commas = b"." not in chunk and any(mark in chunk for mark in b" \t;|")
        cells += _outline(chunk, b"\n \t;|" if has_decimal_commas else b"\n \t;|,").count(b"0\n")
        if rows > most_rows + SPARE_ROWS:
            raise too_many_rows(path, most_rows)
        if cells > MOST_CELLS:
            raise too_many_rows(path, MOST_ROWS)
        if has_ids is None:
            has_ids = bool(re.search(rb'(?i)\n[\xbb-\xff]*"?id"?[ \t;|,]', chunk[:10_000]))
        if has_ids:
            ids.update(re.findall(rb"\n([^\s;|,#]+)", chunk))
            if len(ids) > MOST_POSES + SPARE_ROWS:
                raise InputError(f"{path}: is past the limit of {MOST_POSES} poses. Check the ids, or use fewer.")


def _refuse_too_many(path: Path, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise too_many_rows(path, MOST_ROWS)


def _delimiter(lines: Sequence[str]) -> str:
    """The delimiter of the last lines that have numbers, which are data even when the file has a title."""
    last = (line for line in reversed(lines) if re.search(r"\d", line) and not line.lstrip().startswith("#"))
    sample = [re.sub(r'"[^"]*"', "", line) for _, line in zip(range(5), last, strict=False)]
    for mark in "\t;|,":
        if sum(mark in line for line in sample) * 2 > len(sample):
            decimal_commas = mark == "," and all(re.search(r"\d +-?\d", s) and "." not in s for s in sample)
            return " " if decimal_commas else mark
    return " "


def _delimited(path: Path, text: str) -> NumberedRows:
    _refuse_too_many(path, text.count("\n"), max(map(text.count, ",;\t|")) // 2)
    # Chinese and Japanese keyboards give wide digits and commas.
    text = re.sub("[\uff01-\uff5e\u3000\xa0]+", lambda found: unicodedata.normalize("NFKC", found[0]), text)
    lines = text.replace("\u200b", "").split("\n")
    mark = _delimiter(lines)
    reader = csv.reader(
        (line.strip() for line in lines) if mark == " " else lines, delimiter=mark, skipinitialspace=True
    )
    rows, cells = [], 0
    try:
        for row in reader:
            stripped = [*map(str.strip, row)]
            if any(stripped):
                rows.append((reader.line_num, stripped))
                cells += len(row)
                _refuse_too_many(path, 0, cells)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote.") from None
    return rows


def _sheets(path: Path, data: bytes, wanted: str | None, most_rows: int, *, as_values: bool) -> dict[str, NumberedRows]:
    """The visible sheets that hold anything. Of those that are not `wanted`, only the first row is read."""
    import openpyxl  # slow to import

    sheets, cells = dict[str, NumberedRows](), 0
    for sheet in openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=as_values).worksheets:
        sheet.reset_dimensions()
        rows = []
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            cells += len(row)
            _refuse_too_many(path, line, cells)
            texts = ["" if cell is None else str(getattr(cell, "text", cell)).strip() for cell in row]
            if any(texts):
                rows.append((line, texts))
                if sheet.sheet_state != "visible" or wanted not in (None, sheet.title) or (wanted is None and sheets):
                    break
                if len(rows) > most_rows + SPARE_ROWS:
                    raise too_many_rows(path, most_rows)
        if rows and sheet.sheet_state == "visible":
            sheets[sheet.title] = rows
    return sheets


def _with_results(path: Path, written: NumberedRows, results: NumberedRows) -> NumberedRows:
    by_line = dict(results)
    for line, row in written:
        stored = by_line.get(line, []) + [""] * len(row)
        if any(cell.startswith("=") and not result for cell, result in zip(row, stored, strict=False)):
            raise InputError(f"{path}, line {line}: a formula has no stored result. Open the file and save it again.")
    return results


def _spreadsheet(path: Path, data: bytes, sheet: str | None, most_rows: int) -> NumberedRows:
    try:
        if sum(entry.file_size for entry in ZipFile(BytesIO(data)).infolist()) > MOST_FILE_BYTES:
            raise InputError(f"{path}: unpacks to over {MOST_FILE_BYTES // MB} MB, which is the limit. Shrink it.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            sheets = _sheets(path, data, sheet, most_rows, as_values=False)
            has_formulas = any(cell.startswith("=") for rows in sheets.values() for _, row in rows for cell in row)
            results = _sheets(path, data, sheet, most_rows, as_values=True) if has_formulas else sheets
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the parser
        raise InputError(f"{path}: not a readable xlsx file ({error}). Save it again as xlsx or CSV.") from None
    if sheet is None and len(sheets) > 1:
        raise InputError(f'{path}: has the sheets {listed(sheets)}. Name one beside the file: sheet = "NAME".')
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{path}: {unknown_name('sheet', sheet, sheets)}")
    name = sheet or next(iter(sheets), "")
    return _with_results(path, sheets.get(name, []), results.get(name, []))


def read_cells(
    path: Path, sheet: str | None = None, expected: Sequence[str] = (), most_rows: int = MOST_ROWS
) -> NumberedRows:
    """A table's rows as text. The `expected` names help to identify a legacy code page."""
    form_of(path)  # names a form that is not read
    _refuse_oversized(path, most_rows)
    data = read_bytes(path)
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: is an old xls file, or has a password. Save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _spreadsheet(path, data, sheet, most_rows)
    return _delimited(path, plain_lines(path, decode(data, expected)[0]))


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
