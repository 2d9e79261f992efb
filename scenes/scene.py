"""A scene: what every kind has, and what each kind must add."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from scenes.planning.views import View
from scenes.sections import Fixture, Mounting, Plan, RobotChoice, Sweep, Target, Workpiece
from sim.errors.placement import Departures
from sim.errors.registry import ERROR_SOURCES, ErrorSource
from sim.profiler import Profiler
from sim.solids import Solid
from solvers.files.settings import Section, reject_key, reject_unknown_keys
from solvers.recordings.recording import TargetFacts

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

    error_groups: ClassVar[tuple[str, ...]] = ("arm", "placement", "profiler")

    @classmethod
    def error_sources(cls) -> dict[str, ErrorSource]:
        return {name: source for name, source in ERROR_SOURCES.items() if source.group in cls.error_groups}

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
        """What is to be measured, in the target's frame, with leading axes (trials, 1)."""

    @abstractmethod
    def stand_solids(self) -> list[Solid]:
        """What holds the target above the table, in the target's frame."""

    @abstractmethod
    def propose_views(self, index: int, random: np.random.Generator) -> list[View]:
        """A try at the plan's next poses, from number `index` on. They are kept only if all can be used."""

    @abstractmethod
    def target_facts(self) -> TargetFacts:
        """What a recording may say of the target."""
