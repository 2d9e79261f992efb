"""A chunk of trials, from draws to scores. This is all that a worker runs."""

from collections.abc import Sequence

import numpy as np

from experiments.scoring import Scores, score
from scenes.cell import Cell
from scenes.truth import Truth
from solvers.handeye.evidence import Evidence
from solvers.methods.registry import TASKS, Method

_VALUES_PER_CHUNK = 2_600_000
_MOST_TRIALS_PER_CHUNK = 100


def chunks(cell: Cell, trials: int) -> list[range]:
    """Set by the scene alone, so that results cannot depend on the number of workers."""
    size = int(np.clip(_VALUES_PER_CHUNK // cell.values_per_trial, 1, _MOST_TRIALS_PER_CHUNK))
    return [range(start, min(start + size, trials)) for start in range(0, trials, size)]


def _solve_and_score(method: Method, evidence: Evidence, truth: Truth) -> Scores:
    """A numerical breakdown fails the trial that caused it, not its whole chunk."""
    try:
        return score(method.solve(evidence), truth, evidence.expected & ~evidence.seen)
    except np.linalg.LinAlgError as error:
        half = len(evidence.seen) // 2
        if not half:
            return Scores.all_failed(f"numerical breakdown: {error}", truth)
        return Scores.join(
            [_solve_and_score(method, evidence[rows], truth[rows]) for rows in (slice(half), slice(half, None))]
        )


def run_chunk(cell: Cell, methods: Sequence[str], seed: int, trials: range) -> dict[str, Scores]:
    """Every method meets the same recordings."""
    recording, truth = cell.simulate(seed, trials)
    task = TASKS[recording.task]
    evidence = task.extract(recording)
    return {name: _solve_and_score(task.method(name), evidence, truth) for name in methods}
