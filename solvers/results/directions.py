"""Undetermined and weak directions, in words."""

from typing import Literal

import numpy as np

from solvers.arrays import Floats, outer
from solvers.results.result import Deviations, Doubt, OpenDirection

_TO_DEGREES = np.repeat([1.0, 180 / np.pi], 3)
_WEAK_MM, _WEAK_DEG = 2.0, 1.0
_MORE_TILT = "Add poses that turn the flange by 20° or more about an axis across it."
_MORE_SPREAD = "Add poses that see the target farther from that axis: left and right, near and far."
_MIRROR = (
    "A second, mirrored answer fits as well, because the sightings are too alike in the sensor's frame. "
    "Add poses that see the target left and right, near and far; on a sphere, cut it at other depths too."
)


def in_file_units(covariance: Floats) -> Floats:
    return covariance * outer(_TO_DEGREES, _TO_DEGREES)


def axis_name(direction: Floats | list[float], frame: str) -> str:
    """'the flange's y axis', or the vector itself when it is more than 15° from every axis."""
    nearest = int(np.abs(direction).argmax())
    if abs(direction[nearest]) > np.cos(np.radians(15)):
        return f"the {frame}'s {'xyz'[nearest]} axis"
    return f"({', '.join(f'{value:.2f}' for value in direction)}) in the {frame}'s frame"


def describe(quantity: str, direction: Floats | list[float], frame: str) -> str:
    return f"{quantity} {'along' if quantity == 'translation' else 'about'} {axis_name(direction, frame)}"


def _signed(direction: Floats) -> Floats:
    signed: Floats = direction * np.sign(direction[np.abs(direction).argmax()])
    return signed


def name_open(opened: Floats, ambiguous: bool, mend_translation: str | None = None) -> list[OpenDirection]:
    """From one trial's (6, 6) projector."""
    parts: list[tuple[Literal["translation", "rotation"], Literal["flange", "sensor"], Floats, str]] = [
        (
            "translation",
            "flange",
            opened[:3, :3],
            f"{mend_translation or _MORE_TILT} Or take that offset from the drawing.",
        ),
        ("rotation", "sensor", opened[3:, 3:], _MORE_SPREAD),
    ]
    entries = []
    for quantity, frame, projector, advice in parts:
        values, vectors = np.linalg.eigh(projector)
        for direction in np.eye(3) if values.min() > 0.5 else vectors.T[values > 0.5]:
            rounded = (np.round(_signed(direction), 9) + 0.0).tolist()
            entries.append(OpenDirection(quantity, rounded, frame, _MIRROR if ambiguous else advice))
    return entries


def deviations(covariance: Floats, opened: Floats) -> Deviations:
    """An axis counts as undetermined once a metre along an open direction would exceed its deviation."""
    sigma = np.sqrt(np.maximum(np.diag(in_file_units(covariance)), 0))
    leak = np.sqrt(np.maximum(np.diag(opened), 0)) * np.repeat([1000.0, 180.0], 3)
    values = [None if off > max(value, 1e-3) else float(value) for value, off in zip(sigma, leak, strict=True)]
    return Deviations(values[:3], values[3:])


def weak_directions(covariance: Floats) -> list[Doubt]:
    covariance, doubts = in_file_units(covariance), []
    for quantity, frame, block, limit, unit, advice in [
        ("translation", "flange", covariance[:3, :3], _WEAK_MM, " mm", _MORE_TILT),
        ("rotation", "sensor", covariance[3:, 3:], _WEAK_DEG, "°", _MORE_SPREAD),
    ]:
        values, vectors = np.linalg.eigh(block)
        if values[-1] > limit**2:
            what = describe(quantity, _signed(vectors[:, -1]), frame)
            doubts.append(Doubt(f"The {what} is weak: ±{values[-1] ** 0.5:.1f}{unit} (1σ). {advice}", is_grave=False))
    return doubts
