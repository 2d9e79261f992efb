"""Profiles and clouds: in one table, in a file for each pose, or as a Gocator saves them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.files.cells import Numbered, read_cells
from solvers.files.series import is_pattern
from solvers.files.tables import Table, table_of
from solvers.files.text import located
from solvers.geometry.conventions import MM_PER_UNIT
from solvers.messages import InputError
from solvers.recordings.columns import Columns, find_columns
from solvers.recordings.manifest import TableSource
from solvers.recordings.rows import Rows, many_rows_per_pose, padded
from solvers.recordings.series import Neighbours, find_series

_GOCATORS_NO_RETURN, _BELOW_KEYENCES = -32768.0, -2147483000.0


def _returned(values: Floats) -> Floats:
    """In the file's own unit."""
    return np.where((values == _GOCATORS_NO_RETURN) | (values < _BELOW_KEYENCES), np.nan, values)


def points_mm(columns: Columns, axes: str) -> tuple[Floats, str]:
    """With NaN for no return; and the table's own unit."""
    values, unit = columns.lengths(axes, gaps=True)
    return _returned(values) * MM_PER_UNIT[unit], unit


def _refuse_another_gocator_export(path: Path, cells: Numbered, axes: str) -> None:
    """Refuses a Gocator's CSV in which no profiles were found or wanted, and says what it holds instead."""
    titles = [row[0] for _, row in cells[:10_000] if not any(row[1:])]
    lower = [title.lower().replace(" ", "") for title in titles]
    if "end" not in lower or not {"info", "deviceinfo", "part", "surface", "rawprofile"} & {*lower}:
        return
    if axes != "xz":
        raise InputError(f"{path}: is a Gocator's export, which is not read as a cloud. Give a table of id, x, y, z.")
    if any(title == "part" or title.startswith("surface") for title in lower):
        cause, mend = "surface export, which holds no profiles", "Record in Profile mode, a frame for each pose."
    elif "rawprofile" in lower:
        cause, mend = "export of raw profiles, which is not read", "Turn on uniform spacing, and export again."
    else:
        cause, mend = "export without a Profile section, so it holds no profiles", "Record in Profile mode."
    raise InputError(f"{path}: is a Gocator's {cause}. {mend}")


def _gocators_profiles(path: Path, cells: Numbered) -> list[Floats] | None:
    """Each frame's (points, 2); None for another kind of file."""
    titles = [row[0].lower() if not any(row[1:]) else "" for _, row in cells[:10_000]]
    if "profile" not in titles or not any(row[0].lower() == "end" for _, row in cells):
        return None
    section = cells[titles.index("profile") + 1 :]
    section = section[: next((i for i, (_, row) in enumerate(section) if row[0].lower() == "end"), None)]
    start = next((i for i, (_, row) in enumerate(section) if "axis" in map(str.lower, row)), None)
    if start is None:
        raise InputError(f"{path}: its Profile section has no header with an Axis column. Export it again as CSV.")
    (line, header), *below = section[start:]
    axis = [cell.lower() for cell in header].index("axis")
    frames = [(line, header), *((line, row) for line, row in below if row[axis : axis + 1] in (["Z"], ["z"]))]
    columns = [column for column in range(axis + 1, len(header)) if header[column]]
    if len(frames) < 2 or not columns:
        raise InputError(f"{path}, line {line}: the profiles need x positions after Axis, and rows whose Axis is Z.")
    table = Table(path, (), [row + [""] * len(header) for _, row in frames], [line for line, _ in frames])
    x, *each_z = np.stack([table.numbers(column, gaps=True) for column in columns], axis=-1)
    return [np.column_stack([x, z]) for z in each_z]


def _in_one_file(path: Path, section: str, source: TableSource, axes: str) -> Rows | Columns:
    """A Gocator's frames, or else the table's columns."""
    cells = read_cells(path, source.sheet, source.columns or ())
    if axes == "xz" and (frames := _gocators_profiles(path, cells)):
        unit = source.length_unit or "mm"
        return Rows(path, None, _returned(padded(path, frames)) * MM_PER_UNIT[unit], length_unit=unit)
    _refuse_another_gocator_export(path, cells, axes)
    table, is_of_one_pose = table_of(path, cells), is_pattern(source.file)
    if is_of_one_pose and axes == "xz" and table.width == 3 and not table.header:
        y = _returned(table.numbers(1, gaps=True))
        if len(np.unique(y[np.isfinite(y)].round(3))) > 1:
            raise InputError(f"{path}: has three columns and no header, but the second is no constant y. Add a header.")
        return Columns(table, {"x": 0, "z": 2}, source, section)
    return find_columns(table, section, source, axes)


def _one_profile(path: Path, section: str, source: TableSource) -> tuple[Floats, str | None]:
    read = _in_one_file(path, section, source, "xz")
    if isinstance(read, Columns):
        return points_mm(read, "xz")
    if len(read.values) > 1:
        raise InputError(f"{path}: holds {len(read.values)} profiles, but is the file of one pose. Export one frame.")
    return read.values[0], read.length_unit


def _in_scan_order(points: Floats) -> Floats:
    """Rows that were shuffled, or sorted by z, are sorted by x; a scan's own order is kept."""
    x = points[np.isfinite(points).all(-1), 0]
    if len(x) > 2 and np.median(np.abs(np.diff(x))) > np.ptp(x) * min(8 / len(x), 0.1):
        return points[np.argsort(points[:, 0])]
    return points


def _in_one_table(path: Path, section: str, source: TableSource, axes: str) -> Rows:
    read = _in_one_file(path, section, source, axes)
    if isinstance(read, Rows):
        return read
    values, unit = points_mm(read, axes)
    return many_rows_per_pose(read, values, length_unit=unit)


def read_profiles(folder: Path, source: TableSource, neighbours: Neighbours | None = None) -> Rows:
    path = located(folder, source.file)
    if is_pattern(source.file):
        series = find_series(path, neighbours or Neighbours())
        each, units = zip(*(_one_profile(file, "profiles", source) for file in series.files), strict=True)
        rows = Rows(
            path, series.ids, padded(path, each), length_unit=units[0], files=series.files, warnings=series.remarks
        )
    else:
        rows = _in_one_table(path, "profiles", source, "xz")
    return replace(rows, values=np.array([*map(_in_scan_order, rows.values)]))


def read_cloud(folder: Path, source: TableSource) -> Rows:
    return _in_one_table(located(folder, source.file), "cloud", source, "xyz")
