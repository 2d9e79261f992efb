"""A finished sweep, in memory."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from experiments.scoring import Scores
from experiments.sweeps.design import Design
from experiments.sweeps.summary import Row, summarise
from scenes.cell import Cell


@dataclass(frozen=True)
class Run:
    """`cells` has an entry for each point, and `scores` one for each (point, method), in the order given."""

    design: Design
    cells: list[Cell]
    scores: dict[tuple[int, str], Scores]

    @cached_property
    def rows(self) -> dict[tuple[int, str], Row]:
        return {
            (point, method): summarise(point, self.design.points[point].values, method, scores)
            for (point, method), scores in self.scores.items()
        }

    @property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of summary.csv."""
        return [row.cells() for row in self.rows.values()]

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for cell in self.cells for text in cell.layout.rig.warnings))
