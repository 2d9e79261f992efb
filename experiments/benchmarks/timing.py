"""Times that can be set against each other."""

import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from solvers.arrays import Floats

_ROUNDS = 3


@dataclass(frozen=True)
class Race:
    """Times are for one trial. Errors are RMS, of what `measure` says; None where there is nothing to judge.
    `skipped` says why the peer was not run."""

    job: str
    peer: str
    measure: str
    own_ms: float
    own_error_mm: float | None
    peer_ms: float | None
    peer_error_mm: float | None
    target: float | None
    skipped: str | None = None

    @property
    def ratio(self) -> float | None:
        return self.peer_ms and self.peer_ms / self.own_ms


def timed(jobs: Sequence[Callable[[], Any]]) -> list[tuple[float, Any]]:
    """Each job's least time in ms, and its result. They take turns, so that a busy moment slows all alike."""
    times, results = np.zeros((_ROUNDS, len(jobs))), [None] * len(jobs)
    gc.freeze()  # or a peer that makes many objects would pay for walking through all of ours
    try:
        for turn, index in np.ndindex(times.shape):
            start = perf_counter()
            results[index] = jobs[index]()
            times[turn, index] = 1000 * (perf_counter() - start)
    finally:
        gc.unfreeze()
    return list(zip(times.min(0).tolist(), results, strict=True))


def rms(values: Floats) -> float:
    """NaN if any trial failed."""
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))
