"""Run a sweep's trials with checkpoints, so that a stopped run resumes, and add trials up to a precision."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from experiments.sweeps.design import Design
from experiments.sweeps.outcome import Row, Run, ScoresOnDemand, summarise
from experiments.sweeps.store import bound_from_dict, bound_to_dict, scores_from, scores_table
from experiments.trials.bound import Bound, bound_of, noise_alone
from experiments.trials.chunks import chunk_size, chunks, run_chunk
from experiments.trials.jobs import Job, Pool, Progress
from experiments.trials.scoring import Scores
from experiments.trials.statistics import EXACT
from scenes.cell import Cell
from solvers.files.text import write_file

_ERRORS = ("translation_rms_mm", "rotation_rms_deg", "task_rms_mm", "task_p95_mm", "shape_rms_mm", "region_rms_mm")
# An estimate from few trials can be far too high, so a round is at most this many times the last.
_MOST_GROWTH = 4.0


def _widest_interval(row: Row) -> float:
    """Return the largest half-width in the row: relative for the errors, and absolute for the coverage."""
    errors = [row.figures[column] for column in _ERRORS]
    widths = [figure.half_width / figure.value for figure in errors if figure.value > EXACT]
    if row.figures["coverage95"].value > EXACT:
        widths.append(row.figures["coverage95"].half_width)
    return max((width if np.isfinite(width) else np.inf for width in widths), default=0.0)


def _flat(scores: Scores) -> Scores:
    """Put any error vectors of a trial in one row, since a stored column has two axes at most."""
    vectors_mm = scores.task_vectors_mm
    return scores if vectors_mm is None else replace(scores, task_vectors_mm=vectors_mm.reshape(len(vectors_mm), -1))


class Checkpoints:
    """The finished chunks and bounds of a run, as atomically written files, or in memory with no `folder`.

    A `point` is the number of a sweep's point, or any other name of a cell that is safe in a file's name.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._memory = folder, dict[str, bytes]()

    def _write(self, name: str, content: bytes) -> None:
        if self._folder is None:
            self._memory[name] = content
        else:
            write_file(self._folder / name, content)

    def _read(self, name: str) -> bytes:
        if self._folder is None:
            return self._memory.get(name, b"")
        return (self._folder / name).read_bytes() if (self._folder / name).is_file() else b""

    @staticmethod
    def _name(point: int | str, trials: range) -> str:
        return f"{point}-{trials.start}-{trials.stop}.parquet"

    def add_chunk(self, point: int | str, trials: range, scores: dict[str, Scores]) -> None:
        buffer = BytesIO()
        tables = [scores_table(_flat(each), {"method": method}, trials.start) for method, each in scores.items()]
        pq.write_table(pa.concat_tables(tables), buffer, write_page_checksum=True)
        self._write(self._name(point, trials), buffer.getvalue())

    def _table(self, point: int | str, trials: range) -> pa.Table:
        content = pa.BufferReader(self._read(self._name(point, trials)))
        return pq.ParquetFile(content, page_checksum_verification=True).read(use_threads=False)

    def has_chunk(self, point: int | str, trials: range) -> bool:
        """Tell whether the chunk is stored. A file that a power cut left damaged counts as absent."""
        try:
            return bool(self._table(point, trials).num_rows)
        except (OSError, pa.ArrowException):
            return False

    def chunk(self, point: int | str, trials: range, method: str) -> Scores:
        table = self._table(point, trials)
        scores = scores_from(table.filter(pc.equal(table["method"], method)))
        vectors_mm = scores.task_vectors_mm
        return scores if vectors_mm is None else replace(scores, task_vectors_mm=vectors_mm.reshape(len(trials), -1, 3))

    def add_bound(self, point: int, bound: Bound) -> None:
        self._write(f"{point}-bound.json", json.dumps(bound_to_dict(bound)).encode())

    def bound(self, point: int) -> Bound | None:
        try:
            return bound_from_dict(json.loads(self._read(f"{point}-bound.json")))
        except ValueError:
            return None


@dataclass
class SweepRunner:
    """Runs the chunks of a design that have no checkpoint yet. `counts` are the trials that each point is to have."""

    design: Design
    cells: Sequence[Cell]
    checkpoints: Checkpoints
    pool: Pool
    progress: Progress

    def __post_init__(self) -> None:
        self.counts = [self._rounded(point, self.design.trials) for point in range(len(self.cells))]
        self._done: set[tuple[int, range]] = set()
        # Points with the same noise share the bound of the first of them.
        firsts: dict[str, int] = {}
        keys = (json.dumps(noise_alone(cell).scene.settings()) for cell in self.cells)
        self._bound_at = [firsts.setdefault(key, point) for point, key in enumerate(keys)]

    def _rounded(self, point: int, trials: int) -> int:
        """Round up to whole chunks if more rounds may follow, so that the chunks are those of any other run."""
        size = chunk_size(self.cells[point])
        return trials if self.design.precision is None else min(-(-trials // size) * size, self.design.max_trials)

    def _scores(self, point: int, method: str) -> Scores:
        every = chunks(self.cells[point], self.counts[point])
        return Scores.join([self.checkpoints.chunk(point, trials, method) for trials in every])

    def _run_round(self) -> None:
        design, checkpoints = self.design, self.checkpoints
        unbounded = [point for point in dict.fromkeys(self._bound_at) if checkpoints.bound(point) is None]
        jobs: dict[Any, Job] = {(point, None): partial(bound_of, self.cells[point]) for point in unbounded}
        for point, cell in enumerate(self.cells):
            for trials in chunks(cell, self.counts[point]):
                if (point, trials) in self._done or checkpoints.has_chunk(point, trials):
                    self._done.add((point, trials))
                else:
                    jobs[point, trials] = partial(run_chunk, cell, design.methods, design.seed, trials)
        done = sum(len(trials) for _, trials in self._done)
        self.progress("Trials", done, sum(self.counts))
        for (point, trials), result in self.pool(jobs):
            if trials is None:
                checkpoints.add_bound(point, result)
                continue
            checkpoints.add_chunk(point, trials, result)
            self._done.add((point, trials))
            done += len(trials)
            self.progress("Trials", done, sum(self.counts))

    def _width(self, point: int) -> float:
        rows = (summarise(point, {}, method, self._scores(point, method), {}) for method in self.design.methods)
        return max(map(_widest_interval, rows))

    def run(self) -> Run:
        """Run the trials, and add rounds until every point has the precision asked for or reaches the limit."""
        design, is_precise = self.design, True
        points = list(range(len(self.cells)))
        self._run_round()
        while design.precision is not None and points:
            widths = {point: self._width(point) for point in points}
            too_wide = [point for point in points if widths[point] > design.precision]
            points = [point for point in too_wide if self.counts[point] < design.max_trials]
            is_precise &= points == too_wide
            for point in points:
                growth = min(1.1 * (widths[point] / design.precision) ** 2, _MOST_GROWTH)
                self.counts[point] = self._rounded(point, int(np.ceil(self.counts[point] * growth)))
            if points:
                self._run_round()
        bounds = [self.checkpoints.bound(point) or {} for point in self._bound_at]
        return Run(design, ScoresOnDemand(design, self._scores), bounds, [], is_precise=is_precise)
