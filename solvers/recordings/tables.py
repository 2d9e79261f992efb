"""Each table of a recording, as arrays with an entry for each pose."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arms.controllers import can_be_coupled
from solvers.arms.robot import Robot
from solvers.arrays import Floats, norm
from solvers.cameras.board import Board
from solvers.cameras.images import numbered_files, read_images
from solvers.cameras.lens import Lens
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import transform
from solvers.messages import InputError, unknown_name
from solvers.methods.tracker.survey import REFERENCE_NAMES
from solvers.recordings.columns import Columns, open_columns, same_id
from solvers.recordings.manifest import ImageSource, JointSource, PoseSource, TableSource
from solvers.recordings.recording import References


@dataclass(frozen=True)
class Rows:
    """`ids` is None when the table joins by row order, and `features` when it has no such column."""

    path: Path
    ids: list[str] | None
    values: NDArray[Any]
    features: list[str] | None = None


def _one_row_per_pose(columns: Columns, values: Floats) -> Rows:
    ids = columns.names("id")
    if ids is not None and (twice := [name for name, count in Counter(ids).items() if count > 1]):
        row = ids.index(twice[0], ids.index(twice[0]) + 1)
        place = columns.table.place(row, columns.index["id"])
        raise InputError(f"{place}: id {twice[0]} is used twice. Give each pose its own.")
    features = columns.names("feature")
    return Rows(columns.table.path, ids, values, features and [name.lower() for name in features])


def read_poses(folder: Path, section: str, source: PoseSource) -> Rows:
    convention = CONVENTIONS[source.convention]
    names = convention.rotation_columns
    columns = open_columns(folder, section, source, ("x", "y", "z", *names), ["feature"])
    xyz_mm = np.stack([columns.length_mm(name, convention.length_unit) for name in "xyz"], axis=-1)
    if convention.is_quaternion:
        rotation = columns.plain(names)
        if len(bad := np.flatnonzero(np.abs(norm(rotation) - 1) > 0.02)):
            raise InputError(
                f"{columns.table.place(int(bad[0]), columns.index[names[0]])}: the quaternion's length is "
                f"{norm(rotation)[bad[0]]:.3g}, not 1. Check the row and the convention."
            )
    else:
        rotation = np.stack([columns.angle_rad(name, convention.angle_unit) for name in names], axis=-1)
    return _one_row_per_pose(columns, transform(convention.to_matrices(rotation), xyz_mm))


def read_joints(folder: Path, source: JointSource, robot: Robot) -> Rows:
    names = [f"q{i + 1}" for i in range(robot.joint_count)]
    columns = open_columns(
        folder, "joints", source, names, ["feature"], [[f"{letter}{name[1:]}" for name in names] for letter in "ja"]
    )
    values = [
        columns.length_mm(name) if slides else columns.angle_rad(name)
        for name, slides in zip(names, robot.prismatic, strict=True)
    ]
    if source.coupling:
        if not can_be_coupled(robot):
            raise InputError(f"{columns.table.path}: coupling needs joints 2 and 3 to be revolute. Remove that key.")
        values[2] = values[2] + source.coupling * values[1]
    return _one_row_per_pose(columns, np.stack(values, axis=-1))


def _coordinates(columns: Columns, axes: str, *, gaps: bool = True) -> Floats:
    return np.stack([columns.length_mm(name, gaps=gaps) for name in axes], axis=-1)


def read_points(folder: Path, source: TableSource, axes: str) -> Rows:
    columns = open_columns(folder, "points", source, axes, ["feature"])
    points = _coordinates(columns, axes)
    # A profiler may report an x with no z; otherwise a point is there whole, or not at all.
    is_there = np.isfinite(points[:, -1]) if axes == "xz" else np.isfinite(points).sum(-1) > 0
    if len(gaps := np.argwhere(np.isnan(points) & is_there[:, None])):
        place = columns.table.place(gaps[0, 0], columns.index[axes[gaps[0, 1]]])
        raise InputError(
            f"{place}: this coordinate is missing, but the point has others. Fill it in or delete the row."
        )
    return _one_row_per_pose(columns, points)


def _many_rows_per_pose(columns: Columns, values: Floats) -> Rows:
    """Values become (poses, rows, ...), padded with NaN."""
    ids = columns.names("id")
    if ids is None:
        raise InputError(f"{columns.table.path}: has no id column to tell which pose each point belongs to. Add one.")
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(ids):
        rows_of.setdefault(name, []).append(row)
    padded = np.full((len(rows_of), max(map(len, rows_of.values())), values.shape[-1]), np.nan)
    for of_pose, rows in zip(padded, rows_of.values(), strict=True):
        of_pose[: len(rows)] = values[rows]
    return Rows(columns.table.path, list(rows_of), padded)


def read_scans(folder: Path, section: str, source: TableSource, axes: str) -> Rows:
    columns = open_columns(folder, section, source, axes)
    scans = _many_rows_per_pose(columns, _coordinates(columns, axes))
    for scan in scans.values if axes == "xz" else ():
        scan[:] = _in_scan_order(scan)
    return scans


def _in_scan_order(points: Floats) -> Floats:
    """Rows that were shuffled, or sorted by z, are sorted by x; a scan's own order is kept."""
    x = points[np.isfinite(points).all(-1), 0]
    if len(x) > 2 and np.median(np.abs(np.diff(x))) > np.ptp(x) * min(8 / len(x), 0.1):
        return points[np.argsort(points[:, 0])]
    return points


