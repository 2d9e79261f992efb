"""The files of a table that has one for each pose, and the gaps in a table's numbering."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import gcd
from pathlib import Path

from solvers.files.series import numbered_files
from solvers.messages import InputError, listed
from solvers.recordings.columns import same_id

_LAST_NUMBER = re.compile(r"(\d{1,30})(?=\D*$)")


@dataclass(frozen=True)
class Neighbours:
    """What else a recording holds: the `paths` of all its tables, and the `ids` of its poses."""

    paths: Sequence[Path] = ()
    ids: Collection[str] = ()


@dataclass(frozen=True)
class Series:
    """`files` in natural order, with their `ids`, or None if they go by that order."""

    files: list[Path]
    ids: list[str] | None
    remarks: tuple[str, ...]


def find_series(pattern: Path, neighbours: Neighbours) -> Series:
    """Among numbered files, one without a number, such as notes.csv, counts only if a pose has its id."""
    found, has_ids = numbered_files(pattern, neighbours.paths), "{id}" in pattern.name
    keys = {key: key if has_ids else Path(key).stem for key in found}
    strays = [key for key, own in keys.items() if not _LAST_NUMBER.search(own) and key not in neighbours.ids]
    strays = strays if 2 * len(strays) < len(found) else []
    names = listed(found.pop(key).name for key in strays)
    ids = [same_id(key) for key in found]
    if len(set(ids)) < len(ids):
        raise InputError(f"{pattern}: two files have the id {Counter(ids).most_common(1)[0][0]}. Remove one.")
    remarks = (f"Not read, for want of a number in the name: {names}.",) if strays else ()
    return Series(list(found.values()), ids if has_ids else None, remarks)


def numbers_of(files: Sequence[Path]) -> list[str]:
    """The last number in each file's name; empty where there is none."""
    return [(_LAST_NUMBER.findall(file.stem) or [""])[0] for file in files]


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
    return _LAST_NUMBER.sub(number, files[0].stem) + files[0].suffix
