"""A look at a table's bytes that refuses an oversized one before it is decoded or parsed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from solvers.files.limits import MB, MOST_CELLS, MOST_FILE_BYTES, MOST_POSES, MOST_ROWS
from solvers.messages import InputError

# Room for a title, a header and their like, beyond a limit on the rows of numbers.
SPARE_ROWS = 1000
_DIGITS = b"0123456789"


def too_many_rows(path: Path, most_rows: int) -> InputError:
    if most_rows < MOST_ROWS:
        return InputError(f"{path}: is past the limit of {most_rows} rows for a table of poses. Use fewer poses.")
    return InputError(f"{path}: is past the limit of {MOST_ROWS} rows or {MOST_CELLS} cells. Keep fewer points.")


def _pieces(path: Path) -> Iterator[bytes]:
    """A text file in pieces of whole lines, without the zero bytes of UTF-16. A small file has none, nor has
    a workbook, nor one that will be refused for another reason."""
    with suppress(OSError, ValueError):
        if not (path.is_file() and MB < path.stat().st_size <= MOST_FILE_BYTES):
            return
        with path.open("rb") as file:
            is_workbook = file.peek(2).startswith((b"PK\x03", b"\xd0\xcf"))
            while file.peek(1) and not is_workbook:
                yield b"\n" + (file.read(MB) + file.readline(MB)).translate(bytes.maketrans(b"\r", b"\n"), b"\0")


def _outline(piece: bytes, marks: bytes, kept: bytes = b"") -> bytes:
    """Only the digits, as 0; the `marks`, as line ends; and the `kept` bytes."""
    others = bytes(set(range(256)) - {*_DIGITS, *marks, *kept})
    return piece.translate(bytes.maketrans(_DIGITS + marks, b"0" * len(_DIGITS) + b"\n" * len(marks)), others)


def refuse_oversized(path: Path, most_rows: int) -> None:
    """Counts rows of numbers, numbers, and the ids of a leading id column. The parser counts exactly what passes."""
    rows, cells, ids, has_ids = 0, 0, set[bytes](), None
    for piece in _pieces(path):
        lines = _outline(piece, b"\n", b"#")
        rows += lines.count(b"0\n") - lines.count(b"\n#")
        has_decimal_commas = b"." not in piece and any(mark in piece for mark in b" \t;|")
        cells += _outline(piece, b"\n \t;|" if has_decimal_commas else b"\n \t;|,").count(b"0\n")
        if rows > most_rows + SPARE_ROWS:
            raise too_many_rows(path, most_rows)
        if cells > MOST_CELLS:
            raise too_many_rows(path, MOST_ROWS)
        if has_ids is None:
            has_ids = bool(re.search(rb'(?i)\n[\xbb-\xff]*"?id"?[ \t;|,]', piece[:10_000]))
        if has_ids:
            ids.update(re.findall(rb"\n([^\s;|,#]+)", piece))
            if len(ids) > MOST_POSES + SPARE_ROWS:
                raise InputError(f"{path}: is past the limit of {MOST_POSES} poses. Check the ids, or use fewer.")
