"""The error and the warning for bad input, and phrases for their messages."""

import math
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The error for a file, flag or value that cannot be used. Its message names the place, the cause and the fix."""


class InputWarning(UserWarning):
    """The warning for input that was used, but not quite as given."""


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> str:
    """A sentence that rejects `name`, offers the nearest valid one and lists them all if they are few."""
    names = list(valid)
    by_lower_case = {valid_name.lower(): valid_name for valid_name in names}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    text = f"unknown {kind} '{name}'."
    if nearest:
        text += f" Did you mean '{by_lower_case[nearest[0]]}'?"
    if names and (len(names) <= 12 or not nearest):
        text += f" Valid: {', '.join(names)}."
    return text


def listed(items: Iterable[str], most: int = 8) -> str:
    """The items as 'a, b, c', with a count in place of those after the first `most`."""
    names = list(items)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def shortened(text: str, most: int = 40) -> str:
    """The text on one line, cut off after `most` characters."""
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[:most]}…"


def number(value: float | None, digits: int = 2) -> str:
    """Format a value to `digits` significant digits, or as a dash if there is none."""
    if value is None or math.isnan(value):
        return "–"
    if value == 0 or abs(value) < 1e-4:
        return f"{value:.0e}" if value else "0"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"
