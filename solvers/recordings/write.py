"""Writing a recording as the folder that `read_recording` takes, at full precision."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from solvers.arms.catalog import coupling_of_tables, is_built_in
from solvers.arms.controllers import Controller
from solvers.arms.frames import TOOL_LINK
from solvers.arms.robot import Robot, Source
from solvers.arms.urdf_edit import source_of
from solvers.arms.urdf_export import flange_link_of, urdf_text, urdf_tree
from solvers.arrays import Floats
from solvers.cameras.images import png_bytes
from solvers.files.tables import Cell, format_table
from solvers.files.text import write_file
from solvers.geometry.conventions import CONVENTIONS
from solvers.messages import InputError
from solvers.recordings.checks import checked
from solvers.recordings.manifest import MANIFEST_NAME, RECORDING_FORMAT
from solvers.recordings.recording import Recording
from solvers.recordings.tasks import RECORDING_KINDS

Rows = Iterable[Sequence[Cell]]


@dataclass
class Draft:
    """A recording's folder before it is written. `tables` hold a header and rows, by the manifest's key."""

    manifest: dict[str, Any]
    tables: dict[str, tuple[Sequence[str], Rows]] = field(default_factory=dict)
    files: dict[str, str | bytes] = field(default_factory=dict)

    def add_table(self, name: str, header: Sequence[str], rows: Rows, **keys: Any) -> None:
        """Add a table, and its entry in the manifest with those `keys` that have a value."""
        self.tables[name] = header, rows
        self.manifest[name] = {"file": f"{name}.csv"} | {key: value for key, value in keys.items() if value}

    def write(self, folder: Path, preface: str = "") -> None:
        """Write the files, with `preface` at the top of recording.toml."""
        for name, (header, rows) in self.tables.items():
            write_file(folder / f"{name}.csv", format_table(header, rows))
        for name, content in self.files.items():
            write_file(folder / name, content)
        write_file(folder / MANIFEST_NAME, preface + tomli_w.dumps(self.manifest))


def _measured(names: Sequence[str], values: Floats) -> Rows:
    """A row for each name that has any finite value."""
    rows = ([name, *row] for name, row in zip(names, values.tolist(), strict=True))
    return compress(rows, np.isfinite(values).sum(-1))


def _source_for(robot: Robot) -> Source:
    """The user's own URDF if that still describes the arm, or else a bare chain."""
    own = source_of(robot)
    if own and robot.source and np.allclose(own.robot.in_controller_frames().links, robot.in_controller_frames().links):
        return robot.source
    return Source(urdf_text(urdf_tree(robot)), flange_link_of(robot.ends))


def _add_arm(draft: Draft, recording: Recording, convention: str, controller: Controller | None) -> None:
    arm, ids, form = recording.arm, recording.ids, CONVENTIONS[convention]
    header, rows = ["id", *form.columns], _measured(ids, form.cells(arm.T_base_flange[0]))
    if recording.features is not None:
        header, rows = [*header, "feature"], [[*row, name] for row, name in zip(rows, recording.features, strict=True)]
    draft.add_table("poses", header, rows, convention=convention)
    robot = arm.robot
    if robot is not None and arm.joints is not None:
        draft.manifest["robot"] = robot.name
        source = _source_for(robot)
        if not is_built_in(robot):
            draft.manifest["robot"], draft.files["robot.urdf"] = "robot.urdf", source.text
        if source.flange_link != TOOL_LINK:
            draft.manifest["flange_link"] = source.flange_link
        header = ["id", *(f"q{i + 1}" for i in range(robot.drives.count))]
        unstated = coupling_of_tables(robot)
        controller = controller or Controller(coupling=unstated)
        rows = _measured(ids, controller.readings(robot, arm.joints[0]))
        draft.add_table("joints", header, rows, coupling=controller.coupling)
        if unstated:  # a reader would assume that, so a coupling of 0 must be stated too
            draft.manifest["joints"]["coupling"] = controller.coupling or 0.0
    draft.manifest["arm"] = {"accuracy_mm": arm.accuracy_mm, "fit": list(arm.fit)}


