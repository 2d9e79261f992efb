"""A file for each pose."""

import re
from pathlib import Path

from solvers.files.limits import MOST_POSES
from solvers.messages import InputError, listed


def _naturally(name: str) -> list[int | str]:
    """scan2 goes before scan10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d{1,30})", name.lower()))]


def is_pattern(name: str) -> bool:
    return "*" in name or "{id}" in name


def numbered_files(pattern: Path) -> dict[str, Path]:
    """The files whose names fit `pattern`, in natural order: by what stands for {id} in it, or else by their names.

    A * stands for any text.
    """
    if pattern.name.count("{id}") > 1 or pattern.name.count("*") > 3 or not is_pattern(pattern.name):
        raise InputError(f'{pattern}: should have {{id}} or * once in the file\'s name, as in "image-{{id}}.png".')
    form = re.escape(pattern.name).replace(r"\{id\}", "([^.]+)").replace(r"\*", ".*")
    there = sorted(path.name for path in pattern.parent.iterdir() if path.is_file()) if pattern.parent.is_dir() else []
    names = (name for name in there if not name.startswith((".", "~$")))
    matches = [found for name in names if (found := re.fullmatch(form, name, re.IGNORECASE))]
    files = {found[found.lastindex or 0]: pattern.with_name(found[0]) for found in matches}
    if not files:
        mend = f"The folder has {listed(there, 4)}." if there else "Check the folder."
        raise InputError(f"{pattern}: no file has such a name. {mend}")
    if len(files) < len(matches) or len(files) > MOST_POSES:
        raise InputError(f"{pattern}: two files have one id, or there are over {MOST_POSES}. Remove some.")
    return {key: files[key] for key in sorted(files, key=_naturally)}
