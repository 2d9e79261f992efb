"""Observability of a result: its undetermined and weak directions, what would determine them, and prior knowledge."""

from dataclasses import replace
from typing import Literal

import numpy as np

from solvers.arrays import Floats, norm, outer
from solvers.fitting.diagnostics import Diagnostic
from solvers.fitting.estimates import Estimates
from solvers.fitting.parameters import Measurand
from solvers.geometry.conventions import STEP_FILE_SCALE
from solvers.geometry.transforms import from_xyz_rpy, retract
from solvers.recordings.recording import Drawing, Known
from solvers.results.entries import Deviations, Distance, OpenDirection

_WEAK_MM, _WEAK_DEG = 2.0, 1.0
_STILL_DEG, _LITTLE_DEG, _MODEST_DEG = 0.3, 2.0, 7.0
_KNOWN_KEYS = np.array(["x_mm", "y_mm", "z_mm"])
# A known coordinate closes a direction only if this much of that direction lies along its axis.
_LEAST_KNOWN_SHARE = 0.2
# What is left of a closed direction is rounding, and would be printed as a deviation.
_ROUNDING = 1e-9
_MORE_TILT = "Add poses that turn the flange by 20° or more about an axis across it."
_MORE_SPREAD = "Add poses that see the target farther from that axis: left and right, near and far."
_LONGER_AXIS = "Measure the second point farther from the tip, and from more poses."
_SECOND_ANSWER = (
    "A second, distant answer fits as well: the measurements are too few, or too alike in the sensor's frame. "
    "Add poses that see the target left and right, near and far, and in other parts."
)


def in_file_units(covariance: Floats) -> Floats:
    """A pose's covariance (6, 6) in mm and degrees, from one in mm and radians."""
    return covariance * outer(STEP_FILE_SCALE, STEP_FILE_SCALE)


def axis_name(direction: Floats | list[float], frame: str) -> str:
    """A direction in words: "the flange's y axis", or the vector itself if it is over 15° from every axis."""
    nearest = int(np.abs(direction).argmax())
    if abs(direction[nearest]) > np.cos(np.radians(15)):
        return f"the {frame}'s {'xyz'[nearest]} axis"
    return f"({', '.join(f'{value:.2f}' for value in direction)}) in the {frame}'s frame"


def describe(quantity: str, direction: Floats | list[float], frame: str) -> str:
    """A translation or a rotation in words, such as "rotation about the sensor's z axis"."""
    return f"{quantity} {'along' if quantity == 'translation' else 'about'} {axis_name(direction, frame)}"


def _signed(direction: Floats) -> Floats:
    return np.asarray(direction * np.sign(direction[np.abs(direction).argmax()]))


def _quantities(
    measurand: Measurand, blocks: Floats
) -> list[tuple[Literal["translation", "rotation"], str, Floats, str]]:
    """The translation and the rotation, each with its frame, its part of `blocks` (6, 6), and how to improve it."""
    mend_rotation = _MORE_SPREAD if measurand.turns == 3 else _LONGER_AXIS
    return [
        ("translation", measurand.parent, blocks[:3, :3], _MORE_TILT),
        ("rotation", measurand.own, blocks[3:, 3:], mend_rotation),
    ]


def undetermined_directions(
    measurand: Measurand, unobservable: Floats, ambiguous: bool, mend_translation: str | None = None
) -> list[OpenDirection]:
    """The directions that the projector `unobservable` (6, 6) spans, each with advice on how to determine it."""
    entries = []
    for quantity, frame, projector, advice in _quantities(measurand, unobservable):
        if quantity == "translation":
            most_open_first = _KNOWN_KEYS[np.argsort(-np.diag(projector))]
            keys = " and ".join(sorted(most_open_first[: round(np.trace(projector))]))
            advice = f"{mend_translation or advice} Or measure that offset, and give {keys} under [known]."
        values, vectors = np.linalg.eigh(projector)
        for direction in np.eye(3) if values.min() > 0.5 else vectors.T[values > 0.5]:
            rounded = (np.round(_signed(direction), 9) + 0.0).tolist()
            entries.append(OpenDirection(quantity, rounded, frame, _SECOND_ANSWER if ambiguous else advice))
    return entries


def deviations(measurand: Measurand, covariance: Floats, unobservable: Floats) -> Deviations:
    """The standard deviation on each axis, or None where a metre along an unobservable direction would exceed it."""
    sigma = np.sqrt(np.maximum(np.diag(in_file_units(covariance)), 0))
    leak = np.sqrt(np.maximum(np.diag(unobservable), 0)) * np.repeat([1000.0, 180.0], 3)
    values = [None if off > max(value, 1e-3) else float(value) for value, off in zip(sigma, leak, strict=True)]
    return Deviations(values[:3], values[3 : 3 + measurand.turns])


