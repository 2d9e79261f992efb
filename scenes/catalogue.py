"""The catalogue of profilers, cameras and surfaces, and the keys that name its entries."""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from solvers.cameras.lens import LENS_MODELS
from solvers.files.settings import one_of


@cache
def entries(kind: str) -> dict[str, dict[str, Any]]:
    """Each "profiler", "camera" or "surface" by name: the `source` of its figures, and the tables that it fills."""
    return dict(tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))[kind])


def _spaced(name: Any) -> Any:
    """A surface's name may have hyphens for spaces, which a shell would split."""
    return re.sub("[-_]", " ", name) if isinstance(name, str) else name


ProfilerModel = Annotated[str, one_of("profiler", lambda: entries("profiler"))]
CameraModel = Annotated[str, one_of("camera", lambda: [*entries("camera"), *LENS_MODELS])]
Surface = Annotated[str, BeforeValidator(_spaced), one_of("surface", lambda: entries("surface"))]
