"""The charts of the reports."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter
from numpy.typing import NDArray

from experiments.trials import statistics
from experiments.wording import number, plain
from sim.profiler import Profiler
from solvers.arrays import Bools, Floats
from solvers.charts import INK
from solvers.charts import add_legend as add_legend
from solvers.charts import name_axes as name_axes
from solvers.charts import panels as panels

_METHOD_COLOURS = {
    "ml": "#1f66b5",
    "published": "#d9730d",
    "ml-arm": "#2a9160",
    "nominal": "#6b7280",
    "chosen": "#1f66b5",
    "random": "#d9730d",
}
_OTHER_COLOURS = ("#8e5bb5", "#b5485d", "#3aa5a5", "#a08a1e", "#5b3a29")
_LEVELS = np.linspace(0, 1, 401)
_PER_ROW, _MOST_LABELS = 3, 10
# The label and the values of a heat map's axis.
Axis = tuple[str, Sequence[Any]]


def colour_of(name: str, names: Sequence[str]) -> str:
    others = [other for other in names if other not in _METHOD_COLOURS]
    return _METHOD_COLOURS.get(name) or _OTHER_COLOURS[others.index(name) % len(_OTHER_COLOURS)]


def _is_wide(values: Floats, ratio: float = 30) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > 1e-7 and values.max() > ratio * values.min())


def draw_curves(
    panel: Axes,
    x_values: Sequence[Any],
    curves: Mapping[str, Sequence[statistics.Figure]],
    bounds: Sequence[float] = (),
) -> None:
    """Draw each curve with its interval as a band, or as bars where x is not a number, and any bounds dashed."""
    is_numeric = len(x_values) > 1 and all(isinstance(value, int | float) for value in x_values)
    x = np.array(x_values if is_numeric else range(len(x_values)), dtype=float)
    order = np.argsort(x)
    for position, (name, figures) in enumerate(curves.items()):
        value, low, high = np.array([astuple(figure) for figure in figures])[order].T
        colour = colour_of(name, list(curves))
        if is_numeric:
            panel.fill_between(x[order], low, high, color=colour, alpha=0.17, linewidth=0)
            panel.plot(x[order], value, "o-", color=colour, markersize=4, linewidth=1.6, label=name)
        else:
            shifted = x + 0.13 * (position - (len(curves) - 1) / 2)
            bars = np.abs([value - low, high - value])
            panel.errorbar(shifted, value, bars, fmt="o", color=colour, markersize=5, capsize=3, label=name)
    least = np.array(bounds, dtype=float)
    if (least > 1e-7).any():
        style = "--" if is_numeric else "_"
        panel.plot(x[order], least[order], style, color=INK, linewidth=1.1, markersize=22, label="bound")
    if not is_numeric:
        names = [plain(value)[:24] for value in x_values]
        panel.set_xticks(x, names, rotation=25 if sum(map(len, names)) > 32 else 0, parse_math=False)
        panel.set_xlim(-0.5, len(x) - 0.5)
    elif _is_wide(x):
        panel.set_xscale("log")
        panel.xaxis.set_major_formatter("{x:g}")
    else:
        is_integer = all(isinstance(value, int) for value in x_values)
        panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_integer))
    values = np.array([figure.value for figures in curves.values() for figure in figures])
    # A bound far below the errors would flatten them, so it does not set the scale.
    if _is_wide(values, 15):
        panel.set_yscale("log")
        panel.set_ylim(bottom=max(panel.get_ylim()[0], np.nanmin(values) / 30))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_minor_formatter(NullFormatter())
    else:
        panel.set_ylim(0, panel.get_ylim()[1] * 1.08)
    if not np.isfinite(values).any():
        panel.text(0.5, 0.5, "undetermined or failed", transform=panel.transAxes, ha="center", color=INK)


def draw_distributions(panel: Axes, names: Sequence[str], samples: Iterable[Floats]) -> None:
    """Draw the empirical distribution function of each method's errors."""
    for name, values in zip(names, samples, strict=True):
        values = values[np.isfinite(values)]
        if len(values):
            sizes = np.quantile(values, _LEVELS, overwrite_input=True)
            panel.plot(sizes, 100 * _LEVELS, color=colour_of(name, names), linewidth=1.6, label=name)
    if _is_wide(np.array([np.median(np.asarray(line.get_xdata())) for line in panel.lines]), 8):
        panel.set_xscale("log")
        panel.xaxis.set_major_formatter("{x:g}")
    else:
        panel.set_xlim(left=0)
    panel.set_ylim(0, 101)


