"""The outcome of a sweep: its scores, the rows that summarise them, and the errors that reports show."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.sweeps.design import SCENE_KEY, Design
from experiments.trials import statistics
from experiments.trials.bound import Bound
from experiments.trials.scoring import Scores
from experiments.trials.statistics import Figure
from experiments.wording import label, plain
from scenes.overrides import full_key
from scenes.parts.assembly import parts_of
from scenes.scene import Scene
from solvers.arrays import Floats
from solvers.messages import InputError, unknown_name
from solvers.methods.registry import TASKS
from solvers.notebook import Display, Tabulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Chart


@dataclass(frozen=True)
class Measure:
    """A kind of error that reports show.

    `column` names it in summary.csv, `per_trial` in the scores, `word` in sentences and tables, and `title` in charts.
    """

    column: str
    per_trial: str
    word: str
    title: str
    unit: str = "mm"

    def of_each_trial(self, scores: Scores) -> Floats:
        return statistics.rms_per_trial(getattr(scores, self.per_trial))

    @property
    def statistic(self) -> str:
        return "95 %" if "p95" in self.column else "RMS"


def measures_of(scene: Scene) -> list[Measure]:
    """List the errors that reports show for this scene, the most important first."""
    shape = Measure("shape_rms_mm", "shape_mm", "shape", "After rigid alignment")
    if TASKS[scene.task].fits_arm:
        workspace = Measure("task_rms_mm", "task_errors_mm", "workspace", "Over the workspace")
        measures = [workspace, shape, replace(workspace, column="task_p95_mm")]
        if "board" in scene.recipe.tags:
            measures.insert(1, Measure("region_rms_mm", "region_mm", "region", "In the calibrated region"))
        return measures
    measurand = parts_of(scene).procedure.measurand
    name = measurand.short.capitalize()
    measures = [Measure("translation_rms_mm", "translation_mm", "position", f"{name} position")]
    if measurand.turns:
        measures.append(Measure("rotation_rms_deg", "rotation_deg", "angle", f"{name} angle", "°"))
    workpiece = Measure("task_p95_mm", "task_errors_mm", "workpiece", "Workpiece points")
    return [*measures, workpiece, shape] if scene.job.kind == "locate" else [workpiece, *measures, shape]


def led_by(scene: Scene, key: str) -> Measure:
    """The error that best shows the effect of a key. Those of the job change nothing but the task error."""
    is_of_the_job = full_key(scene, key, key).startswith(("job.", "workpiece.", "errors.tool_mm"))
    return next(each for each in measures_of(scene) if each.column.startswith("task") or not is_of_the_job)


@dataclass(frozen=True)
class Row:
    """A row of summary.csv, for one method at one point. `failures` counts, by reason, the trials not in `figures`."""

    point: int
    values: dict[str, Any]
    method: str
    trials: int
    failures: Counter[str]
    undetermined: int
    figures: dict[str, Figure]

    @property
    def failed(self) -> int:
        return self.failures.total()

    def cells(self) -> dict[str, Any]:
        """Return the row by column, in the file's order, with None where there is no figure."""
        cells = self.values | {name: getattr(self, name) for name in ("method", "trials", "failed", "undetermined")}
        cells |= {name: figure.value for name, figure in self.figures.items()}
        for name, figure in self.figures.items():
            cells |= {f"{name}_low": figure.low, f"{name}_high": figure.high}
        return {name: None if isinstance(cell, float) and np.isnan(cell) else cell for name, cell in cells.items()}


def summarise(point: int, values: dict[str, Any], method: str, scores: Scores, bound: Bound) -> Row:
    """Reduce one method's scores at one point to statistics with confidence intervals."""
    answered = scores.failure == ""
    figures = {
        "translation_rms_mm": statistics.rms(scores.translation_mm),
        "rotation_rms_deg": statistics.rms(scores.rotation_deg),
        "task_rms_mm": statistics.rms(statistics.rms_per_trial(scores.task_errors_mm)),
        "task_p95_mm": statistics.quantile(scores.task_errors_mm, 0.95),
        "shape_rms_mm": statistics.rms(scores.shape_mm),
        "bound_mm": bound.get("translation_rms_mm", Figure()),
        "coverage95": statistics.share(scores.covered[np.isfinite(scores.covered)] > 0),
        "bound_deg": bound.get("rotation_rms_deg", Figure()),
        "stated_translation_mm": statistics.rms(scores.stated_translation_mm),
        "region_rms_mm": statistics.rms(scores.region_mm),
        "poses_dropped": statistics.mean(scores.poses_dropped[answered].astype(float)),
        "failed_share": statistics.share(~answered),
        "undetermined_share": statistics.share(scores.undetermined),
    }
    failures = Counter(scores.failure[~answered])
    return Row(point, values, method, len(answered), failures, int(scores.undetermined.sum()), figures)


