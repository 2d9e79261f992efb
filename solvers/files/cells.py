"""Reading the cells of delimited text or of an xlsx file, within the limits of size."""

import csv
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

from solvers.files.forms import form_of
from solvers.files.limits import MB, MOST_CELLS, MOST_FILE_BYTES, MOST_POSES, MOST_ROWS
from solvers.files.text import decode, plain_lines, read_bytes
from solvers.messages import InputError, listed, unknown_name

# Room for a title, a header and their like, beyond a limit on the rows of numbers.
SPARE_ROWS = 1000
_DIGITS = b"0123456789"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

# The rows that are not empty, each with the number of its line.
NumberedRows = list[tuple[int, list[str]]]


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
