"""Numbers and keys as people read them, the same in the terminal and in reports."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from solvers.messages import number as number
from solvers.results.entries import Distance, Extrapolation, FittedLens, JointRange, SensorError

_UNITS = {
    "_mm_per_m": "mm/m",
    "_mm": "mm",
    "_mrad": "mrad",
    "_deg": "°",
    "_kg": "kg",
    "_ms": "ms",
    "_px": "px",
    "_percent": "%",
    "_grey": "grey levels",
}
# Error sources whose names end so would otherwise read as the quantity itself.
_NOT_ERRORS = re.compile(
    "(length|angle|zero|mounting|position|size|ness|height|scale|shear|aiming|point|distortion|baseline|line)$"
)
# How each job counts the error of a workpiece's point.
JOB_ERRORS = {
    "locate": "in the robot's base frame",
    "datum": "in a frame that the same sensor takes from the target",
    "scan": "after the best rigid alignment",
    "guide": "by which a guided tool misses, its own calibration included",
}
# These error sources move whatever stands in the cell, which may be the sensor.
_OF_THE_FIXED_PART = ("target_position_mm", "target_angle_deg")


def percent(share: float) -> str:
    decimals = 1 if 0.99 < share < 1 else 0  # so that it does not read as 100 %
    return "–" if math.isnan(share) else f"{100 * share:.{decimals}f} %"


def name_and_unit(key: str) -> tuple[str, str]:
    """Split a key such as 'errors.range_noise_mm' into ('range noise', 'mm')."""
    section, _, name = key.rpartition(".")
    if (
        len(name) < 2
        or name in ("model", "seed", "size_mm", "points", "accuracy_mm", "origin_mm")
        or key == "robot.repeatability_mm"
    ):
        name = f"{section.rpartition('.')[2]} {name}".strip()
    if key == "job.kind":
        name = "job"
    if name in _OF_THE_FIXED_PART:
        name = name.replace("target", "fixed part's")
    suffix = next((suffix for suffix in _UNITS if suffix in name), "")
    words = name.replace(suffix, "").replace("_", " ")
    if section == "errors" and _NOT_ERRORS.search(words):
        words += " error"
    return words, _UNITS.get(suffix, "")


def label(key: str) -> str:
    name, unit = name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def plain(value: Any) -> str:
    if isinstance(value, str):
        return Path(value).name
    return f"{value:g}" if isinstance(value, int | float) else str(value)


def with_unit(key: str, value: Any) -> str:
    unit = name_and_unit(key)[1]
    return f"{plain(value)}{'' if unit in ('', '°') else ' '}{unit}"


def settings_phrase(values: dict[str, Any]) -> str:
    """Phrase scene settings as '16 poses and tilt 35°'."""

    def phrase(key: str, value: Any) -> str:
        name, unit = name_and_unit(key)
        is_count = isinstance(value, int) and not unit and name.endswith("s")
        return f"{value} {name}" if is_count else f"{name} {with_unit(key, value)}"

    return " and ".join(phrase(key, value) for key, value in values.items())


def for_the_job(kind: str) -> str:
    """What follows a task error in a sentence, unless the job is the usual one."""
    return "" if kind == "locate" else f" for the job {kind}"


def from_the_drawing(distance: Distance) -> str:
    """Say how far an estimate is from its nominal value."""
    parts = [(distance.translation_mm, " mm"), (distance.rotation_deg, "°")]
    sizes = " and ".join(f"{number(size)}{unit}" for size, unit in parts if size is not None)
    return f"It is {sizes} from its nominal value." if sizes else "No determined part has a nominal value to compare."


def joint_range(measured: JointRange) -> str:
    return f"{measured.lowest:z.0f} to {measured.highest:z.0f}{'°' if measured.unit == 'deg' else ' mm'}"


def beyond_the_ranges(extrapolation: Extrapolation) -> str:
    """Say what error to expect outside the measured joint ranges."""
    region_mm, workspace = extrapolation.holdout_region_rms_mm, number(extrapolation.workspace_rms_mm)
    near = (
        "There are too few poses to hold out a whole region."
        if region_mm is None
        else f"With whole regions held out it is {number(region_mm)} mm: expect that just beyond the measured ranges."
    )
    return f"{near} Over the whole workspace, the fit's uncertainty allows for about {workspace} mm."


def lens_rows(lens: FittedLens) -> list[list[str]]:
    """Each term's name, value, σ and stated value."""
    return [
        [term.name, f"{term.value:z.6g}", number(term.std) if term.std else "held", f"{term.stated:z.6g}"]
        for term in [*lens.terms, lens.square_mm]
    ]


def with_the_lens(lens: FittedLens) -> str:
    """Say which lens the answer goes with, and where that lens holds."""
    if lens.is_kept:
        return "The answer goes with the lens as it was stated."
    return (
        "The answer now goes with this lens, so use the table below wherever you use the answer. "
        f"The corners fit it to {lens.residual_rms_px:.2f} px. They reach {lens.reach_percent:.0f} % of the way from "
        "the image's centre to its corner, and the distortion is not known farther out."
    )


def corrected_profiles(errors: Sequence[SensorError]) -> str:
    """Say how to take a profiler's fitted errors out of its points."""
    of = {error.name: error.value / 1000 for error in errors}
    x_scale, z_scale, shear = (of.get(name, 0.0) for name in ("scale_x_mm_per_m", "scale_z_mm_per_m", "shear_mrad"))
    return (
        f"The answer holds for corrected profiles: z' = z / {1 + z_scale:.6f}, "
        f"and x' = (x {'+' if shear < 0 else '-'} {abs(shear):.6f} z') / {1 + x_scale:.6f}."
    )
