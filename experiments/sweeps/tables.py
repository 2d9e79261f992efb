"""Scores as Parquet."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa

from experiments.trials.scoring import Scores


def scores_table(scores: Scores, labels: Mapping[str, Any], first_trial: int) -> Any:
    """A row for each trial, after columns that hold the `labels`."""
    count = len(scores.failure)
    columns = {name: pa.repeat(value, count) for name, value in labels.items()}
    columns["trial"] = pa.array(first_trial + np.arange(count))
    for field in fields(scores):
        if (values := getattr(scores, field.name)) is None:
            continue
        flat = pa.array(values.ravel(), pa.string() if values.dtype == object else None)
        columns[field.name] = (
            flat if values.ndim == 1 else pa.ListArray.from_arrays(np.arange(count + 1) * values.shape[1], flat)
        )
    return pa.table(columns)


def scores_from(table: Any) -> Scores:
    def as_array(column: Any) -> Any:
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        if pa.types.is_list(column.type):
            return column.flatten().to_numpy().reshape(len(column), -1)
        return column.to_numpy(zero_copy_only=False)

    return Scores(
        **{field.name: as_array(table[field.name]) for field in fields(Scores) if field.name in table.column_names}
    )
