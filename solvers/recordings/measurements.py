"""Reading the sensors' tables: profiles and clouds (a Gocator's CSV too), points, corners, markers and images."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.cameras.board import Board
from solvers.cameras.images import read_images
from solvers.cameras.lens import Lens
from solvers.files.cells import read_cells
from solvers.files.forms import form_of
from solvers.files.limits import MOST_ROWS
from solvers.files.series import RecordingContents, find_series, is_pattern
from solvers.files.tables import table_of
from solvers.files.text import located
from solvers.geometry.conventions import MM_PER_UNIT
from solvers.messages import InputError, unknown_name
from solvers.recordings.gocator import gocators_profiles, refuse_another_export
from solvers.recordings.manifest import ImageSource, TableSource
from solvers.recordings.recording import REFERENCE_NAMES, References
from solvers.recordings.rows import (
    Columns,
    Rows,
    find_columns,
    many_rows_per_pose,
    one_row_per_pose,
    padded,
)
from solvers.recordings.sources import open_table, table_in_document

_GOCATOR_NO_RETURN, _KEYENCE_NO_RETURN_BELOW = -32768.0, -2147483000.0


def _no_return_as_nan(values: Floats) -> Floats:
    """The values, still in the file's own unit, with NaN for the vendors' codes of no return."""
    return np.where((values == _GOCATOR_NO_RETURN) | (values < _KEYENCE_NO_RETURN_BELOW), np.nan, values)


def _points_mm(columns: Columns, axes: str) -> tuple[Floats, str]:
    """The points in mm, with NaN for no return; and the table's own unit."""
    values, unit = columns.lengths(axes, gaps=True)
    return _no_return_as_nan(values) * MM_PER_UNIT[unit], unit


def _in_one_file(path: Path, section: str, source: TableSource, axes: str) -> Rows | Columns:
    """A Gocator's frames, or else the table's columns."""
    if form_of(path) == "table":
        cells = read_cells(path, source.sheet, source.column_names)
        frames = gocators_profiles(path, cells) if axes == "xz" else None
        if frames:
            unit = source.length_unit or "mm"
            return Rows(path, None, _no_return_as_nan(padded(path, frames)) * MM_PER_UNIT[unit], length_unit=unit)
        refuse_another_export(path, cells, axes)
        table = table_of(path, cells)
    else:
        table = table_in_document(path, source, MOST_ROWS)
    if is_pattern(source.file) and axes == "xz" and table.width == 3 and not (table.header or source.columns):
        y = _no_return_as_nan(table.numbers(1, gaps=True))
        if len(np.unique(y[np.isfinite(y)].round(3))) > 1:
            raise InputError(f"{path}: has three columns and no header, but the second is no constant y. Add a header.")
        return Columns(table, {"x": 0, "z": 2}, source, section)
    return find_columns(table, section, source, axes)


def _one_profile(path: Path, section: str, source: TableSource) -> tuple[Floats, str | None]:
    read = _in_one_file(path, section, source, "xz")
    if isinstance(read, Columns):
        return _points_mm(read, "xz")
    if len(read.values) > 1:
        raise InputError(f"{path}: holds {len(read.values)} profiles, but is the file of one pose. Export one frame.")
    return read.values[0], read.length_unit


def _in_scan_order(points: Floats) -> Floats:
    """The points sorted by x if they were shuffled or sorted by z; a scan's own order is kept."""
    x = points[np.isfinite(points).all(-1), 0]
    if len(x) > 2 and np.median(np.abs(np.diff(x))) > np.ptp(x) * min(8 / len(x), 0.1):
        return points[np.argsort(points[:, 0])]
    return points


def _in_one_table(path: Path, section: str, source: TableSource, axes: str) -> Rows:
    read = _in_one_file(path, section, source, axes)
    if isinstance(read, Rows):
        return read
    values, unit = _points_mm(read, axes)
    return many_rows_per_pose(read, values, length_unit=unit)


def read_profiles(folder: Path, source: TableSource, contents: RecordingContents) -> Rows:
    """Read profiles (poses, points, 2) from one table, or from a file for each pose."""
    path = located(folder, source.file)
    if is_pattern(source.file):
        series = find_series(path, contents)
        each, units = zip(*(_one_profile(file, "profiles", source) for file in series.files), strict=True)
        values = padded(path, each)
        rows = Rows(path, series.ids, values, length_unit=units[0], files=series.files, warnings=series.remarks)
    else:
        rows = _in_one_table(path, "profiles", source, "xz")
    return replace(rows, values=np.array([*map(_in_scan_order, rows.values)]))


