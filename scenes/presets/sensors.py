"""The keys that a sensor's model and a target's surface fill. docs/datasheets.md states these rules."""

from typing import Any

import numpy as np

from scenes.catalogue import entries
from scenes.scene import Scene
from scenes.sections import ScannedTable, flatten, rounded
from sim.camera import Camera
from sim.profiler import Profiler
from solvers.cameras.board import MARGINS, TAGS
from solvers.cameras.lens import FISHEYE, LENS_KEYS, LENS_MODELS
from solvers.geometry.transforms import from_xyz_rpy
from solvers.messages import InputError

# The error sources that arise where the light meets the surface.
_OF_THE_SURFACE = (
    "range_noise_mm",
    "speckle_mm",
    "grazing_noise_mm",
    "incidence_bias_mm",
    "gloss_bias_mm",
    "false_return_rate",
)
# Those that are a fixed share of the image, and so grow with the view.
_OF_THE_IMAGE = ("range_noise_mm", "speckle_mm", "grazing_noise_mm", "incidence_bias_mm", "nonlinearity_mm")
_CLEARANCES_PER_MARGIN = 8
# The rows of squares that must be seen fill this share of the image's shorter side.
_BOARD_SHARE = 0.45


def datasheet(kind: str, model: Any) -> dict[str, Any]:
    """The keys of a "profiler" or a "camera" from the catalogue. Any other `model` is left to the schema to refuse."""
    entry = entries(kind).get(str(model).strip().lower()) if kind in ("profiler", "camera") else None
    if entry is None:
        return {}
    sensor = entry["sensor"]
    if kind == "camera":
        centre = {"cx_px": (sensor["width_px"] - 1) / 2, "cy_px": (sensor["height_px"] - 1) / 2}
        sensor = sensor | centre | dict.fromkeys(("k1", "k2", "p1", "p2"), 0.0)
    return flatten({"sensor": sensor})


def lens_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """No distortion for each camera that the flat `settings` make a fisheye, so that it inherits no pinhole's terms."""
    tables = [table for table in ("sensor", "second_camera") if f"{table}.fx_px" in settings]
    models = {table: str(settings.get(f"{table}.model")).strip().lower() for table in tables}
    return {f"{table}.{key}": 0.0 for table, model in models.items() if model == FISHEYE for key in LENS_KEYS[4:]}


def surface_errors(scene: Scene) -> dict[str, Any]:
    """The sizes of the error sources that `target.surface` stands for."""
    if not isinstance(scene.target, ScannedTable) or scene.target.surface is None:
        return {}
    sizes = {name: scene.error_sources()[name].measured for name in _OF_THE_SURFACE}
    return flatten({"errors": sizes | entries("surface")[scene.target.surface].get("errors", {})})


def suited_to_the_view(scene: Scene, given: frozenset[str]) -> dict[str, Any]:
    """The housing, noise, target and plan that suit the view of `sensor.model`. The user has set the `given` keys."""
    sensor = getattr(scene, "sensor", None)
    if getattr(sensor, "model", None) in (None, *LENS_MODELS):
        return {}
    if isinstance(sensor, Camera):
        return _for_a_camera(scene.settings(), sensor, given)
    assert isinstance(sensor, Profiler)
    try:
        return _for_a_profiler(scene, sensor)
    except InputError as error:
        raise InputError(f"{scene.name}: sensor.model: {error}") from None


def _for_a_profiler(scene: Scene, profiler: Profiler) -> dict[str, Any]:
    """Each size is that of the default profiler's cell, scaled."""
    assert isinstance(scene.target, ScannedTable)
    usual = Profiler()
    widening = profiler.half_width_mm(0.0) / usual.half_width_mm(0.0)
    errors = {name: scene.errors[name] * widening for name in _OF_THE_IMAGE}
    errors["quantisation_mm"] = scene.errors["quantisation_mm"] * profiler.range_mm / usual.range_mm
    # The target is located by jogging until it shows in the view.
    errors["target_position_mm"] = scene.errors["target_position_mm"] * min(widening, 1.0)
    offset_mm = round(usual.receiver_offset_mm * profiler.window_z_mm / usual.window_z_mm)
    width_mm, length_mm, height_mm = usual.body_mm
    keys = {
        "errors": {name: rounded(size) for name, size in errors.items()},
        "sensor": {
            "receiver_offset_mm": offset_mm,
            "body_mm": [width_mm, length_mm + offset_mm - usual.receiver_offset_mm, height_mm],
        },
        "target": scene.target.sized_for(profiler, widening),
        "plan": {"margin_mm": min(scene.plan.margin_mm, profiler.clearance_mm / _CLEARANCES_PER_MARGIN)},
    }
    if scene.mounting.kind == "hand" and scene.mounting.xyz_mm is not None:
        # [mounting] places the middle of the view, and it is the window that stays where it was.
        towards = from_xyz_rpy((0, 0, 0), np.radians(scene.mounting.rpy_deg))[:3, 2]
        xyz_mm = np.array(scene.mounting.xyz_mm) - towards * (profiler.window_z_mm - usual.window_z_mm)
        keys["mounting"] = {"xyz_mm": xyz_mm.round(3).tolist()}
    return flatten(keys)


def tag_size(scene: Scene, given: frozenset[str]) -> dict[str, Any]:
    """The side of a single tag: the user's square, or else the largest that fits the sheet of the scene's board."""
    board = scene.target.model_dump()
    if board.get("kind") not in TAGS:
        return {}
    has_one_square = "target.square_mm" in given and "target.inner_corners" not in given
    if has_one_square or board["inner_corners"] == (2, 2):
        return {"target.marker_mm": board["square_mm"]}
    sheet_mm = (min(board["inner_corners"]) - 1 + 2 * MARGINS["chessboard"]) * board["square_mm"]
    return {"target.marker_mm": rounded(sheet_mm / (1 + 2 * MARGINS[board["kind"]]))}


def _for_a_camera(settings: dict[str, Any], camera: Camera, given: frozenset[str]) -> dict[str, Any]:
    """The squares that suit the plan's distance, or the distance that suits the user's squares."""
    board = settings["target"]
    squares = board["code_window"] or np.add(board["inner_corners"], 1)
    square_per_distance = _BOARD_SHARE * float(np.min(np.sort(camera.size_px / camera.lens[:2]) / np.sort(squares)))
    if "target.square_mm" in given:
        return {"plan.distance_mm": rounded(board["square_mm"] / square_per_distance)}
    return {"target.square_mm": rounded(settings["plan"]["distance_mm"] * square_per_distance)}
