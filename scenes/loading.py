"""From a built-in name or a file to a checked scene."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Annotated, Any

from pydantic import Field

from scenes import targets
from scenes.overrides import fixed_by, full_key, with_only_errors, with_values
from scenes.presets.resolve import resolve
from scenes.scene import SCENE_FORMAT, Provenance, Recipe, Scene, schema_of
from scenes.sections import flatten
from solvers.arms.catalog import is_urdf_name
from solvers.files.limits import MOST_NESTING
from solvers.files.settings import Layer, Section, merge, read_layer, validate
from solvers.files.text import located
from solvers.messages import InputError, InputWarning, unknown_name


class _StoredProvenance(Section):
    """A `Provenance` as a stored run holds it. Those of release 0.1.0 have none, so all their keys count as given."""

    given: frozenset[str] | None = None
    replaced: dict[Annotated[str, Field(pattern=r"^\w+\.\w+$")], Any] = Field(default_factory=dict)
    silenced: frozenset[str] = frozenset()
    gains: dict[str, dict[str, float]] = Field(default_factory=dict)


def recipes() -> list[Recipe]:
    """The `RECIPES` of every module in scenes/targets."""
    modules = (import_module(f"{targets.__name__}.{module.name}") for module in iter_modules(targets.__path__))
    return [recipe for module in modules for recipe in module.RECIPES]


def _schema(layers: list[Layer]) -> type[Scene]:
    """The schema that the layers' task and kind of target pick."""
    settings, known = merge(layers), recipes()
    task, target = str(settings.get("task")), settings.get("target")
    of_task = [recipe for recipe in known if recipe.task == task]
    if not of_task:
        tasks = sorted({recipe.task for recipe in known})
        raise InputError(f"{layers[-1].place(['task'])}: {unknown_name('task', task, tasks)}")
    kind = target.get("kind") if isinstance(target, dict) else None
    of_kind = [recipe for recipe in of_task if recipe.target_kind == kind]
    schemas = [schema_of(recipe) for recipe in of_kind or of_task if of_kind or recipe.target_kind is None]
    # An arm's geometry is measured on a board if the scene has a camera's fidelity, or else by a tracker.
    return max(schemas, key=lambda schema: ("fidelity" in schema.model_fields) == ("fidelity" in settings))


