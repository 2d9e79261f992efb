"""The report of a commissioning."""

from datetime import date
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments import plots
from experiments.budgets.chart import ranked_bars
from experiments.budgets.linear_model import LinearModel
from experiments.budgets.verdicts import holds_failures
from experiments.commissioning.handover import CAUTION, LOG_THE_POSES, SCENE, has_fixed_profiler
from experiments.commissioning.outcome import REMEDY_HEADER, Commissioning, on_the_curve, remedy_rows
from experiments.commissioning.verdict import Accuracy
from experiments.reports.build_sheet import build_sheet
from experiments.reports.page import embedded_figure, render_page
from experiments.reports.snapshots import snapshot_of
from experiments.reports.viewer.cell import PointErrors, cell_view
from experiments.reports.what_if import Baseline, run_flags, what_if
from experiments.trials import statistics
from experiments.wording import JOB_ERRORS
from scenes.cell import Cell
from scenes.planning.route import Route

_RANKED_SOURCES = 10
_RED = "#b91c1c"


def _against_poses(accuracy: Accuracy, need_mm: float) -> Figure:
    figure, axes = plots.panels(2)
    poses = sorted({point.poses for point in accuracy.curve})
    for panel, name, title in zip(axes, ("task_p95_mm", "task_rms_mm"), ("95 % of points within", "RMS"), strict=True):
        figures = {(point.source, point.poses): getattr(point, name) for point in accuracy.curve}
        figures = {key: each for key, each in figures.items() if not holds_failures(each.high)}
        sources = dict.fromkeys(point.source for point in accuracy.curve)
        plots.draw_curves(panel, poses, {s: [figures.get((s, n), statistics.Figure()) for n in poses] for s in sources})
        plots.name_axes(panel, f"Workpiece error, {title} (mm)", "poses")
    low, high = axes[0].get_ylim()
    if low <= need_mm < 3 * high:
        axes[0].set_ylim(low, max(high, 1.15 * need_mm))
        along = axes[0].axhline(need_mm, color=_RED, linestyle="--", linewidth=1).get_transform()
        axes[0].text(0.99, need_mm, "need", transform=along, ha="right", va="bottom", color=_RED)
    plots.add_legend(figure)
    return figure


def _error_map(accuracy: Accuracy, need_mm: float) -> Figure:
    figure, axes = plots.panels(2, height=4.0)
    rows = np.array(sorted(accuracy.map_mm, key=lambda row: row[3]))
    rims = np.where((rows[:, 3] > need_mm) & (rows[0, 3] <= need_mm), _RED, "none").tolist()
    for panel, axis, title in zip(axes, (1, 2), ("From above", "From the side"), strict=True):
        dots = panel.scatter(rows[:, 0], rows[:, axis], 46, rows[:, 3], cmap="viridis", edgecolors=rims, linewidths=1.1)
        panel.set_aspect("equal", adjustable="datalim")
        plots.name_axes(panel, title, "x (mm)", f"{'xyz'[axis]} (mm)")
    figure.colorbar(dots, ax=axes, label="error in 95 % of trials (mm)", shrink=0.9)
    return figure


def _pictures(result: Commissioning, cell: Cell, route: Route) -> dict[str, Any]:
    accuracy, sources = result.accuracy, cell.scene.error_sources()
    assert accuracy is not None
    ranked, has_map = accuracy.budget.sources[:_RANKED_SOURCES], np.isfinite(accuracy.map_mm).all()
    return {
        "snapshot": snapshot_of(cell, result.seed),
        "views": [cell_view(cell, result.seed, PointErrors.of_accuracy(accuracy, result.method), route.waypoints)],
        "curve": accuracy.curve and embedded_figure(_against_poses(accuracy, result.need_mm)),
        "on_the_curve": on_the_curve(accuracy, result.poses),
        "error_map": has_map and embedded_figure(_error_map(accuracy, result.need_mm)),
        "is_carried": has_fixed_profiler(cell),
        "budget": ranked and embedded_figure(ranked_bars(ranked)),
        "effort_units": ["N" if slides else "N m" for slides in cell.layout.rig.robot.prismatic],
        "sizes": {name: size for name, size in cell.scene.errors.items() if name not in cell.parts.idle_sources},
        "sources": sources,
        "varied": set(),
        "remedies": remedy_rows(result.remedies),
        "remedy_header": REMEDY_HEADER,
        "job_error": JOB_ERRORS[cell.scene.job.kind],
        "log_the_poses": LOG_THE_POSES,
        "sheet": build_sheet(cell, route),
    }


def _what_if(result: Commissioning, model: LinearModel | None, trials: int) -> dict[str, Any] | None:
    accuracy = result.accuracy
    if accuracy is None or model is None:
        return None
    command = [
        "calibench",
        "commission",
        SCENE,
        "--no-advice",
        *run_flags(result.method, trials or accuracy.trials, result.seed),
    ]
    failed = sum(accuracy.failures.values()) / accuracy.trials
    baseline = Baseline(accuracy.task_rms_mm, accuracy.task_p95_mm, result.need_mm, failed, command)
    return what_if(model, result.scene, result.method, baseline)


def commissioning_report(
    result: Commissioning, shown: tuple[Cell, Route] | None, model: LinearModel | None = None, trials: int = 0
) -> str:
    """The report as HTML. `shown` is the cell and its route, or None if no plan could be made.

    A `model` adds sliders, whose command starts its verdict with `trials`.
    """
    pictures = _pictures(result, *shown) if shown else {}
    pictures["what_if"] = _what_if(result, model, trials)
    # Only the page is dated, so that the result and the files for the cell are the same on any day.
    today = date.today().isoformat()
    return render_page("commissioning.html", result=result, scene=result.scene, caution=CAUTION, date=today, **pictures)
