"""The style that all charts share. matplotlib is slow to import, so import this where it is used."""

from io import BytesIO

from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, FAINT = "#374151", "#e5e7eb"


class Chart(Figure):
    """A figure that shows itself in a notebook, without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def panels(
    count: int, width: float = 10.4, height: float = 3.1, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` panels in the reports' style."""
    figure = Chart(figsize=(width, height), layout="constrained")
    axes = [figure.add_subplot(-(-count // (columns or count)), columns or count, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.spines[["left", "bottom"]].set_color("#9ca3af")
        panel.tick_params(colors=INK, labelsize=9, length=3)
        panel.grid(color=FAINT, linewidth=0.7)
        panel.set_axisbelow(True)
    return figure, axes


def name_axes(panel: Axes, title: str, x_label: str, y_label: str = "") -> None:
    # A dollar sign in a user's key or file name must not start a formula.
    panel.set_title(title, fontsize=10, loc="left", color="#111827", parse_math=False)
    panel.set_xlabel(x_label, fontsize=9.5, color=INK, parse_math=False)
    panel.set_ylabel(y_label, fontsize=9.5, color=INK, parse_math=False)


def add_legend(figure: Figure) -> None:
    handles, names = figure.axes[-1].get_legend_handles_labels()
    if handles:
        legend = figure.legend(handles, names, loc="outside upper right", ncols=5, frameon=False, fontsize=9.5)
        for text in legend.get_texts():
            text.set_parse_math(False)
