"""Hypotheses that the target's stated size is wrong: a sphere's radius, or a board's squares or their number."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from solvers.arrays import Floats
from solvers.cameras.board import TAGS
from solvers.diagnosis.hypotheses import Hypothesis, HypothesisFit
from solvers.diagnosis.mistakes import Change, line_to_change
from solvers.geometry.transforms import transform
from solvers.messages import InputError
from solvers.methods.camera.checks import best_scale, lens_fits_as_well
from solvers.methods.camera.poses import BoardPoses
from solvers.methods.registry import TASKS
from solvers.methods.sphere import SphereCuts, fitted_radius_mm
from solvers.methods.spheres import SphereSetCuts
from solvers.methods.tracker.survey import Survey
from solvers.recordings.recording import MOST_SPHERES, Recording

# A sphere is only found if it is looked for at about its size.
_SEARCH_FACTORS = (1.0, 2.0, 0.5, 1.25, 0.8, 1.6, 0.63, 4.0, 0.25, 25.4, 1000.0)
_LEAST_SHARE = 0.015


def _with_target(recording: Recording, **facts: object) -> Recording:
    return replace(recording, target=recording.target.model_copy(update=facts))


def _measured_radius_mm(recording: Recording, given: HypothesisFit | None, stated_mm: float) -> float | None:
    for factor in _SEARCH_FACTORS:
        with suppress(InputError):
            tried = _with_target(recording, radius_mm=factor * stated_mm)
            measurements = given.measurements if given and factor == 1 else TASKS[recording.task].extract(tried)
            if isinstance(measurements, SphereCuts) and measurements.seen.mean() > 0.7:
                return fitted_radius_mm(measurements)[0]
            if isinstance(measurements, Survey) and measurements.seen.any():
                return float(measurements.ball_radius_mm()[0])
    return None


def _other_radius(recording: Recording, given: HypothesisFit | None, stated_mm: float) -> list[Hypothesis]:
    radius_mm = _measured_radius_mm(recording, given, stated_mm)
    if radius_mm is None or not radius_mm > 0 or abs(radius_mm / stated_mm - 1) < _LEAST_SHARE:
        return []
    cause = f"the sphere's radius is about {radius_mm:.3g} mm, not {stated_mm:g}"
    cause += ", which would be its diameter" if abs(2 * radius_mm / stated_mm - 1) < 0.05 else ""
    mend = line_to_change(recording.origin, "target", f"radius_mm = {radius_mm:.3g}")
    mend += " Take the exact figure from its certificate."
    if 0.9 < radius_mm / stated_mm < 1:
        mend += (
            f" If that says {stated_mm:g}, the sphere may be shiny and read small: give it as read, or use a matt one."
        )
    return [Hypothesis((Change("radius", cause, mend),), _with_target(recording, radius_mm=radius_mm))]


def _other_squares(recording: Recording, poses: BoardPoses) -> list[Hypothesis]:
    scale, T = best_scale(poses), recording.target_poses
    if abs(scale - 1) < _LEAST_SHARE or lens_fits_as_well(poses, scale):
        return []
    if T is not None:
        cause = f"the board's squares are {scale:.3g} times as large as was assumed for [target_poses]"
        mend = "Measure the squares, and work out the board's poses again."
        changed = replace(recording, target_poses=transform(T[..., :3, :3], scale * T[..., :3, 3]))
    else:
        stated_mm = recording.target.board.square_mm
        size = "the tag's side is" if recording.target.board.is_tag else "the board's squares are"
        size = "the circles' spacing is" if recording.target.kind == "circles" else size
        cause = f"{size} about {scale * stated_mm:.3g} mm, not {stated_mm:g}"
        key = "marker_mm" if recording.target.kind in TAGS else "square_mm"
        key = key if recording.origin.layer.holds(["target", key]) else "square_mm"
        mend = line_to_change(recording.origin, "target", f"{key} = {scale * stated_mm:.3g}")
        mend += " Measure the exact figure on the board."
        changed = _with_target(recording, square_mm=scale * stated_mm, marker_mm=None)
    return [Hypothesis((Change("square-size", cause, mend),), changed)]


def more_spheres(recording: Recording) -> list[Hypothesis]:
    """The hypothesis that the profiles show more spheres than the recording says, if they seem to."""
    if recording.task != "laser-sphere" or recording.target.centres_mm or recording.features:
        return []
    with suppress(ValueError):
        cuts = TASKS[recording.task].extract(_with_target(recording, spheres=MOST_SPHERES)).eye_in_hand
        assert isinstance(cuts, SphereSetCuts)
        count = int((np.bincount(cuts.which[0, cuts.seen[0]]) > 2).sum())
        if count > recording.target.sphere_count:
            mend = line_to_change(recording.origin, "target", f"spheres = {count}")
            change = Change("spheres", f"the profiles show {count} spheres", f"{mend} Or give their centres_mm.")
            return [Hypothesis((change,), _with_target(recording, spheres=count))]
    return []


def other_sizes(recording: Recording, given: HypothesisFit | None) -> list[Hypothesis]:
    """The hypothesis that the target has the size that the data show, unless that is the stated one."""
    if given is not None and isinstance(given.measurements, BoardPoses):
        return _other_squares(recording, given.measurements) if given.used.sum() > 4 else []
    has_sphere = recording.task in ("laser-sphere", "laser-tracker")
    return _other_radius(recording, given, recording.target.radius_mm or 0.0) if has_sphere else []


def refuse_counted_squares(recording: Recording, corners: Floats) -> None:
    """Raise InputError if the images show another board than the stated one, such as one with a corner fewer each way.
    `corners` (trials, poses, k, 4) are those that were found in the recording's images."""
    from solvers.diagnosis.boards import refuse_another_board  # OpenCV is slow to import

    refuse_another_board(recording, corners)
