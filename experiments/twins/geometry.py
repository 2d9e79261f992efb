"""The twin's nominal cell: its sensor and target where the fit found them, and nothing else in the way."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from experiments.twins.arm import Arm, arm_of
from experiments.twins.outcome import POSES_NAME
from experiments.twins.profiles import ArcPoints
from experiments.twins.recorded import Recorded
from scenes.planning.views import FACING_DOWN
from scenes.sections import rounded
from solvers.arrays import Floats, norm, unit
from solvers.cameras.board import TAGS, Board
from solvers.cameras.lens import LENS_KEYS
from solvers.fitting.parameters import leading_pose
from solvers.geometry.conventions import rpy_of
from solvers.geometry.transforms import apply, apply_inverse, frame_with_z, invert, nearest_rotation, transform
from solvers.methods.camera.poses import BoardPoses
from solvers.methods.spheres import SphereSetCuts

# A stand or a housing that nobody measured is made this small, so that it is in nobody's way.
_TOKEN_MM = 10.0
_ABOVE_THE_FLOOR_MM = 300.0
# Pose pairs say nothing of the camera or the board. These serve only for pictures, and to plan other poses.
_ASSUMED_IMAGE = {"width_px": 1280, "height_px": 960, "cx_px": 640, "cy_px": 480}
_ASSUMED_CORNERS, _ASSUMED_SQUARE_PX = (5, 4), 24.0
# A frame whose z is farther than this from the line of sight follows no camera's convention.
_MOST_ASKEW = np.cos(np.radians(45))
_FARTHEST_TRACKER_MM = 20_000.0
# Their sum is about how far a fixed sensor stands from the middle of its view.
_DEPTH_KEYS = ("plan.distance_mm", "sensor.clearance_mm", "sensor.range_mm")


@dataclass(frozen=True)
class _Placing:
    """The frames that [mounting] and [target] place, and the other `settings` of the sensor and the target."""

    T_flange_placed: Floats
    T_recorded_station: Floats
    settings: dict[str, Any]
    notes: list[str] = field(default_factory=list)


def _of_table(table: str, values: dict[str, Any]) -> dict[str, Any]:
    return {f"{table}.{key}": value for key, value in values.items()}


def _mean_orientation(T: Floats) -> Floats:
    return nearest_rotation(T[:, :3, :3].mean(0))


def _sphere(real: Recorded) -> _Placing:
    """The sphere's frame has the sensor's mean orientation, so that other poses lean about the recorded ones."""
    recording, fitted, points = real.recording, real.solution.estimates.fitted, ArcPoints.of(real.recording)
    T_flange, view, sign = recording.arm.T_base_flange[0], points.view(), points.z_sign
    T_sensor_view = transform(np.diag([1, sign, sign])) @ transform(t=-np.insert(view["origin_mm"], 1, 0.0))
    settings = _of_table("sensor", view | {"body_mm": [_TOKEN_MM] * 3, "fit": list(recording.sensor.fit)})
    settings |= {"target.radius_mm": points.radius_mm, "target.stand_height_mm": points.radius_mm}
    notes = ["The profiler's view is the least that holds the recorded spheres, and its receiver casts no shadow."]
    if sign < 0:
        notes.append("The recorded z points away from the profiler, so the twin's is half a turn round, about x.")
    is_fixed, cuts, turn = recording.mounting == "fixed", real.model.eye_in_hand, transform(FACING_DOWN)
    target = fitted.target[:, 16:] if is_fixed else fitted.target
    centres_mm = cuts.fitted_centres(target)[0, cuts.is_shown] if isinstance(cuts, SphereSetCuts) else target[:, :3]
    T_view = fitted.pose_of(real.model.measurand)[0] @ T_sensor_view
    T_target = transform(_mean_orientation((invert(T_flange) if is_fixed else T_flange) @ T_view), centres_mm.mean(0))
    if isinstance(cuts, SphereSetCuts) and len(centres_mm) > 1:
        centres_mm = apply_inverse(T_target, centres_mm)
        settings |= _of_table("target", {"kind": "spheres", "centres_mm": centres_mm, "certified": cuts.is_certified})
        settings["target.stand_height_mm"] += np.ceil(-centres_mm[:, 2].min()) + 1
    if is_fixed:
        return _Placing(T_target @ turn, T_view @ turn, settings, notes)
    return _Placing(T_view, T_target, settings, notes)


def _turn_to(direction: Floats) -> Floats:
    """The turn (4, 4) that brings a frame's z to a direction, unless it is near enough."""
    return np.eye(4) if unit(direction)[2] > _MOST_ASKEW else transform(frame_with_z(unit(direction)))


