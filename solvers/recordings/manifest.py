"""The schema of recording.toml, and the checks of its keys against the task."""

from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeFloat, PositiveInt, PrivateAttr, field_validator, model_validator

from solvers.arms.catalog import is_urdf_name
from solvers.arms.corrections import FitTerms
from solvers.arms.inaccuracy import DEFAULT_ARM_ACCURACY_MM
from solvers.arms.robot import Robot
from solvers.cameras.lens import CameraFacts, SecondCameraFacts
from solvers.files.forms import may_be_a_document
from solvers.files.settings import Layer, Section, one_of, read_layer, reject_key, validate
from solvers.geometry.conventions import CONVENTIONS, MATRIX, MM_PER_UNIT, RAD_PER_UNIT
from solvers.messages import InputError
from solvers.recordings.camera_file import with_camera_files
from solvers.recordings.recording import Drawing, Known, SensorFacts, TargetFacts, TrackerFacts
from solvers.recordings.tasks import RECORDING_KINDS, SCAN, SCAN_TABLES, MountingKind, check_mounting

RECORDING_FORMAT = 1
MANIFEST_NAME = "recording.toml"
_RAPID_SUFFIXES = (".mod", ".modx", ".prg", ".sys")
_LANGUAGES = {".ls": "fanuc", ".dat": "kuka", ".src": "kuka", ".script": "ur"} | dict.fromkeys(_RAPID_SUFFIXES, "abb")
MEASURED_TABLES = (
    *("profiles", "points", "cloud", "references"),
    *("target_poses", "images", "second_images", "corners", "markers"),
)


@dataclass(frozen=True)
class Setting:
    """What a table's reader needs from the rest of recording.toml: the table's own key, the `files` of all tables, the
    mounting, and the other table of poses if the two name one file and do not say which part is whose."""

    section: str = "poses"
    files: tuple[str, ...] = ()
    mounting: str = "hand"
    partner: "PoseSource | None" = None


class TableSource(Section):
    """A table's file, and how to read it."""

    file: str
    sheet: str | None = None
    field: str | None = None
    columns: list[str | int] | None = None
    length_unit: Annotated[str, one_of("length unit", lambda: MM_PER_UNIT)] | None = None
    angle_unit: Annotated[str, one_of("angle unit", lambda: RAD_PER_UNIT)] | None = None
    timed: bool = False
    _setting: Setting = PrivateAttr(Setting())

    @field_validator("columns", mode="before")
    @classmethod
    def _are_names_or_numbers(cls, columns: Any) -> Any:
        for column in columns if isinstance(columns, list) else ():
            if not isinstance(column, str) and (type(column) is not int or column < 1):
                raise ValueError(f"should hold names, or numbers that count from 1, not {column!r}.")
            if isinstance(column, int) and columns.count(column) > 1:
                raise ValueError(f"has column {column} twice. Correct one.")
        return columns

    @property
    def setting(self) -> Setting:
        return self._setting

    @property
    def column_names(self) -> list[str]:
        """Those of `columns` that are no numbers."""
        return [column for column in self.columns or () if isinstance(column, str)]


class PoseSource(TableSource):
    """A table of poses, or a robot program."""

    convention: Annotated[str, one_of("convention", lambda: [*CONVENTIONS, MATRIX])] | None = None
    inverted: bool = False

    @property
    def language(self) -> str | None:
        """The convention of a robot program, by the file's ending; None for a table."""
        return _LANGUAGES.get(Path(self.file).suffix.lower())

    @model_validator(mode="after")
    def _has_a_convention(self) -> Self:
        if self.convention is None and self.language is None and not may_be_a_document(self.file):
            raise ValueError(f"convention is missing. Add one of {', '.join([*CONVENTIONS, MATRIX])}.")
        return self


class JointSource(TableSource):
    """A table of joint values, or a program of joint moves."""

    # The serial angle of joint 3 is its reading plus this times joint 2's.
    coupling: Annotated[float, Field(ge=-1, le=1)] = 0.0
    pulses_per_deg: list[float] | None = None

    @property
    def language(self) -> str | None:
        """The maker of a robot program, by the file's ending; None for a table."""
        return (_LANGUAGES | {".jbi": "yaskawa"}).get(Path(self.file).suffix.lower())


class ImageSource(Section):
    """The file name pattern of one camera's images, and the width and height for which it was calibrated."""

    pattern: str
    size_px: tuple[PositiveInt, PositiveInt] | None = None
    timed: bool = False


