"""Write a sweep's folder and read it back. Scores are stored as Parquet."""

import json
import platform
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import asdict, astuple, fields
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from experiments.folders import REPORT, replace_files
from experiments.sweeps.design import SCENE_KEY, Design, Point, described, fingerprint, grid_points
from experiments.sweeps.outcome import CellSnapshot, Run, ScoresOnDemand
from experiments.trials.bound import Bound
from experiments.trials.scoring import Scores
from experiments.trials.statistics import Figure
from scenes.loading import scene_from_settings
from sim.bullet.client import bullet_version
from solvers.files.tables import Cell, format_table
from solvers.files.text import drafted, json_text, read_json, read_text, write_file
from solvers.messages import InputError

RUN_FORMAT = 1
MANIFEST, SUMMARY, TRIALS = "manifest.json", "summary.csv", "trials.parquet"
# The first is written last, so it marks a finished run. The second is there only until then.
DETAILS, CHUNKS = "details.json", "chunks"
_PACKAGES = ("calibench", "numpy", "scipy", "numba", "trimesh", "opencv-python-headless")
_ROWS_PER_GROUP = 10_000


def claim(folder: Path, design: Design, plans: str) -> None:
    """Write the manifest, unless the folder holds some other run. `plans` is a digest of the poses planned."""
    manifest = {"format": RUN_FORMAT, **described(design), "fingerprint": fingerprint(design), "plans": plans}
    if not any((folder / name).exists() for name in (MANIFEST, SUMMARY, TRIALS, REPORT, DETAILS, CHUNKS)):
        versions = {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
        versions["pybullet"] = bullet_version()
        write_file(folder / MANIFEST, json_text(manifest | {"versions": versions}))
        return
    try:
        stored = dict(json.loads(read_text(folder / MANIFEST)))
    except (ValueError, TypeError):
        stored = {}
    differing = [key for key, value in json.loads(json_text(manifest)).items() if stored.get(key) != value]
    if differing:
        what = differing[0] if differing[0] in described(design) else "code or its scene's files"
        why = f" (it differs in its {what})" if stored else ""
        advice = "Choose another --out, or delete it."
        raise InputError(f"{folder}: holds a different run{why}, which was left as it is. {advice}")


def _as_cell(value: Any) -> Cell:
    return value if value is None or isinstance(value, str | int | float) else json.dumps(value)


def _row_groups(run: Run) -> Iterator[Any]:
    for (point, method), scores in run.scores.items():
        labels: dict[str, Any] = {"point": point, "method": method}
        for key, value in run.design.points[point].values.items():
            is_numeric = all(isinstance(option, int | float) for option in run.design.vary[key])
            labels[key] = float(value) if is_numeric else str(_as_cell(value))
        for start in range(0, len(scores.failure), _ROWS_PER_GROUP):
            yield scores_table(scores[start : start + _ROWS_PER_GROUP], labels, start)


def write_trials(folder: Path, run: Run) -> None:
    groups = _row_groups(run)
    first = next(groups)
    with drafted(folder / TRIALS) as file, pq.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for group in groups:
            writer.write_table(group)


def write_summary(folder: Path, run: Run) -> None:
    summary = run.summary
    table = format_table(list(summary[0]), ([*map(_as_cell, row.values())] for row in summary))
    replace_files(folder, {SUMMARY: table})


def finish(folder: Path, run: Run) -> None:
    """Write details.json, which marks the run as finished, and remove the checkpoints."""
    details = {
        "format": RUN_FORMAT,
        "bounds": [bound_to_dict(bound) for bound in run.bounds],
        "warnings": run.warnings,
        "is_precise": run.is_precise,
        "regressions": run.regressions,
        "portraits": {point: asdict(snapshot) for point, snapshot in run.snapshots.items()},
    }
    write_file(folder / DETAILS, json_text(details))
    shutil.rmtree(folder / CHUNKS, ignore_errors=True)


def is_finished(folder: Path) -> bool:
    return (folder / DETAILS).is_file()


def load_design(folder: Path) -> Design:
    """Read a run's design from its manifest. A user's methods are only named: nothing that a file names is imported."""
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder}: has no {MANIFEST}, so it is not the folder of a sweep. Check the path.")
    manifest, source = read_json(folder / MANIFEST, RUN_FORMAT), str(folder / MANIFEST)
    try:
        scene, vary = scene_from_settings(manifest["scene"], source), manifest["vary"]
        compared = [scene_from_settings(settings, source) for settings in manifest["compared"]]
        points = [Point({SCENE_KEY: each.name}, each) for each in compared] or grid_points(scene, vary, source)
        settings = {key: manifest[key] for key in ("trials", "seed", "precision", "max_trials")}
        return Design(scene, vary, dict.fromkeys(manifest["methods"]), points=points, **settings)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{source}: is damaged at {error}. Restore it, or run the sweep again elsewhere.") from None


