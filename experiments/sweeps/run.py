"""Monte-Carlo sweeps."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import threadpool_limits

from experiments.scoring import Scores
from experiments.sweeps import store
from experiments.sweeps.design import Design, design_sweep
from experiments.sweeps.outcome import Run
from experiments.trials import chunks, run_chunk
from scenes.cell import Cell, prepare
from scenes.layout import Layout
from scenes.scene import Scene
from solvers.files.text import write_file
from solvers.messages import InputError, InputWarning

# Called with the stage's name, the work done and the work in all.
Progress = Callable[[str, int, int], None]


def _prepare_cells(design: Design, progress: Progress) -> list[Cell]:
    layouts: dict[str, Layout] = {}
    cells: list[Cell] = []
    for point in design.points:
        progress("Planning", len(cells), len(design.points))
        try:
            cells.append(prepare(point.scene, layouts))
        except InputError as error:
            where = ", ".join(f"{key} = {value}" for key, value in point.values.items())
            raise InputError(f"{error} (At {where}.)" if where else str(error)) from None
    return cells


def _run_trials(
    design: Design, cells: list[Cell], workers: int | None, progress: Progress
) -> dict[tuple[int, str], Scores]:
    jobs = [(point, trials) for point, cell in enumerate(cells) for trials in chunks(cell, design.trials)]
    parts: dict[tuple[int, str], list[Scores]] = {}
    done, total = 0, design.trials * len(cells)
    progress("Trials", done, total)
    with threadpool_limits(1), parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(min(workers or cpu_count(), len(jobs)), return_as="generator", max_nbytes=None, batch_size=1)
        results = pool(delayed(run_chunk)(cells[point], design.methods, design.seed, trials) for point, trials in jobs)
        for result, (point, trials) in zip(results, jobs, strict=True):
            for method, scores in result.items():
                parts.setdefault((point, method), []).append(scores)
            done += len(trials)
            progress("Trials", done, total)
    return {key: Scores.join(scores) for key, scores in parts.items()}


def run_sweep(
    design: Design, out: Path | None = None, workers: int | None = None, progress: Progress | None = None
) -> Run:
    if workers is not None and workers < 1:
        raise InputError(f"--workers: should be 1 or more, not {workers}.")
    progress = progress or (lambda stage, done, total: None)
    cells = _prepare_cells(design, progress)
    for text in Run(design, cells, {}).warnings:
        warnings.warn(text, InputWarning, stacklevel=3)
    if out is not None:
        store.claim_folder(out, design)
    run = Run(design, cells, _run_trials(design, cells, workers, progress))
    if out is not None:
        from experiments.reports.sweep import sweep_report

        progress("Report", 0, 1)
        store.write_tables(out, run)
        write_file(out / store.REPORT, sweep_report(run))
    return run


def sweep(
    scene: Scene | Path | str,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    errors: Sequence[str] | None = None,
    methods: Sequence[str] | None = None,
    trials: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    out: Path | str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Run `trials` trials of each method at every combination of the values in `vary`.

    Giving `vary`, `errors` or `methods` replaces the scene's own sweep; `values` sets keys for all points.
    Files are written only with `out`. By default all cores work; their number does not change the result.
    """
    design = design_sweep(scene, vary, values, errors, methods, trials, seed)
    return run_sweep(design, None if out is None else Path(out), workers, progress)