class ProfileSource(TableSource):
    """A table of profiles, or a file for each."""

    z_axis: Annotated[str, one_of("direction", lambda: ("towards", "away"))] | None = None

    @model_validator(mode="before")
    @classmethod
    def _pattern_is_a_file(cls, data: Any) -> Any:
        """Accept `pattern` for `file`, since that is the key for images."""
        if not isinstance(data, dict):
            return data
        if {"file", "pattern"} <= data.keys():
            reject_key("pattern", "has both file and pattern. Keep one.")
        return {"file" if key == "pattern" else key: value for key, value in data.items()}


class TrackerEntries(TrackerFacts):
    """The [tracker] table, which also holds the heights measured by hand."""

    heights_mm: tuple[float, float] | None = None


class ArmFacts(Section):
    """The arm's stated accuracy, and the terms that a kinematic calibration may change."""

    accuracy_mm: NonNegativeFloat = DEFAULT_ARM_ACCURACY_MM
    fit: FitTerms = ("geometry",)


class _TaskChoice(Section):
    task: Annotated[str, one_of("task", lambda: RECORDING_KINDS)]


class Manifest(_TaskChoice):
    """The content of recording.toml; docs/recordings.md explains each key."""

    format: int = RECORDING_FORMAT
    robot: str | None = None
    flange_link: str | None = None
    clock_offset_s: float | None = None
    poses: PoseSource | None = None
    joints: JointSource | None = None
    profiles: ProfileSource | None = None
    points: TableSource | None = None
    cloud: TableSource | None = None
    references: TableSource | None = None
    target_poses: PoseSource | None = None
    images: ImageSource | None = None
    second_images: ImageSource | None = None
    corners: TableSource | None = None
    markers: TableSource | None = None
    camera: CameraFacts | None = None
    second_camera: SecondCameraFacts | None = None
    mounting: MountingKind = "hand"
    tracker: TrackerEntries = TrackerEntries()
    sensor: SensorFacts = SensorFacts()
    target: TargetFacts = TargetFacts()
    arm: ArmFacts = ArmFacts()
    known: Known = Known()
    drawing: Drawing | None = None

    @model_validator(mode="after")
    def _tell_each_table_its_setting(self) -> Self:
        pair = {"poses": self.target_poses, "target_poses": self.poses}
        parts = [(Path(each.file.lower()), each.sheet, each.field, each.columns) for each in pair.values() if each]
        partners = {name: each and each.model_copy() for name, each in pair.items()}
        is_shared = len(parts) == 2 and parts[0] == parts[1]
        for name, source in self:
            if isinstance(source, TableSource):
                partner = partners.get(name) if is_shared else None
                source._setting = Setting(name, tuple(self.file_names), self.mounting, partner)
        return self

    @property
    def file_names(self) -> list[str]:
        """The file or the pattern of each table."""
        sources = [source for _, source in self if isinstance(source, TableSource | ImageSource)]
        return [source.pattern if isinstance(source, ImageSource) else source.file for source in sources]


def _needs(manifest: Manifest) -> list[list[str]]:
    """The groups of keys of which exactly one must be given: the task's own, and those that pixels require."""
    needs = list(RECORDING_KINDS[manifest.task].needs)
    if manifest.task == SCAN and any(getattr(manifest, table) for table in SCAN_TABLES):
        needs.append("|".join(SCAN_TABLES))
    is_stereo = any("markers" in need for need in needs)
    if any("images" in need for need in needs) and (manifest.images or manifest.corners or manifest.markers):
        needs += ["camera", *(["second_camera"] if is_stereo else ["target.inner_corners", "target.square_mm"])]
        needs += ["second_images"] if is_stereo and manifest.images else []
    return [need.split("|") for need in needs]


def read_manifest(path: Path) -> tuple[Manifest, Layer]:
    """Read and check recording.toml. The layer holds its text, so that later messages can name a line."""
    layer = read_layer(path, RECORDING_FORMAT)
    if "task" in layer.data:  # an unknown task explains unknown keys, so it is reported first
        validate(_TaskChoice, [Layer(layer.source, {"task": layer.data["task"]}, layer.text)])
    manifest = validate(Manifest, [with_camera_files(layer, path.parent)])
    check_mounting(manifest.task, manifest.mounting, layer.place(["mounting"]))
    needs = _needs(manifest)
    for options in needs:
        count = sum(reduce(getattr, key.split("."), manifest) is not None for key in options)
        if count != 1:
            table, _, name = options[0].partition(".")
            wanted = f"{name} under [{table}]" if name else " or ".join(f"a [{key}] table" for key in options)
            raise InputError(f"{path}: task {manifest.task} needs {wanted}{', but only one' if count else ''}.")
    for table in MEASURED_TABLES:
        if getattr(manifest, table) is not None and not any(table in options for options in needs):
            raise InputError(f"{layer.place([table])}: task {manifest.task} has no use for [{table}]. Check the task.")
    if manifest.poses is None and manifest.joints is None:
        raise InputError(f"{path}: needs a [poses] table, or [joints] and a robot. Add one.")
    if manifest.joints is not None and manifest.robot is None:
        raise InputError(f'{path}: [joints] needs a robot. Add robot = "NAME or FILE.urdf" above the first table.')
    return manifest, layer


