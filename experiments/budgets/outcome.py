"""A cell's error budget."""

from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any

from experiments.budgets import findings
from experiments.budgets.figures import BudgetFigures, as_length
from experiments.budgets.margin import Margin
from experiments.budgets.need import Need
from experiments.budgets.shares import Share, Shares
from experiments.budgets.verdicts import Verdict
from scenes.scene import Scene
from solvers.files.tables import Cell, format_table
from solvers.messages import number
from solvers.notebook import Display

BUDGET_FORMAT = 1
# The whole scene, beside the report, for the command that confirms a setting of its sliders.
SCENE = "what-if.toml"


@dataclass(frozen=True, repr=False)
class Budget(BudgetFigures):
    """A cell's error budget. It has a `folder` if files were written.

    With a requirement it has a `need`, and a `margin` unless the scene has no errors.
    """

    scene: Scene
    method: str
    seed: int
    shares: Shares
    need: Need | None
    fingerprint: str
    folder: Path | None
    margin: Margin | None = None

    @property
    def task_rms_mm(self) -> float:
        """The RMS error of the workpiece points, in the trials that gave an answer. `shares` has its interval."""
        return float(self.shares.task_rms_mm.value)

    @property
    def task_p95_mm(self) -> float:
        """The error that 95 % of the workpiece points stay within, in the trials that gave an answer."""
        return float(self.shares.task_p95_mm.value)

    @property
    def sources(self) -> list[Share]:
        """Each error source's contribution to the task error, the largest first."""
        return self.shares.sources

    @property
    def need_mm(self) -> float | None:
        """The error that 95 % of the workpiece points must stay within, or None if no need was given."""
        return None if self.need is None else float(self.need.need_mm)

    @property
    def verdict(self) -> Verdict | None:
        """Whether the cell as it is meets the need: "pass", "fail" or "inconclusive". It is None without a need."""
        return None if self.need is None else self.need.as_it_is.verdict

    @property
    def verdict_p95_mm(self) -> float | None:
        """The 95th percentile that the verdict rests on, or None without a need.

        It is from fresh trials, so it differs a little from `task_p95_mm`. It is infinite if too many of them failed.
        """
        return None if self.need is None else as_length(self.need.as_it_is.task_p95_mm.value)

    @property
    def finding(self) -> str:
        """One sentence that names the largest error source."""
        return findings.limit(self.shares)

    @property
    def margin_findings(self) -> list[str]:
        """The margin in sentences, if a requirement was given."""
        return findings.on_margin(self.margin) if self.need else []

    @property
    def is_trusted(self) -> bool:
        """Whether some way to meet the need passed, or without a need, whether most trials gave an answer."""
        return (2 * self.shares.failed < self.shares.trials) if self.need is None else self.need.is_met

    def _display(self) -> Display:
        line = f"{self.scene.name}: 95 % of workpiece points are within {number(self.task_p95_mm)} mm. {self.finding}"
        ways = findings.ways(self.need) if self.need else []
        return Display(line, self.table, [*ways, *self.margin_findings, *findings.remarks(self.shares)])

    def to_dict(self) -> dict[str, Any]:
        """Return the content of budget.json."""
        shares = asdict(self.shares)
        for entry, share in zip(shares["sources"], self.shares.sources, strict=True):
            entry["sensitivity"] = findings.sensitivity(share)
        need = None
        if self.need is not None:
            need = asdict(self.need) | {"verdict": self.need.as_it_is.verdict, "is_met": self.need.is_met}
            need["findings"] = findings.ways(self.need)
        return {
            "format": BUDGET_FORMAT,
            "finding": self.finding,
            "remarks": findings.remarks(self.shares),
            **shares,
            "is_linear": self.shares.is_linear,
            "need": need,
            "margin": self.margin and asdict(self.margin) | {"findings": self.margin_findings},
            "method": self.method,
            "seed": self.seed,
            "scene": self.scene.settings(),
            "fingerprint": self.fingerprint,
        }


def budget_table(shares: Shares) -> str:
    """Format the shares as budget.csv."""
    names = ("share", "first_order", "total", "cost_mm", "without_mm")
    header = ["source", "size", "linear", "steady", *(name + end for name in names for end in ("", "_low", "_high"))]
    rows: list[list[Cell]] = []
    for each in shares.sources:
        figures = [part for name in names for part in astuple(getattr(each, name))]
        rows.append([each.source, each.size, each.linear, each.steady, *figures])
    return format_table(header, rows)
