"""The scenes of a comparison, from the best down."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from experiments.sweeps.design import SCENE_KEY
from experiments.sweeps.findings import lead_method
from experiments.sweeps.outcome import Run
from experiments.sweeps.summary import Row
from experiments.wording import number


@dataclass(frozen=True)
class Rank:
    """`is_clear` says that the next in rank is worse by more than chance, judged trial by trial."""

    row: Row
    is_clear: bool


def ranking(run: Run, method: str) -> list[Rank]:
    """By shape error. A scene with failed or undetermined trials ranks after those with fewer."""

    def badness(row: Row) -> tuple[float, float]:
        return round((row.failed + row.undetermined) / row.trials, 1), float(
            np.nan_to_num(row.figures["shape_rms_mm"].value, nan=np.inf)
        )

    rows = sorted((row for row in run.rows.values() if row.method == method), key=badness)
    ranks = []
    for better, worse in pairwise(rows):
        gain = run.scores[worse.point, method].shape_mm ** 2 - run.scores[better.point, method].shape_mm ** 2
        gain = gain[np.isfinite(gain)]
        is_significant = len(gain) > 1 and gain.mean() > max(2 * gain.std(ddof=1) / np.sqrt(len(gain)), 1e-12)
        ranks.append(Rank(better, bool(badness(better)[0] < badness(worse)[0] or is_significant)))
    return [*ranks, Rank(rows[-1], True)]


def verdict(run: Run, method: str | None = None) -> str:
    """The ranking in a sentence."""
    method = method or lead_method(run)
    ranks = ranking(run, method)

    def entry(row: Row) -> str:
        trouble = row.failed + row.undetermined
        remark = f"; {trouble} of {row.trials} trials failed or were undetermined" if trouble else ""
        return f"{row.values[SCENE_KEY]} ({number(row.figures['shape_rms_mm'].value)} mm{remark})"

    text = entry(ranks[0].row)
    for before, rank in pairwise(ranks):
        text += f", {'then' if before.is_clear else 'level with'} {entry(rank.row)}"
    return f"With {method}, the truest scans come from {text}."
