"""The data of a report's "What if?" section: a sample of the linear model, and the command that confirms a setting."""

import shlex
from base64 import b64encode
from dataclasses import dataclass
from math import ceil, isfinite
from typing import Any

import numpy as np

from experiments.budgets.findings import source_name
from experiments.budgets.linear_model import LinearModel, Slopes, is_rate
from experiments.budgets.verdicts import FAILED_MM, holds_failures, lengths_mm
from experiments.trials.statistics import Figure
from experiments.wording import name_and_unit
from scenes.scene import Scene
from solvers.arrays import Floats, is_whole, norm, root_mean_square

# The page holds about this many of the model's error vectors, spread over all trials and workpiece points.
_VECTORS = 2400
# A slope under this share of the task error is left out of the page.
_NEGLIGIBLE = 0.002


@dataclass(frozen=True)
class Baseline:
    """The report's own figures, which the model scales, and the command that gave them.

    `command` has the words to run in the report's folder, but for --need and --set. `failed` is a share of the trials.
    """

    task_rms_mm: Figure
    task_p95_mm: Figure
    need_mm: float | None
    failed: float
    command: list[str]


def run_flags(method: str, trials: int, seed: int) -> list[str]:
    """List the flags with which a command repeats a run's method and its random draws."""
    return ["--methods", method, "--trials", str(trials), "--seed", str(seed)]


def _packed(values: Floats) -> str:
    """Encode values as base64 of bfloat16, the upper half of a float32. It keeps them to 0.4 % at any size."""
    bits = values.astype(np.float32).ravel().view(np.uint32)
    return b64encode(((bits + 0x8000) >> 16).astype("<u2").tobytes()).decode()


def what_if(model: LinearModel | None, scene: Scene, method: str, baseline: Baseline) -> dict[str, Any] | None:
    """Gather the data for what_if.js, or return None if there is no figure to scale."""
    p95 = baseline.task_p95_mm
    if model is None or len(model.errors_mm) < 2 or holds_failures(p95.value):
        return None
    trials, samples, _ = model.errors_mm.shape
    per_trial = min(ceil(_VECTORS / trials), samples)
    # Each trial takes the next few workpiece points, so that all points count alike.
    picked = np.arange(trials)[:, None], np.arange(trials * per_trial).reshape(trials, per_trial) % samples
    least_mm = _NEGLIGIBLE * baseline.task_rms_mm.value

    def slope(vectors_mm: Floats) -> str:
        return _packed(vectors_mm[picked]) if root_mean_square(norm(vectors_mm).ravel()) > least_mm else ""

    def source(slopes: Slopes) -> dict[str, Any]:
        key, kind = slopes.source, scene.error_sources()[slopes.source]
        return {
            "key": key,
            "name": source_name(key),
            "summary": kind.summary,
            "unit": name_and_unit(key)[1],
            "size": scene.errors[key],
            "mostSize": min(kind.most, FAILED_MM),
            "mostFactor": slopes.most_factor,
            "costMm": slopes.cost_mm,
            "isRate": is_rate(key),
            "isMinor": slopes.above_mm is None,
            "failed": slopes.failed,
            "below": slope(slopes.below_mm),
            "above": None if slopes.above_mm is None else slope(slopes.above_mm),
        }

    checks = [
        {
            "words": check.words,
            "scope": check.scope,
            "factors": check.factors,
            "failed": float(np.mean(~is_whole(check.errors_mm, (1, 2)))),
            "p95Mm": float(np.quantile(lengths_mm(check.errors_mm[picked]), 0.95, method="inverted_cdf")),
        }
        for check in model.checks
    ]
    return {
        "trials": trials,
        "errors": _packed(model.errors_mm[picked]),
        "sources": [*map(source, model.slopes)],
        "checks": checks,
        "failed": max(model.failed, baseline.failed),
        "rmsMm": baseline.task_rms_mm.value,
        "p95Mm": p95.value,
        "lowMm": p95.low,
        "highMm": p95.high if isfinite(p95.high) and not holds_failures(p95.high) else None,
        "needMm": baseline.need_mm,
        "command": shlex.join(baseline.command),
        "isOwnMethod": ":" in method,
    }
