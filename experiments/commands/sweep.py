"""Monte-Carlo sweeps and comparisons, and their files."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from experiments import folders
from experiments.commands.options import RunOptions, takes_run_options
from experiments.studies.comparison import design_comparison
from experiments.sweeps import store
from experiments.sweeps.baseline import check_comparable, regressions
from experiments.sweeps.design import DEFAULT_MAX_TRIALS, Design, design_sweep, fingerprint
from experiments.sweeps.outcome import Run
from experiments.sweeps.runner import Checkpoints, SweepRunner
from experiments.trials.jobs import Pool, Progress, Stopped, digest, no_progress
from experiments.trials.methods import MethodChoice
from experiments.trials.workers import open_pool
from scenes.cell import Cell, prepare
from scenes.loading import built_in_scenes, usual_format
from scenes.planning.site import Layout
from scenes.scene import Scene
from solvers.files.text import DiskFull
from solvers.messages import InputError, InputWarning

RESUME = "What was done is kept: the same command resumes."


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


def _write_pages(folder: Path, run: Run) -> None:
    from experiments.reports.runs import report_of  # matplotlib is slow to import, and not always needed
    from experiments.reports.viewer.stored import read_views

    store.write_summary(folder, run)
    folders.replace_files(folder, {folders.REPORT: report_of(run, read_views(folder))})


def _run_trials(design: Design, cells: list[Cell], folder: Path | None, pool: Pool, progress: Progress) -> Run:
    if folder is not None and store.is_finished(folder):
        return replace(store.load_run(folder), design=design)
    run = SweepRunner(design, cells, Checkpoints(folder and folder / store.CHUNKS), pool, progress).run()
    if folder is None:
        return run
    from experiments.reports.snapshots import snapshots_of
    from experiments.reports.viewer.stored import write_views

    progress("Report", 0, 1)
    store.write_trials(folder, run)
    run = replace(run, scores=store.stored_scores(folder, design), snapshots=snapshots_of(design, cells))
    write_views(folder, run, cells)
    return run


def _run(design: Design, name: str, options: RunOptions, stored: Run | None = None) -> Run:
    """Run the design, or resume it from its folder. `stored` is a baseline to compare it with."""
    progress = options["progress"] or no_progress
    out = folders.folder_for(options["out"], options["under"], name, fingerprint(design))
    remarks = [] if stored is None else check_comparable(design, stored.design, stored.folder)
    with open_pool(options["workers"], options["scheduler"]) as pool:
        cells = _prepare_cells(design, progress)
        remarks += dict.fromkeys(text for cell in cells for text in cell.layout.rig.warnings)
        for text in remarks:
            warnings.warn(text, InputWarning, stacklevel=4)
        try:
            with folders.locked(out):
                if out is not None:
                    store.claim(out, design, digest(cell.layout.plan.joints.round(6).tobytes() for cell in cells))
                run = _run_trials(design, cells, out, pool, progress)
                losses = None if stored is None else regressions(run, stored)
                run = replace(run, warnings=remarks, regressions=losses, folder=out)
                if out is not None:
                    _write_pages(out, run)
                    store.finish(out, run)
                return run
        except (Stopped, DiskFull) as error:
            raise Stopped(f"{error} {RESUME}" if out else str(error)) from None


def _in_the_format_of(stored: Run, scene: Scene | Path | str, values: Mapping[str, Any]) -> Mapping[str, Any]:
    """The values with which a built-in scene takes an older baseline's format, and so its default error sizes."""
    version = stored.design.scene.format
    if str(scene).lower() not in built_in_scenes() or "format" in values or version >= usual_format():
        return values
    notice = f"{scene}: takes the error sizes of format {version}, as its baseline did. Use --set format for others."
    warnings.warn(notice, InputWarning, stacklevel=4)
    return {"format": version, **values}


@takes_run_options
def sweep(
    scene: Scene | Path | str,
    vary: Mapping[str, Any] | None = None,
    *,
    methods: Sequence[MethodChoice] | None = None,
    seed: int | None = None,
    precision: float | None = None,
    max_trials: int = DEFAULT_MAX_TRIALS,
    baseline: Path | str | None = None,
    **options: Unpack[RunOptions],
) -> Run:
    """Run Monte-Carlo trials of each method at every point of a grid of scene keys.

    With none of `vary`, `errors` and `methods`, the scene's own sweep runs. A run that was stopped resumes from its
    folder. Raises InputError, or Stopped if the work cannot go on.

    Args:
        scene: A scene, its file, or the name of a built-in one.
        vary: The values of each varied key, as a list, an array or one value. The grid is their product.
        methods: Names or your own functions, or just one; by default `published` and `ml`.
        seed: The seed of the random errors; by default 0, or the baseline's.
        precision: Go on until every confidence interval is within this share of its figure, such as 0.05.
        max_trials: The trials of one point at which `precision` gives up.
        baseline: The folder of an earlier run. The result's `regressions` say what is worse than there.

    Returns:
        The scores of every trial, and their summary.
    """
    stored = None if baseline is None else store.load_run(baseline)
    if stored is not None:
        options["trials"] = stored.design.trials if options["trials"] is None else options["trials"]
        seed = stored.design.seed if seed is None else seed
    values, errors, trials = options["values"], options["errors"], options["trials"]
    if stored is not None:
        values = _in_the_format_of(stored, scene, values or {})
    design = design_sweep(scene, vary, values, errors, methods, trials, seed or 0, precision, max_trials)
    return _run(design, design.scene.name, options, stored)


def report(folder: Path | str) -> Run:
    """Write a finished run's report.html and summary.csv again from its stored trials.

    Args:
        folder: The folder that `sweep` or `compare` wrote.

    Returns:
        The stored run.
    """
    run = store.load_run(folder)
    with folders.locked(Path(folder)):
        _write_pages(Path(folder), run)
    return run


@takes_run_options
def compare(
    scenes: Sequence[str | Path] = (),
    *,
    methods: Sequence[str] | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Run:
    """Rank targets or boards, by running each scene with the first one's arm, sensor, mounting, place and errors.

    Args:
        scenes: Files or built-in names; built-in ones also take the first's number of poses. One scene alone is
            compared with the other kinds of target, and none means arm-sphere. `values` and `errors` change all.
        methods: Their names; by default maximum likelihood alone.
        seed: The seed of the random errors.

    Returns:
        A run whose points are the scenes.
    """
    design = design_comparison(scenes, options["values"], options["errors"], methods, options["trials"], seed)
    return _run(design, "compare", options)