def built_in_scenes() -> dict[str, Path]:
    """The file of each built-in scene, by name."""
    return {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def _locate(name: str, folder: Path) -> Path:
    built_in = built_in_scenes()
    if name.lower() in built_in:
        return built_in[name.lower()]
    path = located(folder, name)
    if not path.suffix and not path.is_file():
        raise InputError(f"{unknown_name('scene', name, built_in)} Or give the path of a scene file.")
    return path


def _anchor_paths(data: dict[str, Any], folder: Path) -> None:
    """Make file names absolute, since each is relative to the scene file that gives it."""
    robot, fixtures = data.get("robot"), data.get("fixtures")
    with_files = [data.get("plan"), *(fixtures if isinstance(fixtures, list) else [])]
    places = [(robot, "model"), *((table, "file") for table in with_files)]
    for table, key in places:
        name = table.get(key) if isinstance(table, dict) else None
        if isinstance(table, dict) and isinstance(name, str) and (key == "file" or is_urdf_name(name)):
            table[key] = str(located(folder, name).absolute())


def _read_layers(path: Path) -> list[Layer]:
    """The layers of a scene file: all that it extends, and then the file itself."""
    layers: list[Layer] = []
    visited = {path.resolve()}
    while True:
        layer = read_layer(path, SCENE_FORMAT)
        _anchor_paths(layer.data, path.parent)
        layers.insert(0, layer)
        parent = layer.data.pop("extends", None)
        if parent is None:
            return layers
        try:
            path = _locate(str(parent), path.parent)
            if path.resolve() in visited or len(layers) >= MOST_NESTING:
                raise InputError(
                    f"'{parent}' leads in a circle, or over {MOST_NESTING} files deep. Extend a built-in scene."
                )
        except InputError as error:
            raise InputError(f"{layer.place(['extends'])}: {error}") from None
        visited.add(path.resolve())


def _own_vary(scene: Scene, layers: list[Layer]) -> dict[str, list[Any]]:
    """The last file's grid that has one, less the keys that a later file fixes, by name or by its plan.file."""
    for position in reversed(range(len(layers))):
        sweep = layers[position].data.get("sweep", {})
        if "vary" in sweep:
            fixed = fixed_by(flatten(merge(layers[position + 1 :])))
            source = layers[position].place(["vary"])
            grid = flatten(sweep["vary"])
            keys = {key: full_key(scene, key, source) for key in grid}
            is_planned = scene.plan.file is None or position == len(layers) - 1
            return {
                key: grid[key]
                for key, full in keys.items()
                if full not in fixed and (is_planned or "plan." not in full)
            }
    return {}


def _from_file(path: Path) -> Scene:
    """The scene of a file. Its format is the nearest that a user's file states, or else 1; a built-in has its own."""
    layers, built_in = _read_layers(path), [str(file) for file in built_in_scenes().values()]
    if merge(layers).get("task") is None:
        raise InputError(
            f'{path}: says neither its task nor what it extends. Add a line such as extends = "arm-sphere".'
        )
    own = merge([layer for layer in layers if layer.source not in built_in])
    version = (layers[-1].data if str(path) in built_in else own).get("format", 1)
    layers[-1] = replace(layers[-1], data={"name": path.stem, "format": version} | layers[-1].data)
    scene = resolve(_schema(layers), layers, Provenance(given=frozenset(flatten(own))))
    return scene.model_copy(update={"sweep": scene.sweep.model_copy(update={"vary": _own_vary(scene, layers)})})


def usual_format() -> int:
    """The format of the built-in scenes."""
    return int(read_layer(built_in_scenes()["arm-sphere"], SCENE_FORMAT).data["format"])


def stored_settings(scene: Scene, variants: Sequence[Scene] = ()) -> dict[str, Any]:
    """The scene's settings with their provenance, which is enough to make its `variants` again."""
    of = scene.provenance
    provenance = {
        "given": None if of.given is None else sorted(of.given),
        "replaced": dict(sorted(of.replaced.items())),
        "silenced": sorted(of.silenced),
        "gains": {arm: gains for each in (scene, *variants) for arm, gains in each.provenance.gains.items()},
    }
    return scene.settings() | {"provenance": provenance}


def scene_from_settings(settings: dict[str, Any], source: str) -> Scene:
    """The scene that `stored_settings` or `Scene.settings` described. No file is opened, and messages name `source`."""
    layers = [Layer(source, {key: value for key, value in settings.items() if key != "provenance"})]
    provenance = validate(_StoredProvenance, [Layer(source, settings.get("provenance", {}))])
    return validate(_schema(layers), layers).with_provenance(Provenance(**dict(provenance)))


def load_scene(
    scene: Scene | Path | str, values: Mapping[str, Any] | None = None, errors: Sequence[str] | None = None
) -> Scene:
    """Load and check a scene.

    Args:
        scene: The name of a built-in scene, the path of a scene file, or a scene that is already loaded.
        values: Keys to set, such as {"plan.poses": 30}. The scene's own sweep no longer varies a key that is set.
        errors: The error sources to keep, besides any that `values` sets. By default all; ["none"] keeps none.

    Returns:
        The scene, with everything that it extends filled in.

    Raises:
        InputError: A file, key or value is wrong.
    """
    if not isinstance(scene, Scene):
        path = _locate(str(scene), Path())
        scene = _from_file(path)
        if scene.format < usual_format() and "format" not in (values or {}):
            notice = f"{path}: keeps the error sizes of release 0.1.0. For measured ones, write format = 2 at its top."
            warnings.warn(notice, InputWarning, stacklevel=2)
    if errors is not None:
        scene = with_only_errors(scene, errors, "--errors")
    return with_values(scene, values or {}, "--set")
