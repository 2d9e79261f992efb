"""Series of files with one for each pose: matching their names, and finding gaps in their numbering."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import gcd
from pathlib import Path

from solvers.files.limits import MOST_POSES
from solvers.messages import InputError, listed

LAST_NUMBER = re.compile(r"(\d{1,30})(?=\D*$)")


def _natural_sort_key(name: str) -> list[int | str]:
    """A key by which scan2 sorts before scan10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d{1,30})", name.lower()))]


def is_pattern(name: str) -> bool:
    """Whether the name stands for several files."""
    return "*" in name or "{id}" in name


def _name_regex(pattern: Path) -> re.Pattern[str]:
    any_id = r"([^.]+|\d+\.\d{3,})"  # a time has a point
    return re.compile(re.escape(pattern.name).replace(r"\{id\}", any_id).replace(r"\*", ".*"), re.IGNORECASE)


def _is_narrower(other: Path, pattern: Path) -> bool:
    """Whether a file that fits both names belongs to `other`, as 3_b.png does to {id}_b.png and not to {id}.png."""
    lengths = [len(re.sub(r"\{id\}|\*", "", each.name)) for each in (other, pattern)]
    is_beside = other.parent.resolve() == pattern.parent.resolve()
    return is_beside and other.name.count("*") <= 3 and (not is_pattern(other.name) or lengths[0] > lengths[1])


def numbered_files(pattern: Path, others: Sequence[Path] = ()) -> dict[str, Path]:
    """The files whose names fit `pattern`, in natural order: by what stands for {id} in it, or else by their names.

    A * stands for any text. Files that belong to the names or patterns in `others` are left out.
    """
    if pattern.name.count("{id}") > 1 or pattern.name.count("*") > 3 or not is_pattern(pattern.name):
        raise InputError(f'{pattern}: should have {{id}} or * once in the file\'s name, as in "image-{{id}}.png".')
    present = (
        sorted(path.name for path in pattern.parent.iterdir() if path.is_file()) if pattern.parent.is_dir() else []
    )
    taken = [
        _name_regex(other) for other in others if present and other.parent.is_dir() and _is_narrower(other, pattern)
    ]
    names = (name for name in present if not name.startswith((".", "~$")) and not any(t.fullmatch(name) for t in taken))
    matches = [found for found in map(_name_regex(pattern).fullmatch, names) if found]
    files = {found[found.lastindex or 0]: pattern.with_name(found[0]) for found in matches}
    if not files:
        hint = f"The folder has {listed(present, 4)}." if present else "Check the folder."
        raise InputError(f"{pattern}: no file has such a name. {hint}")
    if len(files) < len(matches) or len(files) > MOST_POSES:
        raise InputError(f"{pattern}: two files have one id, or there are over {MOST_POSES}. Remove some.")
    return {key: files[key] for key in sorted(files, key=_natural_sort_key)}


def same_id(text: str) -> str:
    """An id in canonical form: 01, 1 and 1.0 are one id, since spreadsheets rewrite them."""
    whole, _, fraction = text.replace(",", ".").partition(".")
    return str(int(whole)) if whole.isdecimal() and len(whole) < 100 and not fraction.strip("0") else text


@dataclass(frozen=True)
class RecordingContents:
    """What tells a series from a recording's other files: the `paths` of all its tables, and the `ids` of its poses."""

    paths: Sequence[Path] = ()
    ids: Collection[str] = ()


@dataclass(frozen=True)
class Series:
    """A series of `files` in natural order, with their `ids`, or None if they join by that order."""

    files: list[Path]
    ids: list[str] | None
    remarks: tuple[str, ...]


def find_series(pattern: Path, contents: RecordingContents) -> Series:
    """The files that match. Among numbered files, one without a number counts only if a pose has its id."""
    found = numbered_files(pattern, contents.paths)
    has_ids = "{id}" in pattern.name
    keys = {key: key if has_ids else Path(key).stem for key in found}
    strays = [key for key, own in keys.items() if not LAST_NUMBER.search(own) and key not in contents.ids]
    strays = strays if 2 * len(strays) < len(found) else []
    names = listed(found.pop(key).name for key in strays)
    ids = [same_id(key) for key in found]
    if len(set(ids)) < len(ids):
        raise InputError(f"{pattern}: two files have the id {Counter(ids).most_common(1)[0][0]}. Remove one.")
    remarks = (f"Not read, because the name has no number: {names}.",) if strays else ()
    return Series(list(found.values()), ids if has_ids else None, remarks)


def numbers_of(files: Sequence[Path]) -> list[str]:
    """The last number in each file's name; empty where there is none."""
    return [(LAST_NUMBER.findall(file.stem) or [""])[0] for file in files]


def whole_run(numbers: Sequence[str], count: int) -> list[int] | None:
    """The `count` evenly spaced numbers of which these rising ones are a part, if just one such run is plausible."""
    if len(numbers) < 2 or not all(number.isdecimal() and len(number) <= 30 for number in numbers):
        return None
    values = [int(number) for number in numbers]
    if values != sorted(set(values)):
        return None
    step = gcd(*(value - values[0] for value in values))
    spans_all = values[-1] - values[0] == (count - 1) * step
    firsts = [values[0]] if spans_all else [first for first in (0, step) if (values[0] - first) % step == 0]
    firsts = [first for first in firsts if first <= values[0] and values[-1] < first + count * step]
    return list(range(firsts[0], firsts[0] + count * step, step)) if len(firsts) == 1 else None


def name_of_missing(pattern: Path, files: Sequence[Path], number: str) -> str:
    """The name that the file of this id or number would have, with as many leading zeros as the others."""
    digits = min(map(len, numbers_of(files)))
    number = number.zfill(digits) if number.isdecimal() else number
    if "{id}" in pattern.name:
        return pattern.name.replace("{id}", number)
    return LAST_NUMBER.sub(number, files[0].stem) + files[0].suffix