class ScoresOnDemand(Mapping[tuple[int, str], Scores]):
    """A mapping from point and method to scores, which loads them when asked and holds only the latest."""

    def __init__(self, design: Design, load: Callable[[int, str], Scores]) -> None:
        self._keys = dict.fromkeys((point, method) for point in range(len(design.points)) for method in design.methods)
        self._load = lru_cache(maxsize=1)(load)

    def __getitem__(self, key: tuple[int, str]) -> Scores:
        if key not in self._keys:
            raise KeyError(key)
        return self._load(*key)

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


@dataclass(frozen=True)
class CellSnapshot:
    """What a report shows of a cell, so that it can be rebuilt without the scene's files. Images are data URLs."""

    robot: str
    poses: int
    arm_accuracy_mm: float
    picture: str
    pose: int = 0
    sample: str | None = None
    caption: str = ""


@dataclass(frozen=True, repr=False)
class Run(Tabulated):
    """A finished sweep or comparison.

    Attributes:
        bounds: The Cramér-Rao bound at each point.
        snapshots: Pictures of the cell at the points that the report shows.
        is_precise: False if the limit on trials came before the precision asked for.
        regressions: Sentences on what is significantly worse than in the baseline, or None without a baseline.
        folder: Where its files are, if any were written.
    """

    design: Design
    scores: Mapping[tuple[int, str], Scores]
    bounds: list[Bound]
    warnings: list[str]
    snapshots: dict[int, CellSnapshot] = field(default_factory=dict)
    is_precise: bool = True
    regressions: list[str] | None = None
    folder: Path | None = None

    @cached_property
    def rows(self) -> dict[tuple[int, str], Row]:
        return {
            (point, method): summarise(point, self.design.points[point].values, method, scores, self.bounds[point])
            for (point, method), scores in self.scores.items()
        }

    def bound(self, point: int, column: str) -> float:
        """Return the Cramér-Rao bound on a column at a point, or NaN if there is none."""
        return self.bounds[point].get(column, Figure()).value

    @property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of summary.csv."""
        return [row.cells() for row in self.rows.values()]

    @property
    def table(self) -> list[dict[str, Any]]:
        """The same as `summary`."""
        return self.summary

    def curves(self, measures: list[Measure], key: str, points: list[int]) -> "Chart":
        """Chart each measure against `key` at these points, with a curve for each method."""
        from experiments import plots  # matplotlib is slow to import

        design = self.design
        x_values = [design.points[point].values.get(key, design.scene.name) for point in points]
        figure, axes = plots.panels(len(measures))
        for panel, measure in zip(axes, measures, strict=True):
            column, title = measure.column, f"{measure.title}, {measure.statistic} ({measure.unit})"
            curves = {name: [self.rows[point, name].figures[column] for point in points] for name in design.methods}
            bounds = [] if design.is_comparison else [self.bound(point, column) for point in points]
            plots.draw_curves(panel, x_values, curves, bounds)
            plots.name_axes(panel, title, "" if key == SCENE_KEY else label(key))
        plots.add_legend(figure)
        return figure

    def plot(self, key: str | None = None) -> "Chart":
        """Chart the errors against a varied key, with their 95 % confidence intervals, as a matplotlib figure.

        Args:
            key: As it was given in `vary`; by default the first with several values. The other keys are held nearest
                to the scene's own values.
        """
        design, measures = self.design, measures_of(self.design.scene)
        if key is not None and key not in design.vary:
            raise InputError(unknown_name("varied key", key, design.vary))
        key = key or next((name for name, values in design.vary.items() if len(values) > 1), SCENE_KEY)
        if key == SCENE_KEY:
            return self.curves(measures[:3], key, list(range(len(design.points))))
        return self.curves(list(dict.fromkeys([led_by(design.scene, key), *measures]))[:3], key, design.along(key))

    def _display(self) -> Display:
        design, failed = self.design, sum(row.failed for row in self.rows.values())
        varied = f" over {', '.join(design.vary)}" if design.vary else ""
        line = f"{design.scene.name}{varied}, by {', '.join(design.methods)}; {self.trials_text} trials a row"
        columns = [*design.vary, "method", "failed", "undetermined", *(m.column for m in measures_of(design.scene))]
        # A varied value is shown as it was given, and not rounded as the errors are.
        rows = [{key: plain(row[key]) if key in design.vary else row[key] for key in columns} for row in self.summary]
        remarks = [*(self.regressions or ()), *self.warnings]
        return Display(f"{line}, of which {failed} failed in all." if failed else f"{line}.", rows, remarks)

    @property
    def trials_text(self) -> str:
        """The number of trials in a row, or its range, such as '100 to 400'."""
        counts = [row.trials for row in self.rows.values()]
        return str(counts[0]) if min(counts) == max(counts) else f"{min(counts)} to {max(counts)}"

    @property
    def is_trusted(self) -> bool:
        """Whether some trial gave an answer, the precision was reached, and nothing regressed."""
        return any(row.failed < row.trials for row in self.rows.values()) and self.is_precise and not self.regressions
