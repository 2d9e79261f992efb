"""The chart of a budget's error sources."""

from dataclasses import astuple

import numpy as np
from matplotlib.figure import Figure

from experiments import plots
from experiments.budgets import findings
from experiments.budgets.shares import Share
from experiments.wording import with_unit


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
