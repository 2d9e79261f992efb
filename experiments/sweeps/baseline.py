"""Whether a run is worse than a stored one that met the same draws."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import bdtrc, stdtr

from experiments.sweeps.design import Design
from experiments.sweeps.measures import Measure, measures_of
from experiments.sweeps.outcome import Run
from experiments.trials.scoring import Scores
from experiments.trials.statistics import EXACT
from experiments.wording import number, percent, settings_phrase
from scenes.sections import flatten
from solvers.arrays import Bools, Floats, root_mean_square
from solvers.messages import InputError, listed

# The chance that a run which is no worse is called worse in any of its figures.
_FALSE_ALARM_RATE = 0.01
# Smaller changes are not worth failing a build for, however sure they are.
_LEAST_GROWTH = 1.02
_GROSS_TIMES_RMS, _LEAST_COVERAGE = 5.0, 0.93


def paired_methods(design: Design, stored: Design) -> dict[str, str]:
    """The stored method that each is held against: that of its name, or the only one."""
    shared = {name: name for name in design.methods if name in stored.methods}
    return shared or (dict.fromkeys(design.methods, next(iter(stored.methods))) if len(stored.methods) == 1 else {})


def check_comparable(design: Design, stored: Design, folder: Path | None) -> list[str]:
    """Raises InputError unless the two meet the same draws at the same points. Returns remarks on what differs."""
    for what, ours, theirs in [
        ("task", design.scene.task, stored.scene.task),
        ("seed", design.seed, stored.seed),
        ("grid", list(design.vary.items()), list(stored.vary.items())),
    ]:
        if ours != theirs:
            raise InputError(f"--baseline {folder}: its {what} is {theirs}, not {ours}. Give the flags that it had.")
    if not paired_methods(design, stored):
        raise InputError(f"--baseline {folder}: its methods are {listed(stored.methods)}. Run one of those.")
    ours, theirs = (flatten(each.scene.settings()) for each in (design, stored))
    changed = [
        key for key in ours if ours[key] != theirs.get(key) and not key.startswith(("name", "description", "sweep"))
    ]
    return [f"The scene differs from the baseline's in {listed(changed)}."] if changed else []


def _chance_of_more(now: Bools, before: Bools) -> float:
    """That so many of the trials in which the two differ fall to `now`, if neither is worse."""
    more, fewer = int((now & ~before).sum()), int((before & ~now).sum())
    return float(bdtrc(more - 1, more + fewer, 0.5)) if more else 1.0


def _chance_of_growth(now: Floats, before: Floats) -> float:
    """A paired t-test of the squares shows a steady loss. One of their logarithms, or a count of gross errors, shows
    what a few wild trials would hide from it."""
    chances = [
        _chance_of_more(*(errors > _GROSS_TIMES_RMS * root_mean_square(before) + EXACT for errors in (now, before)))
    ]
    for gain in (now**2 - before**2, np.log((now + EXACT) / (before + EXACT))):
        chances.append(float(stdtr(len(gain) - 1, -gain.mean() / (gain.std(ddof=1) / np.sqrt(len(gain)) + 1e-100))))
    return len(chances) * min(chances)


def _losses(now: Scores, before: Scores, measures: list[Measure]) -> Iterator[tuple[float, str]]:
    """Each way of being worse, with the chance of seeing it if nothing is."""
    for what, ours, theirs in [
        ("failed", now.failure != "", before.failure != ""),
        ("undetermined", now.undetermined, before.undetermined),
    ]:
        yield _chance_of_more(ours, theirs), f"{ours.sum()} of {len(ours)} trials {what}, against {theirs.sum()}"
    stated = np.isfinite(now.covered + before.covered)
    if stated.any() and now.covered[stated].mean() < _LEAST_COVERAGE:
        shares = (percent(each.covered[stated].mean()) for each in (now, before))
        yield (
            _chance_of_more(now.covered[stated] == 0, before.covered[stated] == 0),
            "coverage {}, against {}".format(*shares),
        )
    for measure in measures:
        new, old = (measure.of_each_trial(each) for each in (now, before))
        new, old = (errors[np.isfinite(new + old)] for errors in (new, old))
        if len(new) > 1 and root_mean_square(new) > _LEAST_GROWTH * root_mean_square(old) + EXACT:
            sizes = (f"{number(float(root_mean_square(errors)), 3)} {measure.unit}" for errors in (new, old))
            yield _chance_of_growth(new, old), "{} error {} RMS, against {}".format(measure.word, *sizes)


def regressions(run: Run, stored: Run) -> list[str]:
    """A sentence for each figure that is significantly worse, trial by trial."""
    pairs, measures = paired_methods(run.design, stored.design), measures_of(run.design.scene)
    measures = list({measure.per_trial: measure for measure in measures}.values())
    threshold, sentences = _FALSE_ALARM_RATE / (len(run.design.points) * len(pairs) * (len(measures) + 3)), []
    for index, point in enumerate(run.design.points):
        for method, other in pairs.items():
            now, before = run.scores[index, method], stored.scores[index, other]
            shared = slice(min(len(now.failure), len(before.failure)))
            where = f"{method} with {settings_phrase(point.values)}" if point.values else method
            losses = _losses(now[shared], before[shared], measures)
            sentences += [f"{where}: {text}." for chance, text in losses if chance < threshold]
    return sentences
