"""The figures that a budget and a commissioning both give as plain attributes."""

from abc import ABC, abstractmethod
from math import inf

from experiments.budgets.margin import Margin
from experiments.budgets.shares import Share
from experiments.budgets.verdicts import holds_failures


def as_length(quantile_mm: float) -> float:
    """Return a quantile of the task error as a plain float, which is infinite if it falls among failed trials."""
    return inf if holds_failures(quantile_mm) else float(quantile_mm)


class BudgetFigures(ABC):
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
    def largest_source(self) -> str | None:
        """The name of the error source with the largest share, or None if there is no budget."""
        return self.sources[0].source if self.sources else None

    @property
    def margin_factor(self) -> float | None:
        """The factor on all error sizes at which the need is just met, or None if there is no margin.

        `margin` has its confidence interval, and says whether the search ended before it reached the need.
        """
        return None if self.margin is None else float(self.margin.factor.value)
