"""The figures that a budget and a commissioning both give as plain attributes."""

from abc import abstractmethod
from math import inf
from typing import TYPE_CHECKING, Any

from experiments.budgets.margin import Margin
from experiments.budgets.shares import Share
from experiments.budgets.verdicts import holds_failures
from solvers.messages import InputError
from solvers.notebook import Tabulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_length(quantile_mm: float) -> float:
    """Return a quantile of the task error as a plain float, which is infinite if it falls among failed trials."""
    return inf if holds_failures(quantile_mm) else float(quantile_mm)


class BudgetFigures(Tabulated):
    """Plain figures on a result's error sources and its margin."""

    margin: Margin | None

    @property
    @abstractmethod
    def sources(self) -> list[Share]:
        """Each error source's contribution to the task error, the largest first."""

    @property
    def costs_mm(self) -> dict[str, float]:
        """How far each error source moves the workpiece points, in mm RMS, by its name and in the same order."""
        return {each.source: float(each.cost_mm.value) for each in self.sources}

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each error `source`, the largest first: its `size`, `cost_mm` and `share` of the squared error."""
        return [
            {"source": each.source, "size": each.size, "cost_mm": each.cost_mm.value, "share": each.share.value}
            for each in self.sources
        ]

    def plot(self) -> "Figure":
        """Chart each error source's cost and share, as a matplotlib figure. Raises InputError if there is none."""
        from experiments.budgets.chart import ranked_bars  # matplotlib is slow to import

        if not self.sources:
            raise InputError("there is no error source to chart: none acts, or no trial gave an answer.")
        return ranked_bars(self.sources)

    @property
    def largest_source(self) -> str | None:
        """The name of the error source with the largest share, or None if there is no budget."""
        return self.sources[0].source if self.sources else None

    @property
    def margin_factor(self) -> float | None:
        """The factor on all error sizes at which the need is just met, or None if there is no margin.

        `margin` has its confidence interval, and says whether the search ended before it reached the need.
        """
        return None if self.margin is None else float(self.margin.factor.value)
