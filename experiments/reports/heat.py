"""An error over two keys, as a heat map for each method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from experiments.reports.plots import name_axes
from experiments.wording import number, plain
from solvers.arrays import Bools, Floats

Axis = tuple[str, Sequence[Any]]
_PER_ROW, _MOST_LABELS = 3, 10


def heat_maps(values: Mapping[str, Floats], is_troubled: Mapping[str, Bools], across: Axis, down: Axis) -> Figure:
    """Each grid is (down, across), and all share one scale of colours."""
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
            axis.set_ticks(
                range(0, len(ticks), step), [plain(tick)[:16] for tick in ticks[::step]], fontsize=9, parse_math=False
            )
        for (row, column), value in np.ndenumerate(grid) if max(grid.shape) <= _MOST_LABELS else ():
            colour = "white" if np.isfinite(value) and np.asarray(norm(value)) > 0.65 else "#111827"
            text = number(float(value)) + "*" * int(is_troubled[name][row, column])
            panel.text(column, row, text, ha="center", va="center", fontsize=9, color=colour)
        name_axes(panel, name, across[0], down[0] if index % _PER_ROW == 0 else "")
    figure.colorbar(image, ax=figure.axes, format="%g").ax.tick_params(labelsize=9)
    return figure
