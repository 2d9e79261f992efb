"""A sweep's folder."""

import json
import platform
from dataclasses import fields
from hashlib import sha256
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from experiments.sweeps.design import SCENE_KEY, Design
from experiments.sweeps.outcome import Run
from solvers.files.tables import Cell, format_table
from solvers.files.text import read_text, write_file
from solvers.messages import InputError

RUN_FORMAT = 1
MANIFEST, SUMMARY, TRIALS, REPORT = "manifest.json", "summary.csv", "trials.parquet", "report.html"
_PACKAGES = ("calibench", "numpy", "scipy", "numba", "pybullet", "trimesh", "opencv-python-headless")


def _identity(design: Design) -> dict[str, Any]:
    return {
        "format": RUN_FORMAT,
        "scene": design.scene.settings(),
        "vary": design.vary,
        "methods": design.methods,
        "trials": design.trials,
        "seed": design.seed,
        "compared": [point.scene.settings() for point in design.points if SCENE_KEY in design.vary],
    }


def fingerprint(design: Design) -> str:
    return sha256(json.dumps(_identity(design)).encode()).hexdigest()[:16]


def claim_folder(folder: Path, design: Design) -> None:
    """Write the manifest, unless the folder holds the files of some other run."""
    if any((folder / name).exists() for name in (MANIFEST, SUMMARY, TRIALS, REPORT)):
        try:
            is_same = json.loads(read_text(folder / MANIFEST))["fingerprint"] == fingerprint(design)
        except (ValueError, KeyError, TypeError):
            is_same = False
        if not is_same:
            raise InputError(
                f"{folder}: holds a different run, which was left as it is. Choose another --out, or delete it."
            )
    versions = {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
    manifest = _identity(design) | {"fingerprint": fingerprint(design), "versions": versions}
    write_file(folder / MANIFEST, json.dumps(manifest, indent=1))


def _as_cell(value: Any) -> Cell:
    return value if value is None or isinstance(value, str | int | float) else json.dumps(value)


def _trials_table(run: Run) -> Any:
    tables = []
    for (point, method), scores in run.scores.items():
        count = len(scores.failure)
        columns = {"point": np.full(count, point), "method": [method] * count, "trial": np.arange(count)}
        for key, value in run.design.points[point].values.items():
            is_numeric = all(isinstance(option, int | float) for option in run.design.vary[key])
            columns[key] = [float(value) if is_numeric else str(_as_cell(value))] * count
        for field in fields(scores):
            values = getattr(scores, field.name)
            columns[field.name] = values if values.ndim == 1 else pa.array(list(values))
        tables.append(pa.table(columns))
    return pa.concat_tables(tables)


def write_tables(folder: Path, run: Run) -> None:
    buffer = BytesIO()
    pq.write_table(_trials_table(run), buffer)
    write_file(folder / TRIALS, buffer.getvalue())
    summary = run.summary
    write_file(
        folder / SUMMARY, format_table(list(summary[0]), ([_as_cell(cell) for cell in row.values()] for row in summary))
    )