def stored_scores(folder: Path, design: Design) -> ScoresOnDemand:
    """Open trials.parquet, to read each point's and method's scores when they are needed."""

    @cache
    def groups() -> dict[tuple[int, str], list[int]]:
        found: dict[tuple[int, str], list[int]] = {}
        with pq.ParquetFile(folder / TRIALS) as file:
            for group in range(file.num_row_groups):
                labels = file.read_row_group(group, ["point", "method"], use_threads=False)
                found.setdefault((labels["point"][0].as_py(), labels["method"][0].as_py()), []).append(group)
        return found

    def load(point: int, method: str) -> Scores:
        try:
            with pq.ParquetFile(folder / TRIALS) as file:
                tables = (file.read_row_group(group, use_threads=False) for group in groups()[point, method])
                return Scores.join([scores_from(table) for table in tables])
        except (OSError, pa.ArrowException, LookupError, TypeError):
            raise InputError(f"{folder / TRIALS}: is missing or damaged. Restore it, or run the sweep again.") from None

    return ScoresOnDemand(design, load)


def load_run(folder: Path | str) -> Run:
    """Read a finished sweep or comparison. It needs neither the scene's files nor the user's solvers.

    Args:
        folder: The folder that `sweep` or `compare` wrote. Raises InputError if that is unfinished or damaged.

    Returns:
        The run, as that command returned it.
    """
    folder = Path(folder)
    design = load_design(folder)
    if not is_finished(folder):
        raise InputError(f"{folder}: this run is not finished. Give its command again to resume it.")

    details = read_json(folder / DETAILS, RUN_FORMAT)
    try:
        bounds = [bound_from_dict(each) for each in details["bounds"]]
        snapshots = {int(point): CellSnapshot(**each) for point, each in details["portraits"].items()}
        remarks = {key: details[key] for key in ("warnings", "is_precise", "regressions")}
        return Run(design, stored_scores(folder, design), bounds, snapshots=snapshots, folder=folder, **remarks)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{folder / DETAILS}: is damaged at {error}. Restore it, or run the sweep again.") from None


def scores_table(scores: Scores, labels: Mapping[str, Any], first_trial: int) -> Any:
    """Make an Arrow table with a row for each trial. Its first columns hold the `labels`."""
    count = len(scores.failure)
    columns = {name: pa.repeat(value, count) for name, value in labels.items()}
    columns["trial"] = pa.array(first_trial + np.arange(count))
    for field in fields(scores):
        values = getattr(scores, field.name)
        if values is None:
            continue
        column = pa.array(values.ravel(), pa.string() if values.dtype == object else None)
        if values.ndim > 1:
            column = pa.ListArray.from_arrays(np.arange(count + 1) * values.shape[1], column)
        columns[field.name] = column
    return pa.table(columns)


def scores_from(table: Any) -> Scores:
    def as_array(column: Any) -> Any:
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        if pa.types.is_list(column.type):
            return column.flatten().to_numpy().reshape(len(column), -1)
        return column.to_numpy(zero_copy_only=False)

    names = [field.name for field in fields(Scores) if field.name in table.column_names]
    return Scores(**{name: as_array(table[name]) for name in names})


def bound_to_dict(bound: Bound) -> dict[str, tuple[float, ...]]:
    return {column: astuple(figure) for column, figure in bound.items()}


def bound_from_dict(data: dict[str, list[float | None]]) -> Bound:
    return {column: Figure(*np.array(values, dtype=float).tolist()) for column, values in data.items()}
