"""Each table of a recording, as arrays with an entry for each pose."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from solvers.arms.robot import Robot
from solvers.arrays import Floats, norm
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import transform
from solvers.messages import InputError, unknown_name
from solvers.methods.tracker.survey import REFERENCE_NAMES
from solvers.recordings.columns import Columns, open_columns
from solvers.recordings.manifest import PoseSource, TableSource
from solvers.recordings.recording import References


@dataclass(frozen=True)
class Rows:
    """`ids` is None when the table joins by row order, and `features` when it has no such column."""

    path: Path
    ids: list[str] | None
    values: Floats
    features: list[str] | None = None


def _one_row_per_pose(columns: Columns, values: Floats) -> Rows:
    ids = columns.names("id")
    if ids is not None and (twice := [name for name, count in Counter(ids).items() if count > 1]):
        row = ids.index(twice[0], ids.index(twice[0]) + 1)
        place = columns.table.place(row, columns.index["id"])
        raise InputError(f"{place}: id {twice[0]} is used twice. Give each pose its own.")
    features = columns.names("feature")
    return Rows(columns.table.path, ids, values, features and [name.lower() for name in features])


def read_poses(folder: Path, source: PoseSource) -> Rows:
    convention = CONVENTIONS[source.convention]
    names = convention.rotation_columns
    columns = open_columns(folder, "poses", source, ("x", "y", "z", *names), ["feature"])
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


def read_joints(folder: Path, source: TableSource, robot: Robot) -> Rows:
    names = [f"q{i + 1}" for i in range(robot.joint_count)]
    columns = open_columns(folder, "joints", source, names, ["feature"])
    values = [
        columns.length_mm(name) if slides else columns.angle_rad(name)
        for name, slides in zip(names, robot.prismatic, strict=True)
    ]
    return _one_row_per_pose(columns, np.stack(values, axis=-1))


def _coordinates(columns: Columns, axes: str, *, gaps: bool = True) -> Floats:
    return np.stack([columns.length_mm(name, gaps=gaps) for name in axes], axis=-1)


def read_points(folder: Path, source: TableSource, axes: str) -> Rows:
    columns = open_columns(folder, "points", source, axes, ["feature"])
    return _one_row_per_pose(columns, _coordinates(columns, axes))


def read_scans(folder: Path, section: str, source: TableSource, axes: str) -> Rows:
    """Many rows to a pose. Values are (poses, points, axes), padded with NaN."""
    columns = open_columns(folder, section, source, axes)
    ids = columns.names("id")
    if ids is None:
        raise InputError(f"{columns.table.path}: has no id column to tell which pose each point belongs to. Add one.")
    points = _coordinates(columns, axes)
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(ids):
        rows_of.setdefault(name, []).append(row)
    padded = np.full((len(rows_of), max(map(len, rows_of.values())), len(axes)), np.nan)
    for scan, rows in zip(padded, rows_of.values(), strict=True):
        scan[: len(rows)] = _in_scan_order(points[rows]) if axes == "xz" else points[rows]
    return Rows(columns.table.path, list(rows_of), padded)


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
