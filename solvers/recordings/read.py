"""A recording's folder, read and joined."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from solvers.arms.catalog import load_robot
from solvers.arms.inaccuracy import ArmPoses
from solvers.arms.robot import Robot
from solvers.arrays import Floats, norm
from solvers.files.settings import Layer, read_layer, validate
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import transform
from solvers.messages import InputError, listed
from solvers.methods.registry import TASKS
from solvers.recordings.columns import Columns, open_columns
from solvers.recordings.manifest import (
    MANIFEST_NAME,
    RECORDING_FORMAT,
    Manifest,
    PoseSource,
    TableSource,
    TaskChoice,
)
from solvers.recordings.recording import Profiles, Recording


@dataclass(frozen=True)
class _Rows:
    """One entry per pose; `ids` is None when the table joins by row order."""

    path: Path
    ids: list[str] | None
    values: Floats


def _one_row_per_pose(columns: Columns, values: Floats) -> _Rows:
    ids = columns.ids()
    if ids is not None and (twice := [name for name, count in Counter(ids).items() if count > 1]):
        row = ids.index(twice[0], ids.index(twice[0]) + 1)
        place = columns.table.place(row, columns.index["id"])
        raise InputError(f"{place}: id {twice[0]} is used twice. Give each pose its own.")
    return _Rows(columns.table.path, ids, values)


def _read_poses(folder: Path, source: PoseSource) -> _Rows:
    convention = CONVENTIONS[source.convention]
    names = convention.rotation_columns
    columns = open_columns(folder, "poses", source, ("x", "y", "z", *names))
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


def _read_joints(folder: Path, source: TableSource, robot: Robot) -> _Rows:
    names = [f"q{i + 1}" for i in range(robot.joint_count)]
    columns = open_columns(folder, "joints", source, names)
    values = [
        columns.length_mm(name) if slides else columns.angle_rad(name)
        for name, slides in zip(names, robot.prismatic, strict=True)
    ]
    return _one_row_per_pose(columns, np.stack(values, axis=-1))


def _read_profiles(folder: Path, source: TableSource) -> _Rows:
    """Values are (poses, points, 2), padded with NaN."""
    columns = open_columns(folder, "profiles", source, ("x", "z"))
    ids = columns.ids()
    if ids is None:
        raise InputError(f"{columns.table.path}: has no id column to tell which pose each point belongs to. Add one.")
    points = np.stack([columns.length_mm(name, gaps=True) for name in "xz"], axis=-1)
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(ids):
        rows_of.setdefault(name, []).append(row)
    padded = np.full((len(rows_of), max(map(len, rows_of.values())), 2), np.nan)
    for profile, rows in zip(padded, rows_of.values(), strict=True):
        profile[: len(rows)] = _in_scan_order(points[rows])
    return _Rows(columns.table.path, list(rows_of), padded)


def _in_scan_order(points: Floats) -> Floats:
    """Rows that were shuffled, or sorted by z, are sorted by x; a scan's own order is kept."""
    x = points[np.isfinite(points).all(-1), 0]
    if len(x) > 2 and np.median(np.abs(np.diff(x))) > np.ptp(x) * min(8 / len(x), 0.1):
        return points[np.argsort(points[:, 0])]
    return points


def _join(tables: Sequence[_Rows]) -> tuple[list[str], list[Floats], list[str]]:
    """The ids that every table has, each table's values in that order, and remarks on those left out."""
    named = [table for table in tables if table.ids is not None]
    lead = named[0] if named else tables[0]
    lead_ids = lead.ids or [str(row + 1) for row in range(len(lead.values))]
    rows_by_id = []
    for table in tables:
        if table.ids is None and len(table.values) != len(lead.values):
            raise InputError(
                f"{table.path} has {len(table.values)} poses and no id column, but {lead.path} has "
                f"{len(lead.values)}. Add ids, or make them match row for row."
            )
        rows_by_id.append({name: row for row, name in enumerate(table.ids or lead_ids)})
    ids = [name for name in lead_ids if all(name in rows for rows in rows_by_id)]
    if not ids:
        found = "; ".join(f"{table.path.name} has {listed(table.ids or [], 3)}" for table in named)
        raise InputError(f"{lead.path.parent}: the tables share no id ({found}). Use the same ids in each.")
    everywhere = dict.fromkeys(name for rows in rows_by_id for name in rows)
    remarks = [
        f"Left out, because {table.path.name} lacks them: id {listed(missing)}."
        for table, rows in zip(tables, rows_by_id, strict=True)
        if (missing := [name for name in everywhere if name not in rows])
    ]
    values = [table.values[[rows[name] for name in ids]] for table, rows in zip(tables, rows_by_id, strict=True)]
    return ids, values, remarks


def _read_manifest(path: Path) -> Manifest:
    layer = read_layer(path, RECORDING_FORMAT)
    if "task" in layer.data:  # an unknown task explains unknown keys, so it is reported first
        validate(TaskChoice, [Layer(layer.source, {"task": layer.data["task"]}, layer.text)])
    manifest = validate(Manifest, [layer])
    for key in TASKS[manifest.task].needs:
        if reduce(getattr, key.split("."), manifest) is None:
            table, _, name = key.partition(".")
            wanted = f"{name} under [{table}]" if name else f"a [{table}] table"
            raise InputError(f"{path}: task {manifest.task} needs {wanted}. Add it.")
    if manifest.poses is None and manifest.joints is None:
        raise InputError(f"{path}: needs a [poses] table, or [joints] and a robot. Add one.")
    if manifest.joints is not None and manifest.robot is None:
        raise InputError(f'{path}: [joints] needs a robot. Add robot = "NAME or FILE.urdf" above the first table.')
    return manifest


def read_recording(path: Path | str) -> Recording:
    """From a recording's folder or its recording.toml. Raises InputError for anything it cannot use."""
    path = Path(path)
    if path.is_dir():
        path /= MANIFEST_NAME
    elif not path.exists() and not path.suffix:
        raise InputError(f"{path}: no such folder. A recording is a folder that holds {MANIFEST_NAME}.")
    manifest, folder = _read_manifest(path), path.parent

    tables: dict[str, _Rows] = {}
    robot = None
    if manifest.poses is not None:
        tables["poses"] = _read_poses(folder, manifest.poses)
    if manifest.joints is not None and manifest.robot is not None:
        try:
            robot = load_robot(manifest.robot, folder, manifest.flange_link)
        except InputError as error:
            raise InputError(f"{path}, robot: {error}") from None
        tables["joints"] = _read_joints(folder, manifest.joints, robot)
    if manifest.profiles is not None:
        tables["profiles"] = _read_profiles(folder, manifest.profiles)

    ids, values, remarks = _join(list(tables.values()))
    batch = {name: table[None] for name, table in zip(tables, values, strict=True)}
    T_base_flange = robot.flange(batch["joints"]) if robot and "poses" not in batch else batch["poses"]
    profiles = batch.get("profiles")
    return Recording(
        task=manifest.task,
        ids=tuple(ids),
        arm=ArmPoses(T_base_flange, batch.get("joints"), robot, manifest.arm.accuracy_mm),
        profiles=None if profiles is None else Profiles(profiles[..., 0], profiles[..., 1]),
        target=manifest.target,
        warnings=tuple(remarks),
    )