def read_references(folder: Path, source: TableSource) -> References:
    columns = open_columns(folder, "references", source, ("feature", "x", "y", "z"))
    names = [name.lower() for name in columns.names("feature") or []]
    for row, name in enumerate(names):
        if name not in REFERENCE_NAMES:
            place = columns.table.place(row, columns.index["feature"])
            raise InputError(f"{place}: {unknown_name('feature', name, REFERENCE_NAMES)}")
    return References(tuple(names), _coordinates(columns, "xyz", gaps=False)[None])


def read_corners(folder: Path, source: TableSource, board: Board) -> Rows:
    names = ("column", "row", "u", "v")
    columns = open_columns(folder, "corners", source, names)
    values = columns.plain(names)
    if len(bad := np.argwhere((values[:, :2] % 1 != 0) | (values[:, :2] < 0) | (values[:, :2] >= board.inner_corners))):
        row, axis = bad[0]
        raise InputError(
            f"{columns.table.place(row, columns.index[names[axis]])}: should be a whole number from 0 to "
            f"{board.inner_corners[axis] - 1}, not {values[row, axis]:g}. Count from 0, and check inner_corners."
        )
    return _many_rows_per_pose(columns, values)


def read_markers(folder: Path, source: TableSource) -> Rows:
    names = ("u1", "v1", "u2", "v2")
    columns = open_columns(folder, "markers", source, names, ["feature"])
    return _one_row_per_pose(columns, columns.plain(names, gaps=True).reshape(-1, 2, 2))


def read_image_files(folder: Path, source: ImageSource, camera: Lens) -> Rows:
    pattern = folder / source.pattern.replace("\\", "/")
    files = numbered_files(pattern)
    ids = [same_id(name) for name in files]
    if len(set(ids)) < len(ids):
        raise InputError(f"{pattern}: two files have the id {Counter(ids).most_common(1)[0][0]}. Remove one.")
    images = read_images(list(files.values()))
    height, width = images.shape[1:]
    if max(abs(camera.cx_px / width - 0.5), abs(camera.cy_px / height - 0.5)) > 0.2:
        raise InputError(
            f"{pattern}: the images are {width} × {height} pixels, but the camera's centre is given as "
            f"({camera.cx_px:g}, {camera.cy_px:g}). Use the calibration for this size of image."
        )
    return Rows(pattern, ids, images)
