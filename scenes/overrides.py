"""Changing a scene key by key, as --set, --vary and --errors do."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from scenes.presets.accuracy import ACCURACY, scaled_keys
from scenes.presets.resolve import resolve
from scenes.scene import Scene
from scenes.sections import flatten
from solvers.files.settings import Layer
from solvers.messages import InputError, unknown_name

_AXES = {"x": "[1]", "y": "[2]", "z": "[3]"}
_FIXED = ("task",)
# These keys share their last name with one of release 0.1.0, which keeps it as its short name.
_IN_FULL = ("sensor.model", "second_camera.model", "sensor.fit", "robot.repeatability_mm", "target.kind", "job.kind")


def _all_keys(value: Any, prefix: str = "") -> list[str]:
    """Every key that can be set; entries of a list are counted from [1]."""
    if isinstance(value, dict):
        return [key for name, inner in value.items() for key in _all_keys(inner, f"{prefix}.{name}".lstrip("."))]
    entries = value if isinstance(value, list) else []
    return [prefix, *(key for i, inner in enumerate(entries) for key in _all_keys(inner, f"{prefix}[{i + 1}]"))]


def full_key(scene: Scene, key: str, source: str) -> str:
    """The key written in full: 'plan.poses' for 'poses', and 'mounting.rpy_deg[3]' for 'rpy_deg.z'."""
    settings = scene.settings()
    del settings["sweep"]["vary"]
    keys = [name for name in _all_keys(settings) if name not in _FIXED]
    wanted = re.sub(r"\.([xyz])$", lambda found: _AXES[found[1]], key.strip())
    matches = [name for name in keys if name == wanted] or [name for name in keys if name.endswith(f".{wanted}")]
    matches = [name for name in matches if not name.startswith(_IN_FULL)] or matches
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{source}: '{key}' could be {' or '.join(matches[:4])}. Write it in full.")
    whole = wanted.rpartition("[")[0]
    unset = [name for name, value in flatten(settings).items() if value is None and f".{name}".endswith(f".{whole}")]
    if unset:
        raise InputError(f"{source}: {unset[0]} is not set, so it has no entries. Add --set '{unset[0]}=[X,Y,Z]'.")
    plain = [name for name in keys if "[" not in name]
    raise InputError(
        f"{source}: {unknown_name('key', key, plain if '.' in key else [n.rpartition('.')[2] for n in plain])}"
    )


def _steps(key: str) -> list[Any]:
    return [int(index) - 1 if index else name for index, name in re.findall(r"\[(\d+)\]|([^.\[]+)", key)]


def value_of(scene: Scene, key: str) -> Any:
    """The scene's value for a key, which may be abbreviated."""
    value = scene.settings()
    for step in _steps(full_key(scene, key, key)):
        value = value[step]
    return value


def fixed_by(keys: Iterable[str]) -> set[str]:
    """The keys that leave a scene's own sweep when these are set. An arm's accuracy fixes its errors too."""
    fixed = set(keys)
    return fixed.union(scaled_keys()) if ACCURACY in fixed else fixed


def _put(settings: dict[str, Any], key: str, value: Any) -> None:
    *path, last = _steps(key)
    table = settings
    for step in path:
        table = table[step]
    table[last] = value


def as_plain(value: Any) -> Any:
    """The value with Python's own numbers and lists in the place of NumPy's or pandas's."""
    if isinstance(value, Mapping):
        return {key: as_plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(as_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


def as_list(given: Any) -> list[Any]:
    """Several values as a plain list. A single one, such as a name, a number or a table, makes a list of one."""
    given = as_plain(given)
    return [*given] if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]


def with_values(scene: Scene, values: Mapping[str, Any], source: str) -> Scene:
    """The scene with these keys set and taken out of its own sweep, and with its presets applied afresh.

    `source` is named in messages.
    """
    if not values:
        return scene
    named = {full_key(scene, key, source): as_plain(value) for key, value in values.items()}
    entries = {name: value for name, value in named.items() if "[" in name}
    if entries and "sensor.model" in named:  # a list's other entries are those of the new model
        whole = {name: value for name, value in named.items() if name not in entries}
        return with_values(with_values(scene, whole, source), entries, source)

    settings, before, asked = scene.settings(), scene.provenance, {name.partition("[")[0] for name in named}
    for key in before.replaced.keys() - asked:
        table, name = key.split(".")
        settings[table][name] = before.replaced[key]
        if before.replaced[key] is None:
            del settings[table][name]
    for name, value in named.items():
        _put(settings, name, value)
    vary, fixed = settings["sweep"]["vary"], fixed_by(named)
    settings["sweep"]["vary"] = {key: grid for key, grid in vary.items() if full_key(scene, key, source) not in fixed}
    given = None if before.given is None else before.given | asked
    silenced = frozenset(name for name in before.silenced if f"errors.{name}" not in asked)
    return resolve(type(scene), [Layer(source, settings)], replace(before, given=given, silenced=silenced), asked)


def with_only_errors(scene: Scene, names: Iterable[str], source: str) -> Scene:
    """The scene with every other error source at zero; ["none"] leaves none."""
    kept = [name.removeprefix("errors.") for name in as_list(names) if name != "none"]
    for name in kept:
        if name not in scene.errors:
            raise InputError(f"{source}: {unknown_name('error source', name, [*scene.errors, 'none'])}")
    return scene.silencing(name for name in scene.errors if name not in kept)
