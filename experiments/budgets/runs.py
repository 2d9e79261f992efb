"""The task errors of one method in many variants of a cell."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from experiments.trials.chunks import chunks, run_chunk
from experiments.trials.methods import Methods
from experiments.trials.scoring import Scores
from experiments.trials.workers import Pool, Progress, in_order
from scenes.cell import Cell
from solvers.arrays import Floats

Key = TypeVar("Key", bound=Hashable)


def _scores(cell: Cell, method: Methods, seed: int, trials: range) -> Scores:
    (scores,) = run_chunk(cell, method, seed, trials, with_vectors=True).values()
    return scores


@dataclass(frozen=True)
class Runner:
    """`method` has one entry."""

    method: Methods
    seed: int
    pool: Pool
    progress: Progress | None

    def scores(self, cells: Mapping[Key, Cell], trials: int, stage: str, *, first: int = 0) -> dict[Key, Scores]:
        """For each cell, the scores of that many trials, numbered from `first`."""
        work = [
            (key, range(first + chunk.start, first + chunk.stop))
            for key, cell in cells.items()
            for chunk in chunks(cell, trials)
        ]
        jobs = [partial(_scores, cells[key], self.method, self.seed, chunk) for key, chunk in work]
        parts: dict[Key, list[Scores]] = {key: [] for key in cells}
        results = in_order(self.pool, jobs, [len(chunk) for _, chunk in work], stage, self.progress) if jobs else []
        for (key, _), result in zip(work, results, strict=True):
            parts[key].append(result)
        return {key: Scores.join(each) for key, each in parts.items()}

    def errors(self, cells: Mapping[Key, Cell], trials: int, stage: str) -> dict[Key, Floats]:
        """For each cell, the workpiece points' errors (trials, samples, 3) in mm; NaN where a trial failed."""
        return {key: np.asarray(each.task_vectors_mm) for key, each in self.scores(cells, trials, stage).items()}
