"""Monte-Carlo sweeps."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from joblib import delayed

from experiments.scoring import Scores
from experiments.sweeps import store
from experiments.sweeps.design import Design, design_sweep
from experiments.sweeps.outcome import Run
from experiments.trials import chunks, run_chunk
from experiments.workers import Progress, check_workers, in_order
from scenes.cell import Cell, prepare
from scenes.layout import Layout
from scenes.scene import Scene
from solvers.files.text import write_file
from solvers.messages import InputError, InputWarning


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
    calls = [delayed(run_chunk)(cells[point], design.methods, design.seed, trials) for point, trials in jobs]
    results = in_order(calls, [len(trials) for _, trials in jobs], workers, "Trials", progress)
    parts: dict[tuple[int, str], list[Scores]] = {}
    for result, (point, _) in zip(results, jobs, strict=True):
        for method, scores in result.items():
            parts.setdefault((point, method), []).append(scores)
    return {key: Scores.join(scores) for key, scores in parts.items()}


def _sweep_report(run: Run) -> str:
    from experiments.reports.sweep import sweep_report  # matplotlib is slow to import, and not always needed

    return sweep_report(run)


def run_sweep(
    design: Design,
    out: Path | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    report: Callable[[Run], str] = _sweep_report,
) -> Run:
    check_workers(workers)
    progress = progress or (lambda *_: None)
    cells = _prepare_cells(design, progress)
    for text in Run(design, cells, {}).warnings:
        warnings.warn(text, InputWarning, stacklevel=3)
    if out is not None:
        store.claim_folder(out, design)
    run = Run(design, cells, _run_trials(design, cells, workers, progress))
    if out is not None:
        progress("Report", 0, 1)
        store.write_tables(out, run)
        write_file(out / store.REPORT, report(run))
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
