"""A cell's error budget."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from experiments import folders
from experiments.budgets import findings
from experiments.budgets.need import Need, check_need, meet
from experiments.budgets.runs import Runner
from experiments.budgets.shares import Shares, shares_of
from experiments.sweeps.design import design_sweep
from experiments.sweeps.identity import digest, fingerprint
from experiments.trials.methods import MethodChoice
from experiments.trials.workers import Progress, open_pool
from scenes.cell import prepare_and_warn
from scenes.scene import Scene
from solvers.files.tables import Cell, format_table
from solvers.files.text import json_text
from solvers.messages import InputError
from solvers.methods.registry import DEFAULT_METHOD

BUDGET_FORMAT = 1
RESULT, TABLE = "budget.json", "budget.csv"
_LEAST_TRIALS = 8


@dataclass(frozen=True)
class Budget:
    """`need` is there if a requirement was given. `folder` holds the files, if any were written."""

    scene: Scene
    method: str
    seed: int
    shares: Shares
    need: Need | None
    fingerprint: str
    folder: Path | None

    @property
    def finding(self) -> str:
        return findings.limit(self.shares)

    @property
    def is_trusted(self) -> bool:
        """Most trials gave an answer, and some way to meet any requirement was confirmed."""
        return (2 * self.shares.failed < self.shares.trials) if self.need is None else self.need.is_met

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        shares = asdict(self.shares)
        for entry, share in zip(shares["sources"], self.shares.sources, strict=True):
            entry["sensitivity"] = findings.sensitivity(share)
        return {
            "format": BUDGET_FORMAT,
            "finding": self.finding,
            "remarks": findings.remarks(self.shares),
            **shares,
            "is_linear": self.shares.is_linear,
            "need": self.need and _plain(self.need),
            "method": self.method,
            "seed": self.seed,
            "scene": self.scene.settings(),
            "fingerprint": self.fingerprint,
        }


def _plain(need: Need) -> dict[str, Any]:
    return asdict(need) | {"verdict": need.as_it_is.verdict, "is_met": need.is_met, "findings": findings.ways(need)}


def _table(shares: Shares) -> str:
    names = ("share", "first_order", "total", "cost_mm", "without_mm")
    header = ["source", "size", "linear", "steady", *(name + end for name in names for end in ("", "_low", "_high"))]
    rows: Iterable[list[Cell]] = (
        [
            each.source,
            each.size,
            each.linear,
            each.steady,
            *(part for name in names for part in vars(getattr(each, name)).values()),
        ]
        for each in shares.sources
    )
    return format_table(header, rows)


def budget(
    scene: Scene | Path | str,
    *,
    need_mm: float | None = None,
    quick: bool = False,
    values: Mapping[str, Any] | None = None,
    errors: Sequence[str] | None = None,
    method: MethodChoice = DEFAULT_METHOD,
    trials: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    out: Path | str | None = None,
    under: Path | str | None = None,
    progress: Progress | None = None,
) -> Budget:
    """Each error source's share of the task error; with `need_mm`, also the poses or tolerances that meet that at 95 %.

    `trials` is for each variant of the cell. `quick` gives the linear estimate alone. Files are written to `out`, or
    to a folder of their own `under` another; with neither, none are.
    """
    design = design_sweep(scene, {}, values, errors, [method], trials, seed)
    if design.trials < _LEAST_TRIALS:
        raise InputError(f"--trials: a budget needs {_LEAST_TRIALS} or more, not {design.trials}.")
    if need_mm is not None:
        check_need(need_mm)
    own = digest([fingerprint(design), repr([need_mm, quick])])
    folder = folders.folder_for(out, under, f"{design.scene.name}-budget", own)
    with open_pool(workers, scheduler) as pool:
        cell, runner = prepare_and_warn(design.scene), Runner(design.methods, seed, pool, progress)
        with folders.locked(folder):
            if folder is not None:
                folders.refuse_other_results(folder, [RESULT, TABLE], own)
            shares = shares_of(cell, runner, design.trials, with_sobol=not quick, with_joints=not quick)
            need = None if need_mm is None else meet(need_mm, cell, runner, design.trials, shares)
            result = Budget(design.scene, next(iter(design.methods)), seed, shares, need, own, folder)
            if folder is not None:
                from experiments.reports.budget import budget_report  # matplotlib is slow to import

                files = {RESULT: json_text(result.to_dict()), TABLE: _table(shares)}
                folders.replace_files(folder, files | {folders.REPORT: budget_report(result, cell)})
    return result
