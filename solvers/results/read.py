"""A stored result, as the object that `solve` returned."""

from dataclasses import MISSING, fields
from pathlib import Path
from typing import get_type_hints

import numpy as np
from pydantic import TypeAdapter

from solvers.files.text import read_json
from solvers.messages import InputError
from solvers.results.result import RESULT_FORMAT, RESULT_NAME, Result


def read_result(path: Path | str) -> Result:
    """From a result.json, or the folder that holds it. Raises InputError."""
    path = Path(path, RESULT_NAME) if Path(path).is_dir() else Path(path)
    stored, values = read_json(path, RESULT_FORMAT), {}
    optional = {each.name for each in fields(Result) if (each.default, each.default_factory) != (MISSING, MISSING)}
    for name, kind in get_type_hints(Result).items():
        if name in optional and name not in stored:  # an earlier release wrote it
            continue
        try:
            value = stored[name]
            if name == "estimate":
                value = {key: np.array(entry, dtype=float) for key, entry in value.items()}
            elif name == "covariance":
                value = np.array(value, dtype=float)
            else:
                value = TypeAdapter(kind).validate_python(value)
        except (KeyError, ValueError, TypeError, AttributeError):
            raise InputError(f"{path}: {name} is missing or damaged. Give what `solve --out` wrote.") from None
        values[name] = value
    return Result(**values)
