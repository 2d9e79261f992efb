"""Users' text files, whatever saved them, and writing that never leaves half a file."""

import codecs
import errno
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from solvers.messages import InputError, unknown_name

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        folder = path.parent
        alike = sorted(p.name for p in folder.iterdir() if p.suffix == path.suffix) if folder.is_dir() else []
        hint = unknown_name("file", path.name, alike[:30]) if alike else "no such file. Check the path."
        raise InputError(f"{path}: {hint}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def _as_unicode(data: bytes) -> str | None:
    try:
        return data.decode(next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig"))
    except UnicodeDecodeError:
        return None


def is_unicode(data: bytes) -> bool:
    return _as_unicode(data) is not None


def read_text(path: Path) -> str:
    """The file's text with "\\n" line ends. Legacy code pages are read as Windows-1252."""
    data = read_bytes(path)
    text = _as_unicode(data)
    if text is None:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file, or UTF-16 with no byte-order mark. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def json_text(data: Any) -> str:
    """With null for NaN, which JSON does not have."""
    return json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None), indent=1) + "\n"


class DiskFull(InputError):
    """The same write may succeed once there is room."""


@contextmanager
def drafted(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole. Its folder is created."""
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise DiskFull(f"{path}: cannot be written: {error.strerror}. Make room.") from None
        raise InputError(f"{path}: cannot be written: {error.strerror}. Choose another place.") from None


def write_file(path: Path, content: str | bytes) -> None:
    """Write the whole file or leave the old one."""
    with drafted(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)
