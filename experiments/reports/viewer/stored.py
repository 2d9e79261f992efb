"""A run's 3-D views. They are stored in its folder, so that its report can be rebuilt without the scene's files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter, ValidationError

from experiments.folders import replace_files
from experiments.reports.viewer.cell import PointErrors, cell_view
from experiments.reports.viewer.content import View
from experiments.sweeps.outcome import Run
from scenes.cell import Cell
from solvers.files.text import read_json
from solvers.messages import InputError

VIEWS, _FORMAT = "views.json", 1
_BY_POINT = TypeAdapter(dict[int, View])


def _point_errors(run: Run, point: int) -> PointErrors:
    method = run.design.lead_method
    scores = run.scores[point, method]
    answered = scores.task_errors_mm[scores.failure == ""]
    p95_mm = np.quantile(answered, 0.95, axis=0).tolist() if len(answered) else []
    trials = len(scores.failure)
    return PointErrors(p95_mm, method, trials, trials - len(answered), int(scores.undetermined.sum()))


def write_views(folder: Path, run: Run, cells: Sequence[Cell]) -> None:
    """Store a view of each cell of which the run has a snapshot."""
    seed, share = run.design.seed, 1 / len(run.snapshots)
    views = {point: cell_view(cells[point], seed, _point_errors(run, point), share=share) for point in run.snapshots}
    text = _BY_POINT.dump_json(views, exclude_defaults=True).decode()
    replace_files(folder, {VIEWS: f'{{"format": {_FORMAT}, "views": {text}}}\n'})


def read_views(folder: Path) -> dict[int, View]:
    """The stored views by point. A run of release 0.1.0 has none."""
    path = folder / VIEWS
    if not path.exists():
        return {}
    try:
        return _BY_POINT.validate_python(read_json(path, _FORMAT).get("views"))
    except ValidationError:
        raise InputError(f"{path}: is damaged. Restore it, or delete it for a report with still pictures.") from None
