"""A file for each pose."""

import re
from collections.abc import Sequence
from pathlib import Path

from solvers.files.limits import MOST_POSES
from solvers.messages import InputError, listed


def _naturally(name: str) -> list[int | str]:
    """scan2 goes before scan10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d{1,30})", name.lower()))]


def is_pattern(name: str) -> bool:
    return "*" in name or "{id}" in name


def _form(pattern: Path) -> re.Pattern[str]:
    return re.compile(re.escape(pattern.name).replace(r"\{id\}", "([^.]+)").replace(r"\*", ".*"), re.IGNORECASE)


def _is_narrower(other: Path, pattern: Path) -> bool:
    """Whether a file that fits both names belongs to `other`, as 3_b.png does to {id}_b.png and not to {id}.png."""
    lengths = [len(re.sub(r"\{id\}|\*", "", each.name)) for each in (other, pattern)]
    is_beside = other.parent.resolve() == pattern.parent.resolve()
    return is_beside and other.name.count("*") <= 3 and (not is_pattern(other.name) or lengths[0] > lengths[1])


def numbered_files(pattern: Path, others: Sequence[Path] = ()) -> dict[str, Path]:
    """The files whose names fit `pattern`, in natural order: by what stands for {id} in it, or else by their names.

    A * stands for any text. The files and patterns `others` serve another purpose, and keep what is theirs.
    """
    if pattern.name.count("{id}") > 1 or pattern.name.count("*") > 3 or not is_pattern(pattern.name):
        raise InputError(f'{pattern}: should have {{id}} or * once in the file\'s name, as in "image-{{id}}.png".')
    there = sorted(path.name for path in pattern.parent.iterdir() if path.is_file()) if pattern.parent.is_dir() else []
    taken = [_form(other) for other in others if there and other.parent.is_dir() and _is_narrower(other, pattern)]
    names = (name for name in there if not name.startswith((".", "~$")) and not any(t.fullmatch(name) for t in taken))
    matches = [found for found in map(_form(pattern).fullmatch, names) if found]
    files = {found[found.lastindex or 0]: pattern.with_name(found[0]) for found in matches}
    if not files:
        mend = f"The folder has {listed(there, 4)}." if there else "Check the folder."
        raise InputError(f"{pattern}: no file has such a name. {mend}")
    if len(files) < len(matches) or len(files) > MOST_POSES:
        raise InputError(f"{pattern}: two files have one id, or there are over {MOST_POSES}. Remove some.")
    return {key: files[key] for key in sorted(files, key=_naturally)}
