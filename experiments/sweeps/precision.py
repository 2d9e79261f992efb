"""How many trials make a point's intervals narrow enough."""

from collections.abc import Iterable

import numpy as np

from experiments.sweeps.summary import Row
from experiments.trials.statistics import EXACT

_RELATIVE = ("translation_rms_mm", "rotation_rms_deg", "task_rms_mm", "task_p95_mm", "shape_rms_mm", "region_rms_mm")
# A first guess from few trials can be far too high, so a round is at most this many times the last.
_MOST_GROWTH = 4.0


def widest(rows: Iterable[Row]) -> float:
    """The largest half-width: as a share of each error, and for the coverage as it is."""
    widths = [0.0]
    for row in rows:
        for column, figure in row.figures.items():
            if figure.value > EXACT and column in (*_RELATIVE, "coverage95"):
                half = (figure.high - figure.low) / 2 / (figure.value if column in _RELATIVE else 1.0)
                widths.append(half if np.isfinite(half) else np.inf)
    return max(widths)


def trials_needed(done: int, width: float, precision: float) -> int:
    return int(np.ceil(done * min(1.1 * (width / precision) ** 2, _MOST_GROWTH)))
