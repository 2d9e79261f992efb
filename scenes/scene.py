"""A scene: what every kind has, and what each kind must add."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from scenes.sections import Fixture, Mounting, Plan, RobotChoice, Sweep, Target, Workpiece
from sim.errors.placement import Departures
from sim.errors.registry import ERROR_SOURCES, ErrorSource
from sim.profiler import Profiler
from sim.solids import Solid
from solvers.arrays import Floats
from solvers.files.settings import Section, reject_key, reject_unknown_keys
from solvers.recordings.recording import Recording

if TYPE_CHECKING:
    from scenes.planning.planner import Poses
    from scenes.planning.site import Site
    from scenes.true_cell import TrueCell

SCENE_FORMAT = 1


class Scene(Section, ABC):
    """A checked scene file with everything it extends filled in. Lengths in the target's frame have their
    origin at the target's position, z up, and x pointing away from the robot."""

    format: int = SCENE_FORMAT
    name: str = "scene"
    description: str = ""
    task: str
    robot: RobotChoice = RobotChoice()
    mounting: Mounting = Mounting()
    sensor: Profiler = Profiler()
    target: Target = Target()
    plan: Plan = Plan()
    workpiece: Workpiece = Workpiece()
    fixtures: list[Fixture] = Field(default_factory=list)
    errors: dict[str, float] = Field(default_factory=dict, validate_default=True)
    sweep: Sweep = Sweep()

    # What the cell has that brings error sources of its own.
    parts: ClassVar[frozenset[str]] = frozenset()

    @classmethod
    def error_sources(cls) -> dict[str, ErrorSource]:
        return {name: source for name, source in ERROR_SOURCES.items() if source.part in {None, *cls.parts}}

    @field_validator("errors")
    @classmethod
    def _with_defaults(cls, given: dict[str, float]) -> dict[str, float]:
        sources = cls.error_sources()
        reject_unknown_keys(given, sources, "error source")
        for name, size in given.items():
            if not 0 <= size <= sources[name].most:
                reject_key(name, f"{name} should lie between 0 and {sources[name].most:g}, not {size:g}.")
        return {name: given.get(name, source.default) for name, source in sources.items()}

    def settings(self) -> dict[str, Any]:
        """Every key, as plain values."""
        return self.model_dump(mode="json")

    @abstractmethod
    def target_solids(self, departures: Departures) -> list[Solid]:
        """What is to be measured, in the target's frame, with any leading axes (trials, 1)."""

    @abstractmethod
    def stand_solids(self) -> list[Solid]:
        """What holds the target above the table, in the target's frame."""

    def target_settings(self) -> Floats:
        """(settings, 4, 4): the ways in which the target is set up on its stand, in the target's frame."""
        return np.eye(4)[None]

    @abstractmethod
    def plan_poses(self, site: "Site") -> "Poses":
        """Poses that are reachable, clear of everything, and see the target, all as drawn."""

    @abstractmethod
    def record(self, true: "TrueCell") -> tuple[Recording, Floats]:
        """Run the plan. Also returns where the flange really was, as (trials, poses, 4, 4)."""