def weak_directions(measurand: Measurand, covariance: Floats, mend: str | None = None) -> list[Diagnostic]:
    """A warning for the least certain translation and rotation, if large. `mend` replaces the usual advice."""
    diagnostics = []
    for quantity, frame, block, advice in _quantities(measurand, in_file_units(covariance)):
        limit, unit = (_WEAK_MM, " mm") if quantity == "translation" else (_WEAK_DEG, "°")
        values, vectors = np.linalg.eigh(block)
        if values[-1] > limit**2:
            what = describe(quantity, _signed(vectors[:, -1]), frame)
            text = f"The {what} is weak: ±{values[-1] ** 0.5:.1f}{unit} (1σ). {mend or advice}"
            diagnostics.append(Diagnostic(text, is_severe=False))
    return diagnostics


def lack_of_motion(R_base_flange: Floats, least_poses: int, *, is_weak: bool) -> str | None:
    """What the flange's orientations (k, 3, 3) lack, if anything. More tilt is asked for if the result `is_weak`."""
    mean = R_base_flange.mean(0)
    steadiness, axes = np.linalg.eigh(mean.T @ mean)
    most_deg, _, least_deg = np.degrees(np.sqrt(np.maximum(1 - steadiness, 0)))
    axis = axis_name(_signed(axes[:, -1]), "flange")
    if most_deg < _STILL_DEG:
        return "The flange does not turn at all, as on a gantry."
    if least_deg < _STILL_DEG:
        return f"All turns are about {axis} alone, as on a SCARA."
    if least_deg < (_MODEST_DEG if is_weak else _LITTLE_DEG):
        return f"The flange has too little tilt: {axis} leans by only {least_deg:.1f}° RMS."
    if len(R_base_flange) < least_poses + 3:
        return f"{len(R_base_flange)} poses are too few to check each other. Record {3 * least_poses} or more."
    return None


def with_known_coordinates(known: Known, estimates: Estimates) -> tuple[Estimates, list[Diagnostic]]:
    """Slide one trial's answer along its unobservable translations until the coordinates under [known] hold.

    Nothing else moves. Their tolerance enters the covariance, and a diagnostic says whether they were used.
    """
    values = np.array([known.x_mm, known.y_mm, known.z_mm], dtype=float)
    is_given = np.isfinite(values)
    if not is_given.any():
        return estimates, []
    names = ", ".join(_KNOWN_KEYS[is_given])
    rows = np.eye(6)[:3][is_given]
    T, unobservable = estimates.fitted.pose_of(estimates.measurand), estimates.unobservable[0]
    U, shares, Vt = np.linalg.svd(rows @ unobservable, full_matrices=False)
    closes = shares > _LEAST_KNOWN_SHARE
    if estimates.ambiguous[0] or unobservable[3:].any() or not closes.any():
        text = f"[known] {names} closes no open direction, and was not used."
        if not unobservable.any():
            text += f" The data give {', '.join(f'{value:.3f}' for value in T[0, :3, 3][is_given])} mm."
        return estimates, [Diagnostic(text, is_severe=False)]
    gain = Vt[closes].T / shares[closes] @ U[:, closes].T
    T = retract(T, gain @ (values[is_given] - T[0, :3, 3][is_given]))
    if estimates.measurand.is_fixed:
        fitted = replace(estimates.fitted, target=np.hstack([T.reshape(1, 16), estimates.fitted.target[:, 16:]]))
    else:
        fitted = replace(estimates.fitted, T_flange_mounted=T)
    kept, left = np.eye(6) - gain @ rows, unobservable - Vt[closes].T @ Vt[closes]
    kept, left = (np.where(np.abs(each) > _ROUNDING, each, 0.0) for each in (kept, left))
    closed = replace(
        estimates,
        fitted=fitted,
        unobservable=left[None],
        covariance=kept @ estimates.covariance @ kept.T + known.tolerance_mm**2 * gain @ gain.T,
        arm_covariance=kept @ estimates.arm_covariance @ kept.T,
    )
    text = f"The motion left a direction open; [known] {names} closed it, and is not checked."
    return closed, [Diagnostic(text, is_severe=False)]


def from_drawing(drawing: Drawing, estimates: Estimates) -> Distance:
    """How far one trial's answer is from the nominal pose under [drawing], over the observable directions."""
    gap = estimates.gap_to(from_xyz_rpy(drawing.xyz_mm, np.radians(drawing.rpy_deg or (0, 0, 0)))[None])[0]
    shifts, turns = np.diag(estimates.measurand.asked - estimates.unobservable[0]).reshape(2, 3).sum(-1) > 0.5
    return Distance(
        float(norm(gap[:3])) if shifts else None,
        float(np.degrees(norm(gap[3:]))) if turns and drawing.rpy_deg else None,
    )