def _camera(real: Recorded, size_px: tuple[int, int] | None) -> dict[str, Any]:
    """The recording's camera. Without images, its size is the least about its centre that holds the corners."""
    camera, corners = real.recording.camera, real.recording.corners
    assert camera is not None and corners is not None
    least_px = np.maximum(2 * camera.lens[2:4], np.nanmax(corners[..., 2:], axis=(0, 1, 2)) + 16)
    width_px, height_px = size_px or np.ceil(least_px).astype(int)
    lens = camera.model_dump(include={"model", *LENS_KEYS}, exclude_none=True)
    return {"width_px": width_px, "height_px": height_px, **lens}


def _board(real: Recorded, size_px: tuple[int, int] | None) -> _Placing:
    recording, fitted, model = real.recording, real.solution.estimates.fitted, real.model
    assert isinstance(model, BoardPoses)
    T_seen = model.T_sensor_anchor[0, model.seen[0]]
    sights, distance_mm = unit(T_seen[:, :3, 3]), round(float(np.median(norm(T_seen[:, :3, 3]))))
    if recording.target_poses is None:
        board, camera, fidelity = recording.target.board, _camera(real, size_px), "points"
        of_camera, of_board = transform(), transform()
        notes = ["The board's corners are projected with pixel noise, and no images are rendered."]
    else:
        of_camera, of_board = _turn_to(sights.mean(0)), _turn_to(np.einsum("pi,pij->j", sights, T_seen[:, :3, :3]))
        widest_rad = np.arccos((sights @ of_camera[:3, 2]).min().clip(0.5, 0.95))
        focal_px = round(0.7 * _ASSUMED_IMAGE["cy_px"] / np.tan(widest_rad))
        board = Board(_ASSUMED_CORNERS, rounded(_ASSUMED_SQUARE_PX * distance_mm / focal_px, 3), None)
        camera, fidelity = _ASSUMED_IMAGE | {"fx_px": focal_px, "fy_px": focal_px}, "poses"
        notes = ["Pose pairs tell nothing of the camera's view or the board's size, so both are assumed."]
        if not np.array_equal([of_camera, of_board], [np.eye(4)] * 2):
            notes.append("The sensor's and the target's frames are turned so that z runs along the line of sight.")
    settings = {"fidelity": fidelity, **_of_table("sensor", camera), "plan.distance_mm": distance_mm}
    if board.is_tag and board.kind not in TAGS:
        board = replace(board, kind="aruco")
        notes.append("The four corners are taken to be those of an ArUco marker.")
    table = board.table()
    settings |= _of_table("target", table | {"stand_height_mm": _TOKEN_MM})
    to_middle = of_board @ transform(FACING_DOWN, board.centre_mm)
    T_mounted, T_fixed = fitted.T_flange_mounted[0], leading_pose(fitted.target)[0]
    if model.is_fixed:
        return _Placing(T_mounted @ to_middle, T_fixed @ of_camera @ transform(t=[0, 0, distance_mm]), settings, notes)
    return _Placing(T_mounted @ of_camera, T_fixed @ to_middle, settings, notes)


def _tracker(real: Recorded) -> _Placing:
    fitted = real.solution.estimates.fitted
    T_flange_reflector = transform(t=fitted.T_flange_mounted[0, :3, 3])
    return _Placing(T_flange_reflector, leading_pose(fitted.target)[0], {"target.stand_height_mm": _TOKEN_MM})


