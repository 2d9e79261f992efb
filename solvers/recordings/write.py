"""A recording written as the folder that `read_recording` takes, with every digit kept."""

from collections.abc import Iterable, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from solvers.arms.catalog import load_robot
from solvers.arms.dh import built_in_tables
from solvers.arms.robot import Robot
from solvers.arms.urdf_export import urdf_text, urdf_tree
from solvers.arrays import Floats
from solvers.files.tables import Cell, format_table
from solvers.files.text import write_file
from solvers.geometry.conventions import CONVENTIONS
from solvers.recordings.manifest import MANIFEST_NAME, RECORDING_FORMAT
from solvers.recordings.recording import Recording


def _robot_entry(robot: Robot, folder: Path) -> str:
    if robot.name in built_in_tables() and np.array_equal(load_robot(robot.name).links, robot.links):
        return robot.name
    write_file(folder / "robot.urdf", urdf_text(urdf_tree(robot)))
    return "robot.urdf"


def _measured(names: Sequence[str], values: Floats) -> Iterable[tuple[str, list[float]]]:
    """The rows that hold anything."""
    return compress(zip(names, values.tolist(), strict=True), np.isfinite(values).sum(-1))


def write_recording(recording: Recording, folder: Path | str) -> None:
    """Writes the first trial of the batch."""
    folder, arm, ids = Path(folder), recording.arm, recording.ids
    manifest: dict[str, Any] = {"format": RECORDING_FORMAT, "task": recording.task}

    def add_table(
        name: str, header: Sequence[str], rows: Iterable[tuple[str, Sequence[Cell]]], key: str = "id"
    ) -> None:
        write_file(folder / f"{name}.csv", format_table([key, *header], ([pose, *row] for pose, row in rows)))
        manifest[name] = {"file": f"{name}.csv"}

    T, fanuc = arm.T_base_flange[0], CONVENTIONS["fanuc"]
    poses = np.hstack([T[:, :3, 3], np.degrees(fanuc.from_matrices(T[:, :3, :3]))]).tolist()
    header = ["x", "y", "z", *fanuc.rotation_columns]
    if recording.features is not None:
        header, poses = (
            [*header, "feature"],
            [[*row, name] for row, name in zip(poses, recording.features, strict=True)],
        )
    add_table("poses", header, zip(ids, poses, strict=True))
    manifest["poses"]["convention"] = "fanuc"
    if arm.robot is not None and arm.joints is not None:
        manifest["robot"] = _robot_entry(arm.robot, folder)
        names = [f"q{i + 1}" for i in range(arm.robot.joint_count)]
        add_table("joints", names, zip(ids, (arm.joints[0] * arm.robot.file_scale).tolist(), strict=True))
    if (profiles := recording.profiles) is not None:
        points = np.stack([profiles.x_mm[0], profiles.z_mm[0]], axis=-1)
        add_table("profiles", "xz", _measured([i for i in ids for _ in range(points.shape[1])], points.reshape(-1, 2)))
        manifest["profiles"] |= {"z_axis": profiles.z_axis} if profiles.z_axis else {}
    if recording.points is not None:
        add_table("points", "xz" if recording.points.shape[-1] == 2 else "xyz", _measured(ids, recording.points[0]))
    if (cloud := recording.cloud) is not None:
        returned = cloud.points_mm[0, np.isfinite(cloud.points_mm[0]).all(-1)]
        add_table("cloud", "xyz", _measured([cloud.id] * len(returned), returned))
    if (references := recording.references) is not None:
        add_table("references", "xyz", _measured(references.names, references.points_mm[0]), key="feature")
    for name, facts in [("target", recording.target), ("tracker", recording.tracker)]:
        if stated := facts.model_dump(exclude_none=True, exclude_unset=True):
            manifest[name] = stated
    if recording.heights_mm is not None:
        manifest["tracker"]["heights_mm"] = recording.heights_mm[0].tolist()
    manifest["arm"] = {"accuracy_mm": arm.accuracy_mm}
    write_file(folder / MANIFEST_NAME, tomli_w.dumps(manifest))
