"""Search by Monte Carlo for the factor on some error sizes at which a cell just meets a need."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from math import inf, sqrt

import numpy as np

from experiments.budgets.verdicts import FAILED_MM, Decision, holds_failures, lengths_mm, looks, sequential_p95
from experiments.trials.chunks import Runner
from experiments.trials.statistics import EXACT, Figure
from scenes.cell import Cell, cell_in
from solvers.arrays import Floats

LEAST_FACTOR, MOST_FACTOR = 0.01, 20.0
_MOST_RUNS = 5
# The search interpolates from a run that is within these shares of the need and of the answer.
_NEAR_NEED, _NEAR_FACTOR = 0.05, 0.15
# A run nearer than this factor to the assumed sizes would give no slope.
_LEAST_STEP = 1.1
_RESAMPLES = 60
# As wide as each look at a verdict's interval.
_Z_99 = 2.576


@dataclass(frozen=True)
class ScaledRun:
    """The task error with the sizes times `factor`, in `trials` of which `failed` gave no answer."""

    factor: float
    task_p95_mm: Figure
    trials: int
    failed: int


@dataclass(frozen=True)
class Scaling:
    """The `factor` on some error sizes at which the need is just met, and the `runs` that it rests on.

    If it `is_capped`, the need was not reached: the true factor is larger still, or under 1, smaller still.
    """

    factor: Figure
    is_capped: bool
    runs: list[ScaledRun]

    @property
    def ends_in_failures(self) -> bool:
        """Whether the need is missed, beyond the factor, by trials that give no answer."""
        beyond = [run for run in self.runs if run.factor >= self.factor.value]
        return bool(beyond) and holds_failures(beyond[0].task_p95_mm.value)


def _on_the_line(need_mm: float, near: tuple[float, float], far: tuple[float, float]) -> float:
    """Solve error² = a + b factor² through two (factor, error). Independent errors add so, and b is above 0."""
    slope = (far[1] ** 2 - near[1] ** 2) / (far[0] ** 2 - near[0] ** 2)
    if slope <= 0:
        return inf if near[1] <= need_mm else 0.0
    return sqrt(max(near[0] ** 2 + (need_mm**2 - near[1] ** 2) / slope, 0.0))


def _crossing(need_mm: float, errors_mm: dict[float, float], at_a_jump: float) -> float:
    """Find the factor nearest to 1 at which the errors, given by factor, cross the need.

    Where they jump, as when trials begin to fail, the runs cannot tell where. The answer then lies `at_a_jump` of
    the way from the run that meets the need to the one that misses it, on a log scale.
    """
    is_met = errors_mm[1] <= need_mm
    outwards = sorted((run for run in errors_mm.items() if run[0] == 1 or (run[0] > 1) == is_met), reverse=not is_met)
    last = outwards[0]
    for run in outwards[1:]:
        if (run[1] <= need_mm) != is_met:
            meets, misses = sorted([last, run])
            step = misses[0] / meets[0]
            if holds_failures(misses[1]) or misses[1] > 2 * step * meets[1]:
                return float(meets[0] * step**at_a_jump)
            return _on_the_line(need_mm, meets, misses)
        last = run
    if holds_failures(last[1]):
        return 0.0
    others = [run for run in errors_mm.items() if run != last and not holds_failures(run[1])]
    return _on_the_line(need_mm, last, max(others, key=lambda run: abs(np.log(run[0] / last[0])), default=(0.0, 0.0)))


def factor_from(need_mm: float, p95s: dict[float, Figure]) -> Figure:
    """Estimate the factor at which the task error reaches the need, from its figures by factor, 1 among them."""
    values_mm = {factor: p95.value for factor, p95 in p95s.items()}

    def bound(ends_mm: dict[float, float], at_a_jump: float) -> float:
        are_met = [end_mm <= need_mm for end_mm in ends_mm.values()]
        last = max(ends_mm) if all(are_met) else min(ends_mm)
        if len(set(are_met)) > 1 or holds_failures(ends_mm[last]) or ends_mm[last] < EXACT:
            return _crossing(need_mm, ends_mm, at_a_jump)
        # An interval's end hangs on a few trials, so beyond the runs it follows the estimate's steadier slope.
        return _crossing(need_mm * values_mm[last] / ends_mm[last], values_mm, at_a_jump)

    # The error's upper bound reaches the need first, and so gives the factor's lower bound.
    low = bound({factor: p95.high for factor, p95 in p95s.items()}, 0)
    high = bound({factor: p95.low for factor, p95 in p95s.items()}, 1)
    value = _crossing(need_mm, values_mm, 0.5)
    return Figure(value, min(low, value), max(high, value))


def _by_ratio(verdict: Figure, before_mm: Floats, after_mm: Floats) -> Figure | None:
    """Scale a verdict's figure by the change in some of its trials, and widen it by that ratio's paired bootstrap.

    Returns None if failed or exact trials leave no ratio.
    """
    resamples = np.random.default_rng(0).integers(len(before_mm), size=(_RESAMPLES, len(before_mm)))
    p95s = np.array([np.quantile([before_mm[rows], after_mm[rows]], 0.95, axis=(1, 2)) for rows in resamples])
    if p95s.min() < EXACT or holds_failures(max(p95s.max(), verdict.high)):
        return None
    value = verdict.value * float(np.quantile(after_mm, 0.95) / np.quantile(before_mm, 0.95))
    spread = _Z_99 * np.diff(np.log(p95s)).std()
    down, up = np.exp(np.hypot(np.log([verdict.low / verdict.value, verdict.high / verdict.value]), spread)).tolist()
    return Figure(value, value / down, value * up)


def scaled_cell(cell: Cell, factors: Mapping[str, float]) -> Cell:
    """Make the cell anew with these sizes scaled, so that its recordings state them as they would after --set."""
    sizes, kinds = cell.scene.errors, cell.scene.error_sources()
    scaled = {name: min(factor * sizes[name], kinds[name].most) for name, factor in factors.items()}
    return cell_in(cell.with_settings(errors=sizes | scaled).scene, cell.layout)


class ScaledTrials:
    """A verdict's own trials again with other error sizes. The draws, the poses and the method stay the same."""

    def __init__(self, need_mm: float, cell: Cell, runner: Runner, trials: int, decision: Decision) -> None:
        self._need_mm, self._cell, self._decision = need_mm, cell, decision
        self._runner = replace(runner, seed=decision.seed)
        self._assumed_mm = lengths_mm(np.asarray(decision.scores.task_vectors_mm))
        self._trials = max(looks(trials)[0], decision.trials // 8)
        self._pilots: dict[tuple[tuple[str, ...], float], Floats] = {}

    def size(self, name: str, factor: float) -> float:
        """Scale a source's size, up to the largest that a scene may have, such as 1 for a rate."""
        scene = self._cell.scene
        return min(factor * scene.errors[name], scene.error_sources()[name].most)

    def _lengths_mm(self, names: Sequence[str], factor: float, first: int, stop: int) -> Floats:
        cell = scaled_cell(self._cell, dict.fromkeys(names, factor))
        scores = self._runner.scores({0: cell}, stop - first, f"Margin, × {factor:.3g}", first=first)[0]
        return lengths_mm(np.asarray(scores.task_vectors_mm))

    def pilot_mm(self, names: Sequence[str], factor: float) -> Floats:
        """Return the errors (trials, samples) of the first quarter of the trials, with these sources scaled."""
        key = tuple(names), factor
        if key not in self._pilots:
            self._pilots[key] = self._lengths_mm(names, factor, 0, self._trials // 4)
        return self._pilots[key]

    def _run(self, names: Sequence[str], factor: float) -> ScaledRun:
        errors_mm = self.pilot_mm(names, factor)
        p95 = sequential_p95(errors_mm)
        if p95.low > 2 * self._need_mm:  # more trials would only miss again
            return _scaled_run(factor, replace(p95, high=min(p95.high, FAILED_MM)), errors_mm)
        errors_mm = np.vstack([errors_mm, self._lengths_mm(names, factor, len(errors_mm), self._trials)])
        p95 = sequential_p95(errors_mm)
        if self._trials < self._decision.trials:  # a close verdict, whose many trials would take too long again
            p95 = _by_ratio(self._decision.task_p95_mm, self._assumed_mm[: self._trials], errors_mm) or p95
        return _scaled_run(factor, p95, errors_mm)

    def _within_reach(self, names: Sequence[str], factor: float) -> float:
        """Clip a factor to those that are searched, which end where none of these sources can grow any more."""
        most = max(self.size(name, MOST_FACTOR) / self._cell.scene.errors[name] for name in names)
        return float(np.clip(factor, LEAST_FACTOR, round(most, 9)))

    def first_step(self, forecast: float) -> float:
        """Choose the factor to try first, given a forecast of the answer."""
        is_met = self._decision.task_p95_mm.value <= self._need_mm
        factor = max(forecast, _LEAST_STEP) if is_met else min(forecast, 1 / _LEAST_STEP)
        return float(np.clip(factor, LEAST_FACTOR, MOST_FACTOR))

    def search(self, names: Sequence[str], forecast: float) -> Scaling:
        """Scale these sources together, from the forecast on, until a run lands on the need."""
        runs = {1.0: _scaled_run(1.0, self._decision.task_p95_mm, self._assumed_mm)}

        def estimate() -> Figure:
            figure = factor_from(self._need_mm, {factor: run.task_p95_mm for factor, run in runs.items()})
            return Figure(*(self._within_reach(names, each) for each in astuple(figure)))

        factor = self._within_reach(names, self.first_step(forecast))
        while factor not in runs and len(runs) <= _MOST_RUNS:
            run = runs[factor] = self._run(names, factor)
            factor = estimate().value
            is_near = abs(run.task_p95_mm.value / self._need_mm - 1) <= _NEAR_NEED
            if is_near and abs(factor / run.factor - 1) <= _NEAR_FACTOR:
                break
        figure = estimate()
        is_capped = figure.value in runs and figure.value in (LEAST_FACTOR, self._within_reach(names, inf))
        return Scaling(figure, is_capped, [runs[each] for each in sorted(runs)])


def _scaled_run(factor: float, p95: Figure, errors_mm: Floats) -> ScaledRun:
    return ScaledRun(factor, p95, len(errors_mm), sum(map(holds_failures, errors_mm.max(-1).tolist())))