def profile_figure(profiler: Profiler, x_mm: Floats, z_mm: Floats, feature: Floats | None) -> Figure:
    """Plot one profile within the sensor's view, with the outline (points, 2) of the feature found in it."""
    figure, (panel,) = panels(1, 4.0, 4.2)
    ends = np.array([1, 1, -1, -1]) * profiler.range_mm / 2
    sides = [side * profiler.half_width_mm(z) for side, z in zip([-1, 1, 1, -1], ends, strict=True)]
    origin_x_mm, origin_z_mm = profiler.origin_mm
    panel.fill(np.array(sides) - origin_x_mm, ends - origin_z_mm, color="#ef4444", alpha=0.06, linewidth=0)
    if feature is not None:
        panel.plot(*feature.T, color=_METHOD_COLOURS["ml"], linewidth=1, label="feature found")
    panel.plot(x_mm, z_mm, ".", color="#b91c1c", markersize=2.2, label="returns")
    panel.set_aspect("equal")
    name_axes(panel, "", "x (mm)", "z (mm), towards the sensor")
    add_legend(figure)
    return figure


def image_figure(image: NDArray[np.uint8], found_px: Floats, width: float = 4.4) -> Figure:
    """Show a camera's image, with the pixels (k, 2) found in it."""
    figure = Figure(figsize=(width, width * image.shape[0] / image.shape[1]))
    panel = figure.add_axes((0, 0, 1, 1))
    panel.imshow(image, cmap="gray", vmin=0, vmax=255)
    panel.plot(*found_px.T, "+", color="#ef4444", markersize=4, markeredgewidth=0.9)
    panel.set_axis_off()
    return figure


def heat_maps(values: Mapping[str, Floats], is_troubled: Mapping[str, Bools], across: Axis, down: Axis) -> Figure:
    """Draw each method's grid (down, across) on one scale of colours, with a star where `is_troubled`."""
    known = np.concatenate([grid[np.isfinite(grid)] for grid in values.values()] + [np.zeros(0)])
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    norm = LogNorm(low, high) if low > 1e-7 and high > 15 * low else Normalize(0, max(high, 1e-6))
    columns, rows = min(len(values), _PER_ROW), -(-len(values) // _PER_ROW)
    figure = Figure(figsize=(10.4, 3.1 * rows), layout="constrained")
    for index, (name, grid) in enumerate(values.items()):
        panel = figure.add_subplot(rows, columns, index + 1)
        image = panel.imshow(grid, norm=norm, cmap="YlOrRd", origin="lower", aspect="auto")
        for axis, (_, ticks) in [(panel.xaxis, across), (panel.yaxis, down)]:
            step = -(-len(ticks) // _MOST_LABELS)
            labels = [plain(tick)[:16] for tick in ticks[::step]]
            axis.set_ticks(range(0, len(ticks), step), labels, fontsize=9, parse_math=False)
        if max(grid.shape) <= _MOST_LABELS:
            for (row, column), value in np.ndenumerate(grid):
                colour = "white" if np.isfinite(value) and np.asarray(norm(value)) > 0.65 else "#111827"
                text = number(float(value)) + ("*" if is_troubled[name][row, column] else "")
                panel.text(column, row, text, ha="center", va="center", fontsize=9, color=colour)
        name_axes(panel, name, across[0], down[0] if index % _PER_ROW == 0 else "")
    figure.colorbar(image, ax=figure.axes, format="%g").ax.tick_params(labelsize=9)
    return figure
