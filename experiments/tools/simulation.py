"""One recording of a scene."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scenes.cell import prepare_and_warn
from scenes.loading import load_scene
from scenes.overrides import refuse_idle_sources
from scenes.scene import Scene
from scenes.truth import Truth
from solvers.files.text import json_text, write_file
from solvers.messages import InputError
from solvers.recordings.recording import Recording
from solvers.recordings.write import write_recording

TRUTH_NAME = "truth.json"


def simulate(
    scene: Scene | Path | str,
    out: Path | str | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    errors: Sequence[str] | None = None,
    seed: int = 0,
    trial: int = 0,
) -> tuple[Recording, Truth]:
    """One recording and its truth: the same as that trial of a sweep with that seed.

    With `out`, they are also written there. The folder must be empty, or hold an earlier simulation.
    """
    scene = load_scene(scene, values, errors)
    refuse_idle_sources([scene], [*(errors or ()), *(values or ())])
    folder = None if out is None else Path(out)
    if folder is not None and folder.is_dir() and any(folder.iterdir()) and not (folder / TRUTH_NAME).exists():
        raise InputError(
            f"{folder}: holds files that are not a simulated recording. Choose an empty folder with --out."
        )
    recording, truth = prepare_and_warn(scene).simulate(seed, [trial])
    if folder is not None:
        details = truth.to_dict() | {"seed": seed, "trial": trial, "scene": scene.settings()}
        write_file(folder / TRUTH_NAME, json_text(details))
        write_recording(recording, folder)
    return recording, truth
