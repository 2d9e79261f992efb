"""report.html of a budget."""

from dataclasses import astuple

import numpy as np
from matplotlib.figure import Figure

from experiments.budgets import findings
from experiments.budgets.linear_model import LinearModel
from experiments.budgets.outcome import SCENE, Budget
from experiments.budgets.shares import Share
from experiments.reports import plots
from experiments.reports.page import embedded_figure, render_page
from experiments.reports.snapshots import description_of, snapshot_of
from experiments.reports.what_if import Baseline, run_flags, what_if
from experiments.wording import with_unit
from scenes.cell import Cell


def ranked_bars(sources: list[Share]) -> Figure:
    """Draw each error source's cost and share as bars, with their intervals."""
    figure, (cost, share) = plots.panels(2, height=1.3 + 0.26 * len(sources))
    y, blue = -np.arange(len(sources)), plots.colour_of("ml", [])
    for panel, figures, scale in [(cost, [s.cost_mm for s in sources], 1), (share, [s.share for s in sources], 100)]:
        value, low, high = scale * np.array([astuple(each) for each in figures]).T
        panel.barh(y, np.maximum(value, 0), 0.62, color=blue, alpha=0.85)
        panel.hlines(y, np.maximum(low, 0), high, color="#111827", linewidth=1)
        panel.set_ylim(y[-1] - 0.7, 0.7)
        panel.grid(axis="y", visible=False)
    cost.set_yticks(y, [f"{findings.source_name(s.source)}, {with_unit(s.source, s.size)}" for s in sources])
    share.set_yticks(y, [""] * len(y))
    if np.isfinite(sources[0].total.value):
        varying = 1 - sum(each.steady for each in sources)
        totals = [100 * (varying * each.total.value + each.steady) for each in sources]
        share.plot(totals, y, "D", color=plots.colour_of("published", []), markersize=4, label="with its interactions")
        linear = [100 * each.linear for each in sources]
        share.plot(linear, y, "o", color="#111827", markerfacecolor="white", markersize=4, label="linear estimate")
        plots.add_legend(figure)
    for panel in (cost, share):
        panel.set_xlim(left=0)
    plots.name_axes(cost, "What each source costs", "mm RMS")
    plots.name_axes(share, "Its share of the squared task error", "%")
    return figure


def _baseline(budget: Budget) -> Baseline:
    shares = budget.shares
    p95 = budget.need.as_it_is.task_p95_mm if budget.need else shares.task_p95_mm
    command = ["calibench", "budget", SCENE, "--quick", *run_flags(budget.method, shares.trials, budget.seed)]
    return Baseline(shares.task_rms_mm, p95, budget.need_mm, shares.failed / shares.trials, command)


def budget_report(budget: Budget, cell: Cell, model: LinearModel | None = None) -> str:
    """The report as HTML. With a `model`, it has sliders."""
    shares, scene = budget.shares, budget.scene
    return render_page(
        "budget.html",
        budget=budget,
        scene=scene,
        description=description_of(scene),
        shares=shares,
        snapshot=snapshot_of(cell, budget.seed, with_sample=False),
        details=[*(findings.ways(budget.need) if budget.need else ()), *findings.remarks(shares)],
        warnings=cell.layout.rig.warnings,
        chart=embedded_figure(ranked_bars(shares.sources)) if shares.sources else None,
        of_joints=[each for each in shares.sources if each.by_joint_mm],
        sensitivity=findings.sensitivity,
        sizes={each.source: each.size for each in shares.sources},
        sources=scene.error_sources(),
        varied=set(),
        what_if=what_if(model, cell.scene, budget.method, _baseline(budget)),
    )