def _touch(real: Recorded) -> _Placing:
    """The tool points from the flange's origin to its tip, and the spike meets its mean direction."""
    fitted = real.solution.estimates.fitted
    p_flange_tip = fitted.T_flange_mounted[0, :3, 3]
    T_flange_tool = transform(frame_with_z(unit(p_flange_tip + np.array([0, 0, 1e-6]))), p_flange_tip)
    R_spike = _mean_orientation(real.recording.arm.T_base_flange[0] @ T_flange_tool) @ FACING_DOWN.T
    notes = ["The tool is taken to point from the flange's origin to its tip."]
    T_spike = transform(R_spike, fitted.target[0, :3])
    return _Placing(T_flange_tool, T_spike, {"target.stand_height_mm": _TOKEN_MM}, notes)


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's, without the digits that mean nothing."""
    if isinstance(value, np.ndarray | np.generic):
        return (np.round(np.asarray(value), 6) + 0).tolist()
    return value


def cell_of(real: Recorded, size_px: tuple[int, int] | None) -> tuple[dict[str, Any], Arm, list[str]]:
    """The scene's settings by dotted key, its arm, and notes. `size_px` is that of the recording's images, if any."""
    recording, is_tracker = real.recording, real.recording.task == "kinematics"
    place = {"kinematics": _tracker, "laser-sphere": _sphere, "tcp-touch": _touch}.get(recording.task)
    placing = place(real) if place else _board(real, size_px)
    arm = arm_of(recording, placing.T_recorded_station[:3, 3])
    T_base_station, notes = arm.T_base_recorded @ placing.T_recorded_station, [*arm.notes, *placing.notes]
    p_station, reach_mm = T_base_station[:3, 3], arm.robot.reach_mm
    is_placed = not is_tracker or (norm(p_station[:2]) > 0.5 * reach_mm and norm(p_station) < _FARTHEST_TRACKER_MM)
    if not is_placed:
        notes.append("The origin of the tracker's points cannot be where it stood, so its place is assumed.")

    # Nothing says where the floor is, so it goes under all that moves or was measured.
    frames = arm.robot.frames(arm.joints)
    heights_mm = [frames[:, 2:, 2, 3].min(), (frames[:, -1] @ placing.T_flange_placed)[:, 2, 3].min()]
    if is_placed:
        is_behind = recording.mounting == "fixed" and not is_tracker
        depth_mm = is_behind * sum(placing.settings.get(key, 0) for key in _DEPTH_KEYS)
        heights_mm += [p_station[2], apply(T_base_station, np.array([0, 0, -depth_mm]))[2]]
    lift_mm = np.array([0, 0, 10 * np.ceil(max(_ABOVE_THE_FLOOR_MM - min(heights_mm), 0) / 10)])

    settings = {
        "format": 2,
        "description": "The twin of a recording",
        "task": recording.task,
        # It takes the place of the housing and its bracket, whose shapes are not known.
        "fixtures": [{"kind": "sensor", "shape": "sphere", "name": "mount", "radius_mm": _TOKEN_MM}],
        **arm.settings,
        "robot.base_xyz_mm": lift_mm,
        "mounting.kind": "fixed" if is_tracker else recording.mounting,
        "mounting.xyz_mm": placing.T_flange_placed[:3, 3],
        "mounting.rpy_deg": np.degrees(rpy_of(placing.T_flange_placed)),
        **placing.settings,
        "target.position_mm": p_station + lift_mm if is_placed else None,
        "target.orientation_deg": None if is_tracker else np.degrees(rpy_of(T_base_station)),
        "target.table": False,
        "plan.file": POSES_NAME,
        "plan.poses": len(arm.joints),
    }
    notes.append("The twin has no obstacles, housing or stand. Add yours as [[fixtures]] before you run other poses.")
    return {key: _plain(value) for key, value in settings.items() if value is not None}, arm, notes
