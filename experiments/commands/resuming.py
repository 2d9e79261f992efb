"""Checkpoints for budgets and commissionings, so that a stopped run goes on from its finished chunks."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from experiments.commands.sweep import RESUME
from experiments.sweeps.runner import Checkpoints
from experiments.trials.chunks import Runner, chunks, run_chunk
from experiments.trials.jobs import Key, Stopped, digest, no_progress
from experiments.trials.scoring import Scores
from scenes.cell import Cell
from solvers.files.text import DiskFull

# It is removed at the end, so it has a name that no folder of a user's would have.
CHUNKS = ".calibench-chunks"


@dataclass(frozen=True, kw_only=True)
class ResumingRunner(Runner):
    """A runner that stores each finished chunk, and runs none twice. `fingerprint` is that of the whole command."""

    fingerprint: str
    checkpoints: Checkpoints = field(repr=False)

    def _name(self, cell: Cell) -> str:
        """Hash all that decides a cell's trials. A search makes its cells as it goes, so they have no numbers."""
        run = [self.fingerprint, list(self.method), self.seed, self.fails_open]
        variant = [cell.scene.settings(), cell.faulty.tolist(), cell.arm_accuracy_mm, sorted(cell.redrawn), cell.spared]
        plans = [cell.layout.plan, *(poses for poses, _ in cell.layout.probes)]
        return digest([json.dumps([run, variant]), *(plan.joints.tobytes() for plan in plans)])

    def scores(self, cells: Mapping[Key, Cell], trials: int, stage: str, *, first: int = 0) -> dict[Key, Scores]:
        (method,), progress = self.method, self.progress or no_progress
        names = {key: self._name(cell) for key, cell in cells.items()}
        run = partial(run_chunk, with_vectors=True, fails_open=self.fails_open)
        jobs = {
            (names[key], chunk): partial(run, cell, self.method, self.seed, chunk)
            for key, cell in cells.items()
            for chunk in chunks(cell, trials, first)
            if not self.checkpoints.has_chunk(names[key], chunk)
        }
        total = trials * len(cells)
        done = total - sum(len(chunk) for _, chunk in jobs)
        if cells:
            progress(stage, done, total)
        for (name, chunk), scores in self.pool(jobs) if jobs else ():
            self.checkpoints.add_chunk(name, chunk, scores)
            done += len(chunk)
            progress(stage, done, total)
        stored = partial(self.checkpoints.chunk, method=method)
        return {
            key: Scores.join([stored(names[key], chunk) for chunk in chunks(cell, trials, first)])
            for key, cell in cells.items()
        }


@contextmanager
def resuming(runner: Runner, folder: Path | None, fingerprint: str) -> Iterator[Runner]:
    """Give the runner checkpoints in a locked `folder`, and remove them if the block ends without an error."""
    if folder is None:
        yield runner
        return
    try:
        yield ResumingRunner(**vars(runner), fingerprint=fingerprint, checkpoints=Checkpoints(folder / CHUNKS))
    except (Stopped, DiskFull) as error:
        raise Stopped(f"{error} {RESUME}") from None
    shutil.rmtree(folder / CHUNKS, ignore_errors=True)