def _add_ranges(draft: Draft, recording: Recording) -> None:
    ids, profiles, cloud, references = recording.ids, recording.profiles, recording.cloud, recording.references
    if profiles is not None:
        points = np.stack([profiles.x_mm[0], profiles.z_mm[0]], axis=-1)
        rows = _measured([name for name in ids for _ in range(points.shape[1])], points.reshape(-1, 2))
        draft.add_table("profiles", ["id", *"xz"], rows, z_axis=profiles.z_axis)
    if recording.points is not None:
        draft.add_table(
            "points", ["id", *RECORDING_KINDS[recording.task].point_axes], _measured(ids, recording.points[0])
        )
    if cloud is not None:
        returned = cloud.points_mm[0, np.isfinite(cloud.points_mm[0]).all(-1)]
        draft.add_table("cloud", ["id", *"xyz"], _measured([cloud.id] * len(returned), returned))
    if recording.clouds is not None:
        names = [name for name in ids for _ in range(recording.clouds.shape[2])]
        draft.add_table("cloud", ["id", *"xyz"], _measured(names, recording.clouds[0].reshape(-1, 3)))
    if references is not None:
        draft.add_table("references", ["feature", *"xyz"], _measured(references.names, references.points_mm[0]))


def _add_views(draft: Draft, recording: Recording, convention: str) -> None:
    ids, form = recording.ids, CONVENTIONS[convention]
    if recording.target_poses is not None:
        is_there = np.isfinite(recording.target_poses[0]).all((1, 2))
        rows = _measured(list(compress(ids, is_there)), form.cells(recording.target_poses[0, is_there]))
        draft.add_table("target_poses", ["id", *form.columns], rows, convention=convention)
    if recording.corners is not None:
        pose, corner = np.nonzero(np.isfinite(recording.corners[0]).all(-1))
        found = zip(pose, recording.corners[0, pose, corner].tolist(), strict=True)
        rows = ([ids[index], int(column), int(row), u, v] for index, (column, row, u, v) in found)
        draft.add_table("corners", ["id", "column", "row", "u", "v"], rows)
    if recording.markers is not None:
        draft.add_table("markers", ["id", "u1", "v1", "u2", "v2"], _measured(ids, recording.markers[0].reshape(-1, 4)))
    for name, images in [("images", recording.images), ("second_images", recording.second_images)]:
        if images is not None:
            bad = [pose for pose in ids if Path(pose).name != pose or "." in pose]
            if bad:
                raise InputError(f"the id '{bad[0]}' cannot be an image's name. Rename it.")
            draft.manifest[name] = {"pattern": f"{name}/{{id}}.png"}
            draft.files |= {f"{name}/{pose}.png": png_bytes(image) for pose, image in zip(ids, images[0], strict=True)}


def draft_of(recording: Recording, convention: str = "fanuc", controller: Controller | None = None) -> Draft:
    """The folder of the recording's first trial. Joint values are written as the `controller` shows them."""
    draft = Draft({"format": RECORDING_FORMAT, "task": recording.task})
    _add_arm(draft, recording, convention, controller)
    _add_ranges(draft, recording)
    _add_views(draft, recording, convention)
    if recording.mounting != "hand":
        draft.manifest["mounting"] = recording.mounting
    for name in ("sensor", "target", "tracker", "camera", "second_camera", "known", "drawing"):
        facts = getattr(recording, name)
        stated = facts.model_dump(exclude_none=True, exclude_unset=True) if facts else {}
        if stated:
            draft.manifest[name] = stated
    if recording.heights_mm is not None:
        draft.manifest["tracker"]["heights_mm"] = recording.heights_mm[0].tolist()
    return draft


def write_recording(recording: Recording, folder: Path | str) -> None:
    """Write a recording as recording.toml and its tables.

    Args:
        recording: The recording. Of a batch, the first trial is written.
        folder: The folder to write into. It is created if need be, and files of the same names are replaced.

    Raises:
        InputError: The recording is malformed.
    """
    robot = recording.arm.robot
    preface = "" if robot is None else f"# {robot.ends.of_poses('poses.csv')}\n"
    draft_of(checked(recording)).write(Path(folder), preface)
