"""A verdict's margin: how much worse the hardware may be, and the error source that the verdict leans on most."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from experiments.budgets.scaling import ScaledTrials, Scaling
from experiments.budgets.shares import Shares, acting_sources
from experiments.budgets.verdicts import Decision, holds_failures
from experiments.trials.chunks import Runner
from experiments.trials.statistics import EXACT
from scenes.cell import Cell
from sim.errors.placement import PLACEMENT

# Up to this many sources, which cost at least this share of the largest, are compared by Monte Carlo.
_MOST_CANDIDATES, _LEAST_COST = 3, 0.7


@dataclass(frozen=True)
class CriticalSource(Scaling):
    """The error source that takes the least change, alone, to reach the need: from `assumed_size` to `size`."""

    source: str
    assumed_size: float
    size: float


@dataclass(frozen=True)
class Margin(Scaling):
    """How much worse the hardware may be before the accuracy requirement (the need) is missed.

    Attributes:
        factor: The factor on all error sizes together at which the need is just met, with its 95 % interval. Under 1,
            the hardware must be better than assumed.
        is_capped: Whether the search ended before it reached the need. The true factor is then further from 1.
        runs: The simulations with scaled error sizes on which the factor rests.
        leans_on: The error source that takes the least change, alone, to reach the need; None if no single one does.
        seed: The seed of those simulations, which the verdict's trials share.
    """

    leans_on: CriticalSource | None
    seed: int


def _forecast(need_mm: float, now_mm: float, share: float) -> float:
    """Forecast the factor on sources that make that share of the squared error, if errors add in quadrature."""
    if holds_failures(now_mm):
        return 0.25  # failures give no scale
    if now_mm * share < EXACT:
        return inf if now_mm <= need_mm else 0.0
    return sqrt(max(1 + ((need_mm / now_mm) ** 2 - 1) / share, 0.0))


def _acts_abruptly(name: str, cell: Cell) -> bool:
    """Tell whether a source may cost nothing until the target is lost or outliers prevail, which no cost foretells."""
    return name in PLACEMENT or name.endswith("_rate") or cell.scene.error_sources()[name].stage == "image"


def _most_telling(scaled: ScaledTrials, candidates: Sequence[str], abrupt: Sequence[str], factor: float) -> str:
    """Pick the source that moves the task error furthest when it alone is scaled by the factor."""

    def effect(*names: str) -> tuple[float, float]:
        errors_mm, sign = scaled.pilot_mm(names, factor), 1 if factor > 1 else -1
        # The mean tells apart sources that all make trials fail.
        return sign * float(np.quantile(errors_mm, 0.95)), sign * float(errors_mm.mean())

    best = max(candidates, key=effect)
    # One pilot of all the abrupt sources together mostly clears each of them.
    return max([best, *abrupt], key=effect) if abrupt and effect(*abrupt) > effect(best) else best


def margin_of(
    need_mm: float, cell: Cell, runner: Runner, trials: int, decision: Decision, shares: Shares
) -> Margin | None:
    """Find the margin of a decision that began with `trials`, or None if the cell has no errors to scale."""
    names, now_mm = acting_sources(cell), decision.task_p95_mm.value
    if not names:
        return None
    scaled = ScaledTrials(need_mm, cell, runner, trials, decision)
    whole = scaled.search(names, _forecast(need_mm, now_mm, 1.0))
    costs_mm = dict.fromkeys(names, 0.0) | {each.source: each.cost_mm.value for each in shares.sources}
    ranked = sorted(names, key=costs_mm.__getitem__, reverse=True)

    def forecast_for(name: str) -> float:
        share = (costs_mm[name] / shares.linear_rms_mm) ** 2 if costs_mm[name] else 0.0
        return _forecast(need_mm, now_mm, min(share, 1.0))

    # What all the sources together cannot reach, none reaches alone.
    source, alone = ranked[0], whole if len(names) == 1 else Scaling(whole.factor, whole.is_capped, [])
    if len(names) > 1 and not whole.is_capped:
        candidates = [name for name in ranked[:_MOST_CANDIDATES] if costs_mm[name] >= _LEAST_COST * costs_mm[source]]
        abrupt = [name for name in names if name not in candidates and _acts_abruptly(name, cell)]
        forecast = forecast_for(source)
        source = _most_telling(scaled, candidates, abrupt, scaled.first_step(forecast))
        is_cause = whole.ends_in_failures and _acts_abruptly(source, cell)
        alone = scaled.search([source], whole.factor.value if is_cause else forecast)
    is_blameless = alone.is_capped and (costs_mm[source] < EXACT or (whole.is_capped and now_mm > need_mm))
    size = scaled.size(source, alone.factor.value)
    critical = CriticalSource(**vars(alone), source=source, assumed_size=cell.scene.errors[source], size=size)
    return Margin(**vars(whole), leans_on=None if is_blameless else critical, seed=decision.seed)
