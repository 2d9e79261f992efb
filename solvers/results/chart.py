"""The chart of each pose's residual."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from solvers.charts import add_legend, name_axes, panels
from solvers.results.entries import PoseResidual

_LABELLED = 30


def residual_figure(poses: Sequence[PoseResidual], outliers: Sequence[str], label: str = "in the fit") -> Figure:
    """Each pose's distance from the target, in the fit and held out, with the `outliers` marked."""
    figure, (panel,) = panels(1)
    inside, outside = np.array([(pose.residual_mm, pose.holdout_mm) for pose in poses], dtype=float).T
    rows, is_dropped = np.arange(len(inside)), np.isin([pose.id for pose in poses], outliers)
    size = 5 if len(rows) < 200 else 2
    panel.plot(rows[~is_dropped], inside[~is_dropped], "o", color="#1f66b5", markersize=size, label=label)
    if np.isfinite(outside).any():
        style: dict[str, Any] = {"markerfacecolor": "none", "markersize": size + 1}
        panel.plot(rows[~is_dropped], outside[~is_dropped], "o", color="#d9730d", label="held out", **style)
    if is_dropped.any():
        panel.plot(rows[is_dropped], inside[is_dropped], "x", color="#b91c1c", markersize=size + 1, label="dropped")
    sizes = inside[inside > 0]
    if len(sizes) and sizes.max() > 15 * np.median(sizes):
        panel.set_yscale("log")
    else:
        panel.set_ylim(bottom=0)
    labelled = rows[:: ceil(len(rows) / _LABELLED)]
    names = [poses[row].id[:12] for row in labelled]
    panel.set_xticks(labelled, names, rotation=60 if sum(map(len, names)) > 70 else 0, parse_math=False)
    name_axes(panel, "Distance from the target (mm)", "id")
    add_legend(figure)
    return figure
