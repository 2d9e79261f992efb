"""The folder that a command writes: its name, its lock, and the results of others that it must not overwrite."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from solvers.files.text import read_text
from solvers.messages import InputError

REPORT = "report.html"


@contextmanager
def locked(folder: Path | None) -> Iterator[None]:
    """The system lets go of the lock when a run dies."""
    from filelock import FileLock, Timeout  # slow to import

    if folder is None:
        yield
        return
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
    there is nothing in the folder to keep."""
    if not any((folder / name).exists() for name in (*names, REPORT, "manifest.json")):
        return
    with suppress(ValueError, KeyError, TypeError):
        if json.loads(read_text(folder / names[0]))["fingerprint"] in (own, None):
            return
    raise InputError(f"{folder}: holds a different run, which was left as it is. Choose another --out, or delete it.")
