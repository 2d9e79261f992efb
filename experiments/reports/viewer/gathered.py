"""The 3-D view of a calibration: the measurements of all poses, gathered in the frame in which their target rests."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from experiments.reports.viewer.content import MOST_POSES, Focus, Pose, View, evenly, plain
from experiments.reports.viewer.meshes import as_parts
from experiments.reports.viewer.readings import Readings, readings_of
from experiments.wording import number
from sim.solids import TARGET_COLOUR, Solid, ball, block, rod
from solvers.arrays import Floats, Ints, is_whole, norm, unit
from solvers.fitting.distortion import corrected_points
from solvers.geometry.transforms import apply, frame_with_z, invert, transform
from solvers.messages import InputError
from solvers.recordings.recording import Recording
from solvers.results.lens import with_lens_of
from solvers.results.result import Result
from solvers.results.solve import with_images_read

# Images have to be searched again, which is slow.
_MOST_IMAGES = 24
_OPACITIES = {"sphere": 0.25, "box": 0.15, "cylinder": 0.7}
_LEAST_RADIUS_MM = 0.01
_BULK_MEDIANS = 3.0


def _shown_rows(result: Result, recording: Recording) -> Ints:
    """Evenly spread poses, of which up to half are kept for the outliers, and the pose of any cloud."""
    most, ids = MOST_POSES if recording.images is None else _MOST_IMAGES, np.array(recording.ids)
    is_outlier = np.isin(ids, result.outliers)
    outliers, others = np.flatnonzero(is_outlier), np.flatnonzero(~is_outlier)
    outliers = outliers[evenly(len(outliers), max(most // 2, most - len(others)))]
    of_cloud = np.flatnonzero(ids == recording.cloud.id) if recording.cloud else others[:0]
    return np.unique(np.concatenate([outliers, others[evenly(len(others), most - len(outliers))], of_cloud]))


def _sensor_poses(result: Result, T_base_flange: Floats) -> tuple[Floats, str] | None:
    """The pose (poses, 4, 4) of the sensor or the tool's tip in the frame in which the target rests, and its name."""
    estimate = result.estimate
    if "T_base_sensor" in estimate:
        return invert(T_base_flange) @ estimate["T_base_sensor"], "flange"
    if "T_flange_sensor" in estimate:
        return T_base_flange @ estimate["T_flange_sensor"], "base"
    if result.task == "tcp-touch" and "p_flange_tool" in estimate:
        return T_base_flange @ transform(t=estimate["p_flange_tool"]), "base"
    return None


def _flat(point: Floats, vector: Floats, is_plane: bool, points: Floats) -> Solid:
    """A piece of a fitted plane or edge, as large as the measured `points` (k, 3) that lie nearest to it."""
    T = transform(frame_with_z(vector), point)
    own = apply(invert(T), points)
    if is_plane:
        near = own[np.abs(own[:, 2]) <= np.quantile(np.abs(own[:, 2]), 0.5), :2]
        return block("plane", np.append(near.min(0) - 5, -0.01), np.append(near.max(0) + 5, 0.01)).placed(T)
    distances = norm(own[:, :2])
    along = own[distances <= np.quantile(distances, 0.05) + 2, 2]
    return rod("edge", point + (along.min() - 5) * vector, point + (along.max() + 5) * vector, 1.0)


def _target(result: Result, recording: Recording, frame: str, points: Floats, labels: NDArray[np.str_]) -> list[Solid]:
    """The fitted spheres, planes, edges or board. `labels` (k,) names the feature of each of the `points` (k, 3)."""
    facts, solids = recording.target, []
    named = {name: value for name, value in result.estimate.items() if np.isfinite(value).all()}
    for name, value in named.items():
        kind, parent, feature = name.split("_", 2)
        if parent != frame:
            continue
        if kind in ("normal", "direction") and f"p_{frame}_{feature}" in named and feature != "tool":
            is_own = np.char.endswith(feature, labels)
            own = points[is_own] if is_own.any() else points
            solids.append(_flat(named[f"p_{frame}_{feature}"], value, kind == "normal", own))
        elif kind == "p" and feature.startswith(("target", "sphere")) and facts.radius_mm:
            solids.append(ball("sphere", value, facts.radius_mm))
        elif kind == "T" and feature == "target" and recording.corners is not None:
            centre_mm, half_mm = facts.board.centre_mm, np.append(facts.board.half_size_mm, 0.01)
            solids.append(block("board", centre_mm - half_mm, centre_mm + half_mm).placed(value))
    return [replace(solid, colour=TARGET_COLOUR) for solid in solids]


def _fitted_point(result: Result, frame: str, radius_mm: float) -> list[Solid]:
    """A small ball at a target that is one point: a mark, a tip or a reflector."""
    points = (result.estimate.get(f"p_{frame}_{name}") for name in ("target", "tool"))
    return [ball("point", p, radius_mm, TARGET_COLOUR) for p in points if p is not None and is_whole(p)]


