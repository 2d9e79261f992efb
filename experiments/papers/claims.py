"""A paper's figures beside the bench's, and the verdict on each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.trials.statistics import Figure, spread
from scenes.cell import Cell, prepare
from scenes.layout import Layout
from scenes.loading import load_scene
from sim.errors.registry import ERROR_SOURCES
from solvers.arrays import Floats

REPRODUCED = "reproduced"
BETTER = "reproduced; the bench does better"
LUCKY = "with luck, or a better arm"
NEEDS_GOOD_ARM = "only with a better arm"
NOT_REPRODUCED = "not reproduced"


@dataclass(frozen=True)
class Claim:
    """`bench` and `exact_arm` are medians over repeats of the experiment, with the range of 95 % of them.

    `share_as_good` is the share of the repeats with the default arm that matched or beat the paper.
    """

    statement: str
    printed: float
    bench: Figure
    exact_arm: Figure
    share_as_good: float
    failed: int
    verdict: str


@dataclass(frozen=True)
class Paper:
    number: int
    title: str
    citation: str
    claims: list[Claim]
    findings: list[str]
    assumptions: list[str]


class Bench:
    """Makes the cells of one experiment, with the default arm or an exact one."""

    def __init__(self, trials: int, seed: int, *, exact_arm: bool, layouts: dict[str, Layout]) -> None:
        self.trials, self.seed, self._layouts = trials, seed, layouts
        self._fixed = {name: 0 for name, source in ERROR_SOURCES.items() if source.stage == "arm" and exact_arm}

    def cell(self, scene: str, values: Mapping[str, Any] | None = None) -> Cell:
        return prepare(load_scene(scene, {**(values or {}), **self._fixed}), self._layouts)


# For each figure, by name, its outcome in every repeat.
Experiment = Callable[[Bench], dict[str, Floats]]


def verdict_on(share_as_good: float, share_with_exact_arm: float) -> str:
    for least, verdict in [(0.975, BETTER), (0.25, REPRODUCED), (0.025, LUCKY)]:
        if share_as_good >= least:
            return verdict
    return NEEDS_GOOD_ARM if share_with_exact_arm >= 0.025 else NOT_REPRODUCED


def put_to_test(
    experiment: Experiment, printed: Mapping[str, tuple[str, float]], trials: int, seed: int
) -> tuple[list[Claim], dict[str, Figure]]:
    """`printed` has a statement and a value for some of the figures. Also returns all figures for the default arm."""
    layouts: dict[str, Layout] = {}
    usual, exact = (experiment(Bench(trials, seed, exact_arm=is_exact, layouts=layouts)) for is_exact in (False, True))
    claims = []
    for name, (statement, value) in printed.items():
        shares = [float(np.mean(outcomes[name] <= value)) for outcomes in (usual, exact)]
        failed = int(np.isnan(usual[name]).sum())
        claims.append(
            Claim(statement, value, spread(usual[name]), spread(exact[name]), shares[0], failed, verdict_on(*shares))
        )
    return claims, {name: spread(values) for name, values in usual.items()}
