"""report.html of a budget."""

from experiments.budgets import findings
from experiments.budgets.chart import ranked_bars
from experiments.budgets.linear_model import LinearModel
from experiments.budgets.outcome import SCENE, Budget
from experiments.reports.page import embedded_figure, render_page
from experiments.reports.snapshots import description_of, snapshot_of
from experiments.reports.viewer.cell import PointErrors, cell_view
from experiments.reports.what_if import Baseline, run_flags, what_if
from scenes.cell import Cell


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
        views=[cell_view(cell, budget.seed, PointErrors.of_budget(budget))],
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
