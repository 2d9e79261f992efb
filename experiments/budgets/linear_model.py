"""The task error as a linear function of the error sizes, and the simulated settings that check it.

The reports' script, what_if.js, evaluates the model. docs/budget.md gives its equation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from experiments.budgets.findings import source_name
from experiments.budgets.scaling import scaled_cell
from experiments.budgets.shares import Shares, without_each
from experiments.trials.chunks import Runner
from experiments.trials.statistics import EXACT
from scenes.cell import Cell
from solvers.arrays import Floats, is_whole

# A slider ends at this factor on its source's size.
MOST_FACTOR = 4.0
# A source that costs less than this share of the RMS task error is minor. Those are enlarged together, in one run.
_MINOR_COST = 0.08


@dataclass(frozen=True)
class Slopes:
    """The change of the task errors (trials, samples, 3) in mm, per unit of the factor on one source's size.

    `below_mm` is from a run without the source. `above_mm` is from a run at `most_factor`, in which the share `failed`
    of the trials gave no answer. A minor source has no such run, and `below_mm` serves on both sides.
    """

    source: str
    cost_mm: float
    most_factor: float
    below_mm: Floats
    above_mm: Floats | None
    failed: float


@dataclass(frozen=True)
class Check:
    """A simulated setting that the model is not built from. Its `errors_mm` are NaN where a trial failed.

    `scope` says which settings it vouches for: those that move one source, several, or any minor one.
    """

    words: str
    scope: Literal["one", "several", "minor"]
    factors: dict[str, float]
    errors_mm: Floats


@dataclass(frozen=True)
class LinearModel:
    """The task errors (trials, samples, 3) in mm at the assumed sizes, their slopes, and the checks.

    All are of the same trials. The share `failed` was left out, having failed as assumed or without some source.
    """

    errors_mm: Floats
    slopes: list[Slopes]
    checks: list[Check]
    failed: float


def is_rate(source: str) -> bool:
    """Tell whether a source sets how often a gross error strikes, and not how large an error is."""
    return source.endswith("_rate")


def _checks(cell: Cell, runner: Runner, trials: int, most: Mapping[str, float], minor: list[str]) -> list[Check]:
    """Simulate the settings that check the model. `most` has each source's largest factor, the largest source first."""
    sized = [name for name in most if not is_rate(name)]
    major = [name for name in most if name not in minor]
    largest = source_name(sized[0]) if sized else ""
    planned: list[tuple[str, Literal["one", "several", "minor"], list[str], float]] = [
        (f"{largest} halved", "one", sized[:1], 0.5),
        (f"{largest} doubled", "one", sized[:1], 2.0),
        ("the three largest sources at zero", "several", major[:3] if len(major) > 3 else [], 0.0),
        ("all but the minor sources at zero", "several", major if minor else [], 0.0),
        ("all sources halved", "several", list(most), 0.5),
        ("all sources but rates doubled", "several", sized, 2.0),
        (f"the minor sources at {MOST_FACTOR:g} times their size", "minor", minor, MOST_FACTOR),
    ]
    settings = {
        (words, scope): {name: min(factor, most[name]) for name in names}
        for words, scope, names, factor in planned
        if names
    }
    errors = runner.errors(
        {key: scaled_cell(cell, factors) for key, factors in settings.items()}, trials, "What if, checks"
    )
    return [Check(*key, factors, errors[key]) for key, factors in settings.items()]


def linear_model(cell: Cell, runner: Runner, shares: Shares, trials: int) -> LinearModel | None:
    """Build and check the model in that many trials, or return None if too few give an answer or there is no error.

    The first trials are those of `shares`, which a runner with checkpoints does not run again.
    """
    if not shares.sources or shares.task_rms_mm.value < EXACT:
        return None
    costs_mm = {each.source: each.cost_mm.value for each in shares.sources}
    variants, lenient = without_each(cell, list(costs_mm)), replace(runner, fails_open=False)
    parts = [lenient.scores(variants, shares.trials, "What if, smaller sources")]
    if trials > shares.trials:
        parts.append(lenient.scores(variants, trials - shares.trials, "What if, more trials", first=shares.trials))
    errors = {key: np.concatenate([np.asarray(part[key].task_vectors_mm) for part in parts]) for key in variants}
    is_kept = np.all([is_whole(each, (1, 2)) for each in errors.values()], axis=0)
    whole, trials = errors["whole", ""][is_kept], len(is_kept)

    sizes, kinds = cell.scene.errors, cell.scene.error_sources()
    most = {name: min(MOST_FACTOR, kinds[name].most / sizes[name]) for name in costs_mm}
    least_mm = _MINOR_COST * shares.task_rms_mm.value
    minor = [name for name in most if costs_mm[name] < least_mm and not is_rate(name)]
    enlarged = {name: scaled_cell(cell, {name: most[name]}) for name in most if name not in minor and most[name] > 1}
    larger = runner.errors(enlarged, trials, "What if, larger sources")

    def slopes_of(name: str) -> Slopes:
        below_mm = whole - errors["without", name][is_kept]
        if name not in larger:
            return Slopes(name, costs_mm[name], most[name], below_mm, None, 0.0)
        above_mm = (larger[name][is_kept] - whole) / (most[name] - 1)
        failed = float(np.mean(~is_whole(above_mm, (1, 2))))
        return Slopes(
            name, costs_mm[name], most[name], below_mm, np.where(np.isnan(above_mm), below_mm, above_mm), failed
        )

    checks = [replace(each, errors_mm=each.errors_mm[is_kept]) for each in _checks(cell, runner, trials, most, minor)]
    return LinearModel(whole, [*map(slopes_of, most)], checks, float(np.mean(~is_kept)))