def read_cloud(folder: Path, source: TableSource) -> Rows:
    """Read a 3-D sensor's points (poses, points, 3)."""
    return _in_one_table(located(folder, source.file), "cloud", source, "xyz")


def read_points(folder: Path, source: TableSource, axes: str) -> Rows:
    """Read a point for each pose, with the coordinates `axes`: "xz" or "xyz"."""
    table = open_table(folder, source)
    columns = find_columns(table, "points", source, axes, ["feature"])
    points, unit = _points_mm(columns, axes)
    # A profiler may report an x with no z; otherwise a point is there whole, or not at all.
    is_there = np.isfinite(points[:, -1]) if axes == "xz" else np.isfinite(points).sum(-1) > 0
    gaps = np.argwhere(np.isnan(points) & is_there[:, None])
    if len(gaps):
        place = columns.table.place(gaps[0, 0], columns.index[axes[gaps[0, 1]]])
        raise InputError(f"{place}: this coordinate is missing, but the point has others. Add it or delete the row.")
    return one_row_per_pose(columns, points, length_unit=unit)


def read_references(folder: Path, source: TableSource) -> References:
    """Read the tracker's points on the ball and the cube's faces."""
    columns = find_columns(open_table(folder, source, MOST_ROWS), "references", source, ("feature", "x", "y", "z"))
    names = [name.lower() for name in columns.names("feature") or []]
    for row, name in enumerate(names):
        if name not in REFERENCE_NAMES:
            place = columns.table.place(row, columns.index["feature"])
            raise InputError(f"{place}: {unknown_name('feature', name, REFERENCE_NAMES)}")
    values, unit = columns.lengths("xyz")
    return References(tuple(names), values[None] * MM_PER_UNIT[unit])


def read_corners(folder: Path, source: TableSource, board: Board) -> Rows:
    """Read a board's corners (poses, corners, 4) as column, row and pixel."""
    names = ("column", "row", "u", "v")
    columns = find_columns(open_table(folder, source, MOST_ROWS), "corners", source, names)
    values = columns.plain(names)
    bad = np.argwhere((values[:, :2] % 1 != 0) | (values[:, :2] < 0) | (values[:, :2] >= board.inner_corners))
    if len(bad):
        row, axis = bad[0]
        raise InputError(
            f"{columns.table.place(row, columns.index[names[axis]])}: should be a whole number from 0 to "
            f"{board.inner_corners[axis] - 1}, not {values[row, axis]:g}. Count from 0, and check inner_corners."
        )
    return many_rows_per_pose(columns, values)


def read_markers(folder: Path, source: TableSource) -> Rows:
    """Read a marker's pixel in each of two cameras (poses, 2, 2)."""
    names = ("u1", "v1", "u2", "v2")
    columns = find_columns(open_table(folder, source), "markers", source, names, ["feature"])
    return one_row_per_pose(columns, columns.plain(names, gaps=True).reshape(-1, 2, 2))


def read_image_files(folder: Path, source: ImageSource, camera: Lens, contents: RecordingContents) -> Rows:
    """Read one camera's images, and refuse them if their size does not suit its calibration."""
    pattern = located(folder, source.pattern)
    series = find_series(pattern, contents)
    images, remarks = read_images(series.files)
    height, width = images.shape[1:]
    if source.size_px not in (None, (width, height)):
        message = (
            f"{pattern}: the images are {width} × {height} pixels, but the camera was calibrated for "
            f"{' × '.join(map(str, source.size_px or ()))}. Use the calibration for this size of image."
        )
        raise InputError(" ".join([message, *remarks]))
    if max(abs(camera.cx_px / width - 0.5), abs(camera.cy_px / height - 0.5)) > 0.2:
        message = (
            f"{pattern}: the images are {width} × {height} pixels, but the camera's centre is given as "
            f"({camera.cx_px:g}, {camera.cy_px:g}). Use the calibration for this size of image."
        )
        raise InputError(" ".join([message, *remarks]))
    return Rows(pattern, series.ids, images, files=series.files, warnings=(*series.remarks, *remarks))