def _foci(solids: list[Solid], points: Floats, origins: Floats, noun: str) -> list[Focus]:
    """One on the target, or else on the bulk of the `points`, and one that has the sensor's `origins` too."""
    # A stray pose must not draw the view away from the others.
    middle = np.median(points, axis=0)
    reach_mm = _BULK_MEDIANS * np.median(norm(points - middle))
    bulk = np.clip(np.quantile(points, [0.02, 0.98], axis=0), middle - reach_mm, middle + reach_mm)
    near = np.vstack([solid.bounds_mm for solid in solids] or [bulk])
    outwards = unit(origins.mean(0) - near.mean(0))
    side = unit(outwards + np.array([0.5, -0.7, 0.35]))
    close = Focus.on("Target", near, side, _LEAST_RADIUS_MM)
    close = close.model_copy(update={"radius": close.radius * (1.1 if solids else 1.5)})
    return [close, Focus.on(f"The {noun}'s poses", np.vstack([near, origins]), side, 2 * close.radius)]


def _caption(result: Result, recording: Recording, frame: str, count: int, *, has_target: bool) -> str:
    text = f"Each pose's measurement is placed in the {frame}'s frame by this calibration, so all should meet"
    text += " on the fitted target, which is blue." if has_target else "."
    if recording.target_poses is not None:
        text += " A pose of the target is an L of dots, whose long leg is its x axis."
    if len(recording.ids) < count:
        text += f" It shows {len(recording.ids)} of the {count} poses."
    text += " The pose that you are at is magenta, with the axes of its sensor or tool."
    if result.outliers:
        text += " Outliers are red."
    if result.task.startswith("laser"):
        text += " A profile also holds whatever else the laser hit."
    if result.status == "suspect":
        text += " The result is suspect, and this is the recording as it was read."
    if result.undetermined:
        text += " Along an undetermined direction they meet whatever the answer is, so this proves nothing there."
    return text


def _label(result: Result, name: str, residual_mm: float | None) -> str:
    residual = "" if residual_mm is None else f", {number(residual_mm)} mm off"
    return f"id {name[:40]}{residual}{', dropped' if name in result.outliers else ''}"


def _read(result: Result, recording: Recording, rows: Ints) -> tuple[Recording, Readings]:
    """The recording of these rows and its readings, with all that the result corrects of the arm and the sensor."""
    calibration = result.calibration
    if calibration.arm is not None:  # before any pose is left out, since backlash depends on their order
        recording = calibration.with_arm_corrected(recording)[0]
    recording = with_lens_of(result.lens, with_images_read(recording.at_poses(rows)))
    readings = readings_of(recording)
    p_sensor = corrected_points(readings.p_sensor[None], calibration.correction)[0]
    if recording.task == "tcp-touch" and recording.features:  # some poses touch with another point of the tool
        p_sensor = np.where(np.equal(recording.features, "tip")[:, None, None], p_sensor, np.nan)
    return recording, replace(readings, p_sensor=p_sensor)


def gathered_view(result: Result, recording: Recording) -> View | None:
    """The view of a result with its recording of one trial, or None if the result cannot place the measurements."""
    rows, count = _shown_rows(result, recording), len(recording.ids)
    try:
        with np.errstate(all="ignore"):  # a misread recording can be any nonsense
            recording, readings = _read(result, recording, rows)
    except (InputError, ValueError):  # the result must not be lost for want of a picture
        return None
    placed = _sensor_poses(result, recording.arm.T_base_flange[0])
    if placed is None or not np.isfinite(placed[0]).all():
        return None
    T_frame_sensor, frame = placed
    is_seen = is_whole(readings.p_sensor)
    if not is_seen.any():
        return None
    points = apply(T_frame_sensor[:, None], readings.p_sensor)[is_seen]
    labels = np.array(recording.features or [""] * len(rows))[np.nonzero(is_seen)[0]]
    solids = _target(result, recording, frame, points, labels)
    # The page has single precision, so its origin is put among the points.
    T_view_frame = transform(t=-np.median(points, axis=0))
    solids = [solid.placed(T_view_frame) for solid in solids]
    T_view_sensor, noun = T_view_frame @ T_frame_sensor, "tool" if recording.task == "tcp-touch" else "sensor"
    residuals_mm = {pose.id: pose.residual_mm for pose in result.poses}
    poses = [
        Pose(
            label=_label(result, name, residuals_mm.get(name)),
            frame=plain(T_view_sensor[row]),
            value=residuals_mm.get(name),
            is_outlier=name in result.outliers,
            **readings.fields(row, T_view_sensor[row]),
        )
        for row, name in enumerate(recording.ids)
    ]
    foci = _foci(solids, apply(T_view_frame, points), T_view_sensor[:, :3, 3], noun)
    has_target = bool(solids)
    solids = solids or [solid.placed(T_view_frame) for solid in _fitted_point(result, frame, foci[0].radius / 16)]
    return View(
        name=result.task,
        caption=_caption(result, recording, frame, count, has_target=has_target),
        parts=as_parts([(solid, {"opacity": _OPACITIES[solid.shape]}) for solid in solids]),
        poses=poses,
        foci=foci,
        inset=readings.inset,
        first_pose=int(is_seen.any(1).argmax()),
        scale_title="Residual of the pose (mm)",
        shows_all=True,
    )
