"""The folder that a command writes: its name, its lock, and the files of others that it must not overwrite."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from solvers.files.text import read_text
from solvers.messages import InputError

REPORT = "report.html"
# Every release's pages end their title so.
_OWN_TITLE = " · calibench</title>"


def refuse_to_overwrite(path: Path, whose: str = "is not as calibench wrote it") -> NoReturn:
    raise InputError(f"{path}: {whose}, and was left as it is. Choose another --out, or move the file.")


def text_there(path: Path) -> str | None:
    """The text of a file that is about to be replaced; None if there is none. What is not text is refused."""
    if not path.exists():
        return None
    try:
        return read_text(path)
    except InputError:
        refuse_to_overwrite(path)


def refuse_foreign_page(path: Path) -> None:
    """Refuses to go on if `path` holds anything but a page that calibench made."""
    text = text_there(path)
    if text and _OWN_TITLE not in text[:2000]:
        refuse_to_overwrite(path)


def own_json(path: Path, keys: Iterable[str]) -> dict[str, Any]:
    """The content of a JSON file that calibench wrote, known by its `keys`; empty if there is no file. Any other
    file is refused."""
    text = text_there(path)
    if not text:
        return {}
    with suppress(ValueError, RecursionError):
        content = json.loads(text)
        if isinstance(content, dict) and content.keys() >= {*keys}:
            return content
    refuse_to_overwrite(path)


@contextmanager
def locked(folder: Path | None) -> Iterator[None]:
    """The right to write a run and its report to `folder`. The system lets go of the lock when a run dies."""
    from filelock import FileLock, Timeout  # slow to import

    if folder is None:
        yield
        return
    refuse_foreign_page(folder / REPORT)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another run is writing there. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}. Choose another place.") from None
    with held:
        yield


def folder_for(out: Path | str | None, under: Path | str | None, name: str, own: str) -> Path | None:
    """`out`, or else a folder `under` another that is named after the fingerprint `own`."""
    return Path(out) if out else Path(under, f"{Path(name).name}-{own[:6]}") if under else None


def refuse_other_results(folder: Path, names: Sequence[str], own: str) -> None:
    """For a run that writes the files `names`, the first of which is JSON with its fingerprint, or with null if
    the run wrote none of the others."""
    if not any((folder / name).exists() for name in (*names, REPORT, "manifest.json")):
        return
    with suppress(ValueError, KeyError, TypeError):
        stored = json.loads(read_text(folder / names[0]))["fingerprint"]
        if stored == own or (stored is None and not any((folder / name).exists() for name in names[1:])):
            return
    raise InputError(f"{folder}: holds a different run, which was left as it is. Choose another --out, or delete it.")
