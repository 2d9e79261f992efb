"""What a folder's files seem to hold, each by itself or as one of a series."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from solvers.files.cells import read_cells
from solvers.files.fields import MATRIX_SHAPES
from solvers.files.limits import MOST_LOG_ROWS
from solvers.files.series import is_pattern
from solvers.files.tables import table_of
from solvers.geometry.conventions import MATRIX
from solvers.messages import InputError
from solvers.recordings.gocator import gocators_profiles, refuse_another_export
from solvers.recordings.manifest import MANIFEST_NAME, JointSource, PoseSource, TableSource
from solvers.recordings.programs.joints import is_in_joints
from solvers.recordings.proposing.columns import Find, finds_in_table
from solvers.recordings.proposing.holdings import Holdings, holdings_of
from solvers.recordings.sources import open_table

_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm")
# Prose, code, meshes, and what calibench itself writes beside a recording.
_NO_DATA = re.compile(
    r"(?i)(readme|licen[cs]e|notes?)\b.*|.*\.(md|pdf|html?|py|m|cpp|h|sh|toml|bak|stl|dae|docx?)|(truth|result)\.json"
)
_DEEPEST, _MOST_FILES, _MOST_NAMES, _LEAST_SERIES = 3, 100_000, 60, 3
_NUMBER = re.compile(r"\d+\.\d{3,}|\d+")


def _files(folder: Path, depth: int = 1) -> Iterator[Path]:
    """The visible files, without those of other recordings."""
    with suppress(OSError):
        for path in sorted(folder.iterdir()):
            if path.name.startswith((".", "~$", "__")):
                continue
            if path.is_file():
                yield path
            elif depth < _DEEPEST and path.is_dir() and not (path / MANIFEST_NAME).exists():
                yield from _files(path, depth + 1)


def _patterns(name: str) -> list[str]:
    """The name with {id} for each of its numbers in turn, the last first."""
    stem, suffix = Path(name).stem, Path(name).suffix
    spans = [found.span() for found in _NUMBER.finditer(stem)]
    return [f"{stem[:start]}{{id}}{stem[end:]}{suffix}" for start, end in reversed(spans)]


def _names(folder: Path) -> dict[str, list[Path]]:
    """Each series's pattern, and each other file's name, from the folder; with its files."""
    paths = [path for path in islice(_files(folder), _MOST_FILES) if not _NO_DATA.fullmatch(path.name)]
    members: dict[Path, list[Path]] = {}
    for path in paths:
        # Names with several changing numbers, such as a date and a time, make a series by their order.
        for pattern in (*_patterns(path.name), _any_numbers(path)):
            members.setdefault(path.with_name(pattern), []).append(path)
    names: dict[str, list[Path]] = {}
    for path in paths:
        series = [path.with_name(pattern) for pattern in _patterns(path.name)]
        largest = max(series, key=lambda each: len(members[each]), default=path)
        loose = path.with_name(_any_numbers(path))
        if len(members[loose]) > 4 * len(members.get(largest, ())):
            largest = loose
        name = largest if len(set(members.get(largest, ()))) >= _LEAST_SERIES else path
        names.setdefault(name.relative_to(folder).as_posix(), []).append(path)
    return names


def _any_numbers(path: Path) -> str:
    """The file's name with * for all from its first digit to its last."""
    return re.sub(r"\d(.*\d)?", "*", path.stem) + path.suffix


def _in_document(folder: Path, name: str, holdings: Holdings) -> list[Find]:
    if holdings.is_camera:
        return [Find("camera", name, {"file": name})]
    fields = [(each.name, each.has_time, each.section) for each in holdings.poses]
    fields += [(each.name, each.has_time, None) for each in holdings.others if not each.is_faulty]
    finds = []
    for field_name, has_time, section in fields[:_MOST_NAMES]:
        keys = {"file": name} | ({"field": field_name} if len(fields) > 1 else {})
        with suppress(InputError):
            table = open_table(folder, TableSource.model_validate(keys), MOST_LOG_ROWS)
            for find in finds_in_table(table, name, keys):
                finds.append(replace(find, has_time=has_time or find.has_time, section=section or find.section))
    return finds


def _in_text(folder: Path, name: str, first: Path) -> list[Find]:
    cells, keys = read_cells(first), {"file": name}
    if gocators_profiles(first, cells):
        return [Find("profiles", name, keys)]
    refuse_another_export(first, cells, "xz")
    if not is_pattern(name):
        return finds_in_table(table_of(first, cells), name, keys)
    if len(cells) > 20:
        return [Find("profiles", name, keys)] if table_of(first, cells).width in (2, 3) else []
    is_matrix = (len(cells), len(cells[0][1])) in MATRIX_SHAPES if cells else False
    source = {"convention": MATRIX if is_matrix else "fanuc"} | keys
    return finds_in_table(open_table(folder, PoseSource.model_validate(source)), name, keys)


def _finds_in(folder: Path, name: str, files: list[Path]) -> list[Find]:
    first, language = files[0], JointSource(file=name).language
    if first.suffix.lower() in _IMAGE_SUFFIXES:
        has_time = bool(re.search(r"\d{10}|\d\.\d{3}", first.stem)) and "{id}" in name
        return [Find("images", name, {"pattern": name}, has_time=has_time)] if is_pattern(name) else []
    if first.suffix.lower() == ".urdf":
        return [Find("robot", name, {})]
    if language and not is_pattern(name):
        if is_in_joints(first, language):
            return [Find("joints", name, {"file": name})]
        if first.suffix.lower() != ".dat" or b"DEFDAT" in first.read_bytes()[:4096].upper():
            return [Find("pose", name, {"file": name}, section="poses")]
    holdings = holdings_of(first)
    return _in_text(folder, name, first) if holdings is None else _in_document(folder, name, holdings)


def inventory(folder: Path) -> tuple[list[Find], list[str]]:
    """What the files in a folder and its subfolders can serve as, and a sentence on each of the others."""
    finds, others = [], []
    names = sorted(_names(folder).items(), key=lambda item: (-len(item[1]), item[0].count("/")))
    for name, files in names[:_MOST_NAMES]:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # columns may be all text
                found = _finds_in(folder, name, files)
        except InputError as error:
            others.append(str(error).replace(f"{folder}/", ""))
            continue
        finds += found
        others += [] if found else [f"{name}: holds nothing that was recognised."]
    return finds, others + [f"{name}: was not opened, as there are too many." for name, _ in names[_MOST_NAMES:][:1]]
