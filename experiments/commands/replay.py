"""Run one trial of a stored run again."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from traceback import format_exception
from typing import Any

import numpy as np

from experiments.commands.simulate import simulate
from experiments.sweeps import store
from experiments.trials.chunks import run_chunk
from experiments.trials.methods import MethodChoice, choose_methods
from experiments.trials.scoring import Scores
from scenes.cell import prepare_and_warn
from scenes.truth import Truth
from solvers.arrays import root_mean_square
from solvers.messages import InputError
from solvers.methods.registry import TASKS
from solvers.plugins import installed_names
from solvers.recordings.recording import Recording


@dataclass(frozen=True)
class Replay:
    """One trial of a stored sweep, run again by `replay`.

    Attributes:
        recording: The trial's measurements.
        truth: The trial's ground truth.
        values: The values of the varied keys at the trial's grid point.
        now: Each method's errors in this run, by the method's name.
        stored: Each method's errors as the sweep stored them; empty if the sweep is unfinished.
        tracebacks: The traceback of each of your own solvers that raised an exception.
    """

    recording: Recording
    truth: Truth
    values: dict[str, Any]
    now: dict[str, dict[str, Any]]
    stored: dict[str, dict[str, Any]]
    tracebacks: dict[str, str]

    def __repr__(self) -> str:
        return f"<Replay: one trial of {self.recording.task}, by {', '.join(self.now)}>"


def _figures(scores: Scores, row: int) -> dict[str, Any]:
    return {
        "failure": str(scores.failure[row]),
        "undetermined": bool(scores.undetermined[row]),
        "translation_mm": float(scores.translation_mm[row]),
        "rotation_deg": float(scores.rotation_deg[row]),
        "task_rms_mm": float(root_mean_square(scores.task_errors_mm[row].astype(np.float64))),
    }


def replay(
    folder: Path | str,
    trial: int,
    *,
    point: int = 0,
    methods: Sequence[MethodChoice] | None = None,
    out: Path | str | None = None,
) -> Replay:
    """Run one trial of a stored sweep again.

    Args:
        folder: The folder that `sweep` or `compare` wrote.
        trial: The number of the trial, from 0.
        point: The number of the grid's point, from 0.
        methods: The methods to run; by default the sweep's built-in and installed ones. Your own module is imported
            only if you name it here.
        out: A folder in which to write the trial as a recording.

    Returns:
        The recording, its ground truth, and the errors now and as stored.
    """
    design = store.load_design(Path(folder))
    if not 0 <= point < len(design.points) or trial < 0:
        last = len(design.points) - 1
        raise InputError(f"{folder}: has points 0 to {last}, and trials from 0. Check --point and --trial.")
    scene, values = design.points[point].scene, design.points[point].values
    known = [name for name in design.methods if name in TASKS[scene.task].methods or name in installed_names()]
    chosen = choose_methods(scene.task, methods or known) if methods or known else {}
    recording, truth = simulate(scene, out, seed=design.seed, trial=trial)
    scores = run_chunk(prepare_and_warn(scene), chosen, design.seed, range(trial, trial + 1))

    tracebacks = {}
    for name, own in chosen.items():
        try:
            if own is not None and scores[name].failure[0]:
                own.solve(recording, truth.measurand, catch=False)
        except (Exception, SystemExit) as error:
            tracebacks[name] = "".join(format_exception(error))
    before = store.load_run(folder).scores if store.is_finished(Path(folder)) else {}
    at_point = {name: before[at, name] for at, name in before if at == point}
    stored = {name: _figures(each, trial) for name, each in at_point.items() if trial < len(each.failure)}
    now = {name: _figures(each, 0) for name, each in scores.items()}
    return Replay(recording, truth, values, now, stored, tracebacks)
