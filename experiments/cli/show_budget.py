"""A budget, for the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from experiments.budgets import findings
from experiments.budgets.outcome import Budget
from experiments.budgets.shares import Share
from experiments.cli.terminal import print_table, progress_display, say
from experiments.commands.sweep import RESUME
from experiments.folders import REPORT
from experiments.trials.jobs import Progress, Stopped
from experiments.trials.statistics import Figure
from experiments.wording import number, percent, plain

_LEAST_LINEAR, _LEAST_TOTAL = 0.001, 0.01


@contextmanager
def resumable_progress() -> Iterator[Progress]:
    """Display the progress of a run that has checkpoints, and say so if the user interrupts it."""
    try:
        with progress_display() as progress:
            yield progress
    except KeyboardInterrupt:
        raise Stopped(f"Interrupted. {RESUME}") from None


def _index(figure: Figure) -> str:
    return "–" if np.isnan(figure.value) else f"{figure.value:z.2f} ±{figure.half_width:.2f}"


def _row(each: Share) -> list[str]:
    cost, share = number(each.cost_mm.value), percent(max(each.share.value, 0))
    return [each.source, cost, share, _index(each.first_order), _index(each.total), findings.sensitivity(each)]


def show_budget(budget: Budget) -> None:
    shares = budget.shares
    shown = [each for each in shares.sources if abs(each.linear) >= _LEAST_LINEAR or each.total.value >= _LEAST_TOTAL]
    if shown:
        header = ["source", "cost\nmm", "share", "Sobol\nfirst", "Sobol\ntotal", ""]
        print_table(header, map(_row, shown), text_columns=(0, 5))
        hidden = len(shares.sources) - len(shown)
        rest = f" {hidden} smaller sources are in the report." if hidden else ""
        say(f"{shares.trials} trials of each variant, by {budget.method}.{rest}\n", "dim")
    of_joints = [each for each in shown if each.by_joint_mm]
    if of_joints:
        header = ["cost in mm of", "at", *(f"joint {j + 1}" for j in range(len(of_joints[0].by_joint_mm)))]
        rows = [[each.source, plain(each.size), *(f"{f.value:.3f}" for f in each.by_joint_mm)] for each in of_joints]
        print_table(header, rows)
        say()
    say(budget.finding, "bold")
    for sentence in findings.remarks(shares):
        say(sentence)
    for sentence in findings.ways(budget.need) if budget.need else ():
        say(sentence, "bold")
    for sentence in budget.margin_findings:
        say(sentence, "bold")
    say(f"Report: {budget.folder and budget.folder / REPORT}")
