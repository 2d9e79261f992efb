"""What a document holds, for proposing a recording.toml."""

from dataclasses import dataclass
from pathlib import Path

from solvers.files.documents import read_document
from solvers.files.fields import Field, fields_of
from solvers.files.forms import form_of
from solvers.recordings.camera_file import camera_records
from solvers.recordings.sources import POSE_TABLES, holds_poses, usual_field


@dataclass(frozen=True)
class HeldPoses:
    """A field of poses. Its `name` is the value for the `field` key; `section` is any table that the name suggests."""

    name: str
    section: str | None
    has_time: bool


@dataclass(frozen=True)
class Holdings:
    """A document's fields of poses, its other fields, and whether it is a camera's calibration."""

    poses: list[HeldPoses]
    others: list[Field]
    is_camera: bool


def holdings_of(path: Path) -> Holdings | None:
    """What a document holds; None for a plain table or an unknown form. Raises InputError if it cannot be read."""
    if form_of(path) == "table":
        return None
    document = read_document(path)
    if any(camera_records(document)):
        return Holdings([], [], is_camera=True)
    fields = fields_of(path, document)
    of_poses = [field for field in fields if holds_poses(field)]
    usual = {section: usual_field(of_poses, section) for section in POSE_TABLES}
    poses = [
        HeldPoses(
            name=field.name,
            section=next((section for section in POSE_TABLES if usual[section] is field), None),
            has_time=field.has_time,
        )
        for field in of_poses
    ]
    return Holdings(poses, [field for field in fields if not holds_poses(field)], is_camera=False)
