"""A recording written as the folder that `read_recording` takes, with every digit kept."""

from collections.abc import Iterable, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import NDArray

from solvers.arms.catalog import load_robot
from solvers.arms.dh import built_in_tables
from solvers.arms.robot import Robot
from solvers.arms.urdf_export import urdf_text, urdf_tree
from solvers.arrays import Floats
from solvers.cameras.images import png_bytes
from solvers.files.tables import Cell, format_table
from solvers.files.text import write_file
from solvers.geometry.conventions import CONVENTIONS
from solvers.messages import InputError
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


def _write_images(folder: Path, ids: Sequence[str], images: NDArray[np.uint8]) -> None:
    for name, image in zip(ids, images, strict=True):
        if Path(name).name != name or "." in name:
            raise InputError(f"{folder}: the id '{name}' cannot be a file's name. Rename it.")
        write_file(folder / f"{name}.png", png_bytes(image))


def write_recording(recording: Recording, folder: Path | str) -> None:
    """Writes the first trial of the batch."""
    folder, arm, ids = Path(folder), recording.arm, recording.ids
    manifest: dict[str, Any] = {"format": RECORDING_FORMAT, "task": recording.task}

    def add_table(
        name: str, header: Sequence[str], rows: Iterable[tuple[str, Sequence[Cell]]], key: str = "id"
    ) -> None:
        write_file(folder / f"{name}.csv", format_table([key, *header], ([pose, *row] for pose, row in rows)))
        manifest[name] = {"file": f"{name}.csv"}

    def add_poses(name: str, T: Floats, features: Sequence[str] | None) -> None:
        fanuc = CONVENTIONS["fanuc"]
        header = ["x", "y", "z", *fanuc.rotation_columns]
        rows = np.hstack([T[:, :3, 3], np.degrees(fanuc.from_matrices(T[:, :3, :3]))]).tolist()
        if features is not None:
            header, rows = [*header, "feature"], [[*row, label] for row, label in zip(rows, features, strict=True)]
        add_table(name, header, zip(ids, rows, strict=True))
        manifest[name]["convention"] = "fanuc"

    add_poses("poses", arm.T_base_flange[0], recording.features)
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
    if recording.target_poses is not None:
        add_poses("target_poses", recording.target_poses[0], None)
    if (corners := recording.corners) is not None:
        pose, corner = np.nonzero(np.isfinite(corners[0]).all(-1))
        add_table(
            "corners",
            ["column", "row", "u", "v"],
            (
                (ids[i], [int(c), int(r), u, v])
                for i, (c, r, u, v) in zip(pose, corners[0, pose, corner].tolist(), strict=True)
            ),
        )
    if recording.markers is not None:
        add_table("markers", ["u1", "v1", "u2", "v2"], _measured(ids, recording.markers[0].reshape(-1, 4)))
    for name, images in [("images", recording.images), ("second_images", recording.second_images)]:
        if images is not None:
            manifest[name] = {"pattern": f"{name}/{{id}}.png"}
            _write_images(folder / name, ids, images[0])
    if recording.mounting != "hand":
        manifest["mounting"] = recording.mounting
    for name in ("target", "tracker", "camera", "second_camera"):
        if (facts := getattr(recording, name)) and (stated := facts.model_dump(exclude_none=True, exclude_unset=True)):
            manifest[name] = stated
    if recording.heights_mm is not None:
        manifest["tracker"]["heights_mm"] = recording.heights_mm[0].tolist()
    manifest["arm"] = {"accuracy_mm": arm.accuracy_mm, "fit": list(arm.fit)}
    write_file(folder / MANIFEST_NAME, tomli_w.dumps(manifest))
