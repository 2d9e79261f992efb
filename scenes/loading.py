"""From a built-in name or a file to a checked scene."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from scenes.kinds import SCENE_TASKS, scene_kind
from scenes.overrides import full_key, with_only_errors, with_values
from scenes.scene import SCENE_FORMAT, Scene
from scenes.sections import flatten
from solvers.arms.catalog import is_urdf_name
from solvers.files.limits import MOST_NESTING
from solvers.files.settings import Layer, merge, read_layer, validate
from solvers.files.text import located
from solvers.messages import InputError, unknown_name


def built_in_scenes() -> dict[str, Path]:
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
        if (
            isinstance(table, dict)
            and isinstance(name := table.get(key), str)
            and (key == "file" or is_urdf_name(name))
        ):
            table[key] = str(located(folder, name).absolute())


def _read_layers(path: Path) -> list[Layer]:
    """The file last, after all that it extends."""
    layers: list[Layer] = []
    visited = {path.resolve()}
    while True:
        layer = read_layer(path, SCENE_FORMAT)
        _anchor_paths(layer.data, path.parent)
        layers.insert(0, layer)
        if (parent := layer.data.pop("extends", None)) is None:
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
        if "vary" in (sweep := layers[position].data.get("sweep", {})):
            fixed = flatten(merge(layers[position + 1 :]))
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


def scene_from_settings(settings: dict[str, Any], source: str) -> Scene:
    """From what Scene.settings gave. No file is opened."""
    if settings.get("task") not in SCENE_TASKS:
        raise InputError(f"{source}: {unknown_name('task', str(settings.get('task')), SCENE_TASKS)}")
    return validate(scene_kind(settings), [Layer(source, settings)])


def load_scene(
    scene: Scene | Path | str, values: Mapping[str, Any] | None = None, errors: Sequence[str] | None = None
) -> Scene:
    """A built-in scene or a scene file, with `values` set by key, such as {"plan.poses": 30}.

    A key that is set drops out of the scene's own sweep. With `errors`, only those sources act, and any
    that `values` sets. Raises InputError.
    """
    if not isinstance(scene, Scene):
        path = _locate(str(scene), Path())
        layers = _read_layers(path)
        layers[-1] = replace(layers[-1], data={"name": path.stem} | layers[-1].data)
        task = merge(layers).get("task")
        if task is None:
            raise InputError(
                f'{path}: says neither its task nor what it extends. Add a line such as extends = "arm-sphere".'
            )
        if str(task) not in SCENE_TASKS:
            raise InputError(f"{layers[-1].place(['task'])}: {unknown_name('task', str(task), SCENE_TASKS)}")
        scene = validate(scene_kind(merge(layers)), layers)
        scene = scene.model_copy(update={"sweep": scene.sweep.model_copy(update={"vary": _own_vary(scene, layers)})})
    if errors is not None:
        scene = with_only_errors(scene, errors, "--errors")
    return with_values(scene, values or {}, "--set")
