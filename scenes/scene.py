"""A scene file as checked data, and the recipe of parts that decides which tables it has."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, ClassVar, Self, get_type_hints

from pydantic import Field, PrivateAttr, create_model, field_validator

from scenes.sections import (
    FixedMountingTable,
    Fixture,
    JobTable,
    MountingTable,
    Plan,
    RobotChoice,
    Samples,
    Sweep,
    TargetTable,
)
from sim.bullet.motors import Motion
from sim.errors.registry import ERROR_SOURCES, ErrorSource
from solvers.files.settings import Section, reject_key, reject_unknown_keys

# The newest format. It differs from format 1 only in the default sizes of the errors.
SCENE_FORMAT = 2


def setting(key: str, **pydantic_field: Any) -> Any:
    """A field of a part's dataclass that holds the scene's table or value of this `key`."""
    return field(metadata={"key": key, "field": pydantic_field})


@dataclass(frozen=True)
class Recipe:
    """The classes of the parts that make a cell for one `task`.

    `mountings` are the values that `mounting.kind` may have, the default first. `target_kind` is the value of
    `target.kind` that picks this recipe, or None for the task's usual target.
    """

    task: str
    sensor: type[Any]
    target: type[Any]
    procedure: type[Any]
    job: type[Any]
    mountings: tuple[str, ...] = ("hand", "fixed")
    target_kind: str | None = None

    @property
    def tags(self) -> frozenset[str]:
        """What the cell has that brings error sources of its own."""
        return frozenset({*self.sensor.tags, *self.target.tags, *self.procedure.tags})


@dataclass(frozen=True)
class Provenance:
    """Where a scene's values came from, so that its presets can be applied afresh when a key changes.

    It is no part of the scene's value: scenes with equal settings are equal.

    Attributes:
        given: The dotted keys that the user set, which no preset fills; None for all.
        replaced: The value beneath each key that was filled or silenced; None for the key's default.
        silenced: The error sources that --errors holds at zero.
        gains: What `robot.accuracy_mm` learnt of each arm, so that a stored run opens without its URDF.
    """

    given: frozenset[str] | None = field(default=None, compare=False)
    replaced: dict[str, Any] = field(default_factory=dict, compare=False)
    silenced: frozenset[str] = field(default=frozenset(), compare=False)
    gains: dict[str, dict[str, float]] = field(default_factory=dict, compare=False)


class Scene(Section):
    """A checked scene file, with everything that it extends filled in. It is plain data.

    Attributes:
        format: 1 for the default error sizes of release 0.1.0, and 2 for measured ones.
        name: The built-in scene's name, or the file's without its suffix.
        task: The kind of recording that the cell makes, such as "laser-sphere".
        method: The built-in method with which the cell is calibrated, unless a command names another.
        errors: The size of each error source, by name.
    """

    format: int = Field(1, ge=1, le=SCENE_FORMAT)
    name: str = "scene"
    description: str = ""
    task: str
    method: str | None = None
    robot: RobotChoice = RobotChoice()
    mounting: MountingTable = MountingTable()
    target: TargetTable = TargetTable()
    plan: Plan = Plan()
    motion: Motion = Motion()
    workpiece: Samples = Samples()
    job: JobTable = JobTable()
    fixtures: list[Fixture] = Field(default_factory=list)
    errors: dict[str, float] = Field(default_factory=dict, validate_default=True)
    sweep: Sweep = Sweep()

    recipe: ClassVar[Recipe]
    _provenance: Provenance = PrivateAttr(Provenance())

    @classmethod
    def error_sources(cls) -> dict[str, ErrorSource]:
        """The error sources that are keys of this scene's [errors]."""
        return {name: source for name, source in ERROR_SOURCES.items() if source.part in {None, *cls.recipe.tags}}

    @field_validator("errors")
    @classmethod
    def _with_defaults(cls, given: dict[str, float]) -> dict[str, float]:
        sources = cls.error_sources()
        reject_unknown_keys(given, sources, "error source")
        for name, size in given.items():
            if not 0 <= size <= sources[name].most:
                reject_key(name, f"{name} should lie between 0 and {sources[name].most:g}, not {size:g}.")
        return {name: given.get(name, source.default) for name, source in sources.items()}

    @field_validator("mounting")
    @classmethod
    def _suits_the_sensor(cls, mounting: MountingTable) -> MountingTable:
        if mounting.kind not in cls.recipe.mountings:
            place = "stands in the cell" if mounting.kind == "hand" else "rides on the flange"
            reason = f"in this {cls.recipe.task} scene the {cls.recipe.sensor.noun} {place}"
            reject_key("kind", f'kind cannot be "{mounting.kind}": {reason}. Remove the key.')
        return mounting

    def __repr__(self) -> str:
        return f"<Scene: {self.name}, {self.task}, format {self.format}>"

    def settings(self) -> dict[str, Any]:
        """Return every key of the scene, as nested dictionaries of plain values."""
        return self.model_dump(mode="json")

    @property
    def provenance(self) -> Provenance:
        return self._provenance

    def with_provenance(self, provenance: Provenance) -> Self:
        scene = self.model_copy()
        scene._provenance = provenance
        return scene

    def silencing(self, names: Iterable[str]) -> Self:
        """The scene with these error sources at zero, until they are set again. The others keep their sizes."""
        zeros, before = dict.fromkeys(names, 0.0), self.provenance
        replaced = {f"errors.{name}": self.errors[name] for name in zeros} | before.replaced
        provenance = replace(before, replaced=replaced, silenced=before.silenced.union(zeros))
        return self.model_copy(update={"errors": self.errors | zeros}).with_provenance(provenance)

    def settled(self) -> Self:
        """The scene as if the user had set every value, so that changing one error's size then moves no other."""
        robot = self.robot.model_copy(update={"accuracy_mm": None, "repeatability_mm": None})
        return self.model_copy(update={"robot": robot}).with_provenance(Provenance())

    def __reduce__(self) -> tuple[Any, ...]:
        # Its class is made at run time, so a worker cannot import it by name.
        return _empty_scene, (self.recipe,), self.__getstate__()


def _empty_scene(recipe: Recipe) -> Scene:
    return object.__new__(schema_of(recipe))


@cache
def schema_of(recipe: Recipe) -> type[Scene]:
    """The schema of a recipe's scene files: the common tables, and each `setting` of its parts.

    Where several parts read one table, the last has the say on its keys.
    """
    tables: dict[str, Any] = {}
    if recipe.mountings[0] == "fixed":
        tables["mounting"] = FixedMountingTable, FixedMountingTable()
    for part in (recipe.sensor, recipe.target, recipe.procedure, recipe.job):
        hints = get_type_hints(part, include_extras=True)
        for each in (each for each in fields(part) if "key" in each.metadata):
            kind, options = hints[each.name], each.metadata["field"]
            if not options and not any(key.is_required() for key in kind.model_fields.values()):
                options = {"default": kind()}
            tables[each.metadata["key"]] = kind, Field(**options)
    schema = create_model("Scene", __base__=Scene, **tables)
    schema.recipe = recipe
    return schema


def settings_for(part: type[Any], scene: Scene) -> dict[str, Any]:
    """The scene's value for each `setting` of a part, by the name of its field."""
    return {each.name: getattr(scene, each.metadata["key"]) for each in fields(part) if "key" in each.metadata}
