"""Numbers and keys as people read them, the same in the terminal and in reports."""

import math
from pathlib import Path
from typing import Any

from solvers.results.result import Distance, Extrapolation, JointRange

_UNITS = {
    "_mm_per_m": "mm/m",
    "_mm": "mm",
    "_deg": "°",
    "_kg": "kg",
    "_ms": "ms",
    "_px": "px",
    "_percent": "%",
    "_grey": "grey levels",
}
# Error sources whose names end so would otherwise read as the quantity itself.
_NOT_ERRORS = (
    "length",
    "angle",
    "zero",
    "mounting",
    "position",
    "size",
    "ness",
    "height",
    "scale",
    "aiming",
    "point",
    "distortion",
    "baseline",
    "line",
)


def number(value: float | None, digits: int = 2) -> str:
    """To `digits` significant digits; a dash for no value."""
    if value is None or math.isnan(value):
        return "–"
    if value == 0 or abs(value) < 1e-4:
        return f"{value:.0e}" if value else "0"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def percent(share: float) -> str:
    return "–" if math.isnan(share) else f"{100 * share:.{int(0.99 < share < 1)}f} %"


def name_and_unit(key: str) -> tuple[str, str]:
    """'errors.range_noise_mm' as ('range noise', 'mm')."""
    section, _, name = key.rpartition(".")
    if len(name) < 2 or name in ("model", "seed", "size_mm", "points"):
        name = f"{section.rpartition('.')[2]} {name}".strip()
    suffix = next((suffix for suffix in _UNITS if suffix in name), "")
    words = (name.replace(suffix, "") if suffix else name).replace("_", " ")
    return f"{words} error" if section == "errors" and words.endswith(_NOT_ERRORS) else words, _UNITS.get(suffix, "")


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
    """'16 poses and tilt 35°'."""

    def phrase(key: str, value: Any) -> str:
        name, unit = name_and_unit(key)
        is_count = isinstance(value, int) and not unit and name.endswith("s")
        return f"{value} {name}" if is_count else f"{name} {with_unit(key, value)}"

    return " and ".join(phrase(key, value) for key, value in values.items())


def from_the_drawing(distance: Distance) -> str:
    parts = [(distance.translation_mm, " mm"), (distance.rotation_deg, "°")]
    sizes = " and ".join(f"{number(size)}{unit}" for size, unit in parts if size is not None)
    return (
        f"It is {sizes} from the drawing." if sizes else "Nothing that is determined can be compared with the drawing."
    )


def joint_range(measured: JointRange) -> str:
    return f"{measured.lowest:z.0f} to {measured.highest:z.0f}{'°' if measured.unit == 'deg' else ' mm'}"


def beyond_the_ranges(extrapolation: Extrapolation) -> str:
    region_mm, workspace = extrapolation.holdout_region_rms_mm, number(extrapolation.workspace_rms_mm)
    near = (
        "There are too few poses to hold out a whole region."
        if region_mm is None
        else f"With whole regions held out it is {number(region_mm)} mm: expect that just beyond the measured ranges."
    )
    return f"{near} Over the whole workspace, the fit's uncertainty allows for about {workspace} mm."
