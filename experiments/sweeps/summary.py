"""A row of summary.csv: one method at one point."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.trials import statistics
from experiments.trials.bound import Bound
from experiments.trials.scoring import Scores
from experiments.trials.statistics import Figure


@dataclass(frozen=True)
class Row:
    """`figures` are over the trials that gave an answer; `failures` counts the others by reason."""

    point: int
    values: dict[str, Any]
    method: str
    trials: int
    failures: Counter[str]
    undetermined: int
    figures: dict[str, Figure]

    @property
    def failed(self) -> int:
        return self.failures.total()

    def cells(self) -> dict[str, Any]:
        """By column, in the file's order; None where there is no figure."""
        cells = {
            **self.values,
            "method": self.method,
            "trials": self.trials,
            "failed": self.failed,
            "undetermined": self.undetermined,
        }
        cells |= {name: figure.value for name, figure in self.figures.items()}
        for name, figure in self.figures.items():
            cells |= {f"{name}_low": figure.low, f"{name}_high": figure.high}
        return {name: None if isinstance(cell, float) and np.isnan(cell) else cell for name, cell in cells.items()}


def summarise(point: int, values: dict[str, Any], method: str, scores: Scores, bound: Bound) -> Row:
    answered, errors_mm = scores.failure == "", scores.task_errors_mm
    figures = {
        "translation_rms_mm": statistics.rms(scores.translation_mm),
        "rotation_rms_deg": statistics.rms(scores.rotation_deg),
        "task_rms_mm": statistics.rms(
            np.sqrt(np.einsum("ts,ts->t", errors_mm, errors_mm, dtype=float) / errors_mm.shape[1])
        ),
        "task_p95_mm": statistics.quantile(errors_mm, 0.95),
        "shape_rms_mm": statistics.rms(scores.shape_mm),
        "bound_mm": bound.of("translation_rms_mm"),
        "coverage95": statistics.share(scores.covered[np.isfinite(scores.covered)] > 0),
        "bound_deg": bound.of("rotation_rms_deg"),
        "stated_translation_mm": statistics.rms(scores.stated_translation_mm),
        "region_rms_mm": statistics.rms(scores.region_mm),
        "poses_dropped": statistics.mean(1.0 * scores.poses_dropped[answered]),
        "failed_share": statistics.share(~answered),
        "undetermined_share": statistics.share(scores.undetermined),
    }
    return Row(
        point,
        values,
        method,
        len(answered),
        Counter(scores.failure[~answered]),
        int(scores.undetermined.sum()),
        figures,
    )
