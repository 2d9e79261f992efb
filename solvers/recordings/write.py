"""A recording written as the folder that `read_recording` takes, with every digit kept."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from solvers.arms.catalog import load_robot
from solvers.arms.dh import built_in_tables
from solvers.arms.robot import Robot
from solvers.arms.urdf_export import urdf_text, urdf_tree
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


def write_recording(recording: Recording, folder: Path | str) -> None:
    """Writes the first trial of the batch."""
    folder, arm, ids = Path(folder), recording.arm, recording.ids
    manifest: dict[str, Any] = {"format": RECORDING_FORMAT, "task": recording.task}

    def add_table(name: str, header: Sequence[str], rows: Iterable[tuple[str, Sequence[Cell]]]) -> None:
        write_file(folder / f"{name}.csv", format_table(["id", *header], ([pose, *row] for pose, row in rows)))
        manifest[name] = {"file": f"{name}.csv"}

    T, fanuc = arm.T_base_flange[0], CONVENTIONS["fanuc"]
    poses = np.hstack([T[:, :3, 3], np.degrees(fanuc.from_matrices(T[:, :3, :3]))])
    add_table("poses", ["x", "y", "z", *fanuc.rotation_columns], zip(ids, poses.tolist(), strict=True))
    manifest["poses"]["convention"] = "fanuc"
    if arm.robot is not None and arm.joints is not None:
        manifest["robot"] = _robot_entry(arm.robot, folder)
        names = [f"q{i + 1}" for i in range(arm.robot.joint_count)]
        add_table("joints", names, zip(ids, (arm.joints[0] * arm.robot.file_scale).tolist(), strict=True))
    if recording.profiles is not None:
        profiles = np.stack([recording.profiles.x_mm[0], recording.profiles.z_mm[0]], axis=-1).tolist()
        add_table(
            "profiles",
            ["x", "z"],
            ((i, point) for i, rows in zip(ids, profiles, strict=True) for point in rows),
        )
    manifest["target"] = recording.target.model_dump(exclude_none=True, exclude_unset=True)
    manifest["arm"] = {"accuracy_mm": arm.accuracy_mm}
    write_file(folder / MANIFEST_NAME, tomli_w.dumps(manifest))