# The tasks whose recordings are handed over with a robot but without joints, since the operator jogs.
_JOGGED = ("laser-point", "tcp-touch")


def _task_key_uses(manifest: Manifest, robot: Robot | None) -> dict[str, bool]:
    """Whether each key that only some recordings need is used in this one. Several keys share a line."""
    task, known = manifest.task, manifest.known
    is_tracker, is_stereo = task == "laser-tracker", task == "tcp-stereo"
    has_pixels = any(table is not None for table in (manifest.images, manifest.corners, manifest.markers))
    has_corners = has_pixels and not is_stereo
    has_board = has_corners or manifest.target_poses is not None
    has_depth = task == "camera-handeye" and manifest.points is not None
    return {
        "sensor.depth_scale_tolerance_mm_per_m sensor.depth_offset_tolerance_mm target.point_mm": has_depth,
        "target.point_tolerance_mm": has_depth and manifest.target.point_mm is not None,
        "mounting": has_board or has_depth or task.startswith(("laser", SCAN)),
        "robot": robot is not None or task in _JOGGED,
        "flange_link": (robot is not None or task in _JOGGED) and is_urdf_name(manifest.robot or ""),
        "arm.fit": (robot is not None and not is_tracker) or manifest.arm.fit == ArmFacts().fit,
        "camera": has_pixels,
        "second_camera": has_pixels and is_stereo,
        "sensor.fit sensor.scale_tolerance_mm_per_m sensor.shear_tolerance_mrad": task.startswith("laser"),
        "profiles.z_axis": not is_tracker,
        "target.radius_mm target.radius_tolerance_mm": task == "laser-sphere" or is_tracker,
        "target.spheres target.centres_mm": task == "laser-sphere",
        "target.centre_tolerance_mm": task == "laser-sphere" and manifest.target.centres_mm is not None,
        "target.right_angle target.right_angle_tolerance_deg": task == "laser-edge",
        "target.inner_corners target.square_mm target.code_window target.flatness_mm": has_corners,
        "target.kind target.marker_mm target.dictionary target.marker_id": has_corners,
        "target.legacy_pattern target.asymmetric": has_corners,
        "target.scale_tolerance_mm_per_m": has_board,
        "tracker.across_mm tracker.along_mm": is_tracker or (task == "kinematics" and manifest.points is not None),
        "tracker.reflector_radius_mm tracker.height_tolerance_mm": is_tracker,
        "tracker.heights_mm": is_tracker and robot is not None and bool(robot.prismatic[-1]),
        "known.tolerance_mm": any(value is not None for value in (known.x_mm, known.y_mm, known.z_mm)),
    }


def _table_key_uses(name: str, source: TableSource, robot: Robot | None) -> dict[str, bool]:
    """Whether each key that says how a file is read is used for this table."""
    has_lengths = name not in ("corners", "markers")
    has_angles, has_columns = False, True
    if name == "joints" and robot is not None:
        has_lengths, has_angles = bool(robot.prismatic.any()), not robot.prismatic.all()
    elif isinstance(source, PoseSource):
        form = CONVENTIONS.get(source.convention or "")
        has_angles = form is not None and not form.is_quaternion
        has_columns = source.convention is not None or source.language is None
    return {
        f"{name}.length_unit": has_lengths,
        f"{name}.angle_unit": has_angles,
        f"{name}.columns": has_columns,
        f"{name}.sheet": Path(source.file).suffix.lower().startswith(".xl"),
    }


def unused_keys(manifest: Manifest, layer: Layer, robot: Robot | None) -> list[str]:
    """A warning for each key that is given but changes nothing. `robot` is the arm whose joints were read."""
    uses = _task_key_uses(manifest, robot)
    for name, source in manifest:
        if isinstance(source, TableSource):
            uses |= _table_key_uses(name, source, robot)
    unused = [key for keys, is_used in uses.items() if not is_used for key in keys.split()]
    return [
        f"{layer.place(key.split('.'))}: {key} was ignored, since task {manifest.task} has no use for it with these "
        "tables. Remove it, or check the task."
        for key in unused
        if layer.holds(key.split("."))
    ]
