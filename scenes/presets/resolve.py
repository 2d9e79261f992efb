"""A scene from its layers of settings, with the presets laid over all that the user has not set."""

import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

from scenes.presets.accuracy import ACCURACY, accuracy_errors, repeatability_error
from scenes.presets.sensors import datasheet, lens_defaults, suited_to_the_view, surface_errors, tag_size
from scenes.scene import Provenance, Scene
from scenes.sections import flatten
from solvers.cameras.lens import Lens, is_fisheye
from solvers.files.settings import Layer, merge, validate
from solvers.messages import InputError, InputWarning, listed


def _measured_errors(scene: Scene) -> dict[str, Any]:
    """The default sizes in which format 2 differs from format 1."""
    sources = scene.error_sources().values() if scene.format >= 2 else ()
    return {f"errors.{each.name}": each.measured for each in sources if each.measured != each.default}


def _layer(source: str, values: dict[str, Any]) -> Layer:
    tables: dict[str, Any] = {}
    for key, value in values.items():
        table, name = key.split(".")
        tables.setdefault(table, {})[name] = value
    return Layer(source, tables)


def _refuse_mixed_lenses(scene: Scene, source: str) -> None:
    cameras = [getattr(scene, table, None) for table in ("sensor", "second_camera")]
    if len({is_fisheye(camera.lens) for camera in cameras if isinstance(camera, Lens)}) > 1:
        raise InputError(f"{source}: only one camera is a fisheye. Give [sensor] and [second_camera] the same model.")


def resolve(schema: type[Scene], layers: Sequence[Layer], provenance: Provenance, asked: Collection[str] = ()) -> Scene:
    """Check the layers, and apply each preset in turn to the scene that those before it made.

    Args:
        schema: The scene's class.
        layers: The settings without any preset's values.
        provenance: Which keys the user gave, and which error sources are silenced.
        asked: Keys that were just set. A preset among them that is left with nothing to fill gets a warning.
    """
    plain, source, stack = flatten(merge(layers)), layers[-1].source, list(layers)
    given = frozenset(plain) if provenance.given is None else provenance.given
    gains, filled = dict(provenance.gains), dict[str, Any]()

    def fill(preset: str, values: dict[str, Any]) -> bool:
        open_values = {key: value for key, value in values.items() if key not in given}
        if values and not open_values and preset in asked:
            cause = f"the scene sets every key that it would fill. Remove {listed(values, 20)}"
            warnings.warn(f"{source}: {preset} does nothing, since {cause}.", InputWarning, 3)
        if open_values:
            stack.append(_layer(f"{source}, with its {preset}", open_values))
            filled.update(open_values)
        return bool(open_values)

    # A sensor's other keys can only be checked together with its datasheet.
    fill("sensor.model", datasheet(schema.recipe.sensor.noun, plain.get("sensor.model")))
    fill("lens model", lens_defaults(plain))
    scene = validate(schema, stack)
    _refuse_mixed_lenses(scene, source)
    place = next((layer for layer in reversed(layers) if layer.holds(ACCURACY.split("."))), layers[-1])
    presets: dict[str, Callable[[Scene], dict[str, Any]]] = {
        "format": _measured_errors,
        "target.surface": surface_errors,
        "sensor's view": lambda scene: suited_to_the_view(scene, given),
        "tag's size": lambda scene: tag_size(scene, given),
        "robot.repeatability_mm": repeatability_error,
        ACCURACY: lambda scene: accuracy_errors(scene, given, gains, place.place(ACCURACY.split("."))),
    }
    for preset, values_for in presets.items():
        if fill(preset, values_for(scene)):
            scene = validate(schema, stack)
    replaced = {key: plain.get(key) for key in filled}
    scene = scene.with_provenance(replace(provenance, given=given, replaced=replaced, gains=gains))
    return scene.silencing(provenance.silenced)
