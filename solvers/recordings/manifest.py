"""The keys of recording.toml."""

from typing import Annotated

from pydantic import NonNegativeFloat

from solvers.files.settings import Section, one_of
from solvers.geometry.conventions import CONVENTIONS, MM_PER_UNIT, RAD_PER_UNIT
from solvers.methods.registry import TASKS
from solvers.recordings.recording import DEFAULT_ARM_ACCURACY_MM, TargetFacts, TrackerFacts

RECORDING_FORMAT = 1
MANIFEST_NAME = "recording.toml"


class TableSource(Section):
    file: str
    columns: list[str] | None = None
    length_unit: Annotated[str, one_of("length unit", lambda: MM_PER_UNIT)] | None = None
    angle_unit: Annotated[str, one_of("angle unit", lambda: RAD_PER_UNIT)] | None = None


class PoseSource(TableSource):
    convention: Annotated[str, one_of("convention", lambda: CONVENTIONS)]


class ProfileSource(TableSource):
    z_axis: Annotated[str, one_of("direction", lambda: ("towards", "away"))] | None = None


class TrackerEntries(TrackerFacts):
    heights_mm: tuple[float, float] | None = None


class ArmFacts(Section):
    accuracy_mm: NonNegativeFloat = DEFAULT_ARM_ACCURACY_MM


class TaskChoice(Section):
    task: Annotated[str, one_of("task", lambda: TASKS)]


class Manifest(TaskChoice):
    format: int = RECORDING_FORMAT
    robot: str | None = None
    flange_link: str | None = None
    poses: PoseSource | None = None
    joints: TableSource | None = None
    profiles: ProfileSource | None = None
    points: TableSource | None = None
    cloud: TableSource | None = None
    references: TableSource | None = None
    tracker: TrackerEntries = TrackerEntries()
    target: TargetFacts = TargetFacts()
    arm: ArmFacts = ArmFacts()
