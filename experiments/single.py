"""One look at a scene: a single recording, or the cell itself."""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scenes.cell import Cell, prepare
from scenes.loading import load_scene
from scenes.overrides import refuse_idle_sources
from scenes.scene import Scene
from scenes.truth import Truth
from scenes.viewing import cell_png, show_cell
from solvers.files.text import write_file
from solvers.messages import InputError, InputWarning
from solvers.recordings.recording import Recording
from solvers.recordings.write import write_recording

TRUTH_NAME = "truth.json"


def prepare_and_warn(scene: Scene) -> Cell:
    cell = prepare(scene)
    for text in cell.layout.rig.warnings:
        warnings.warn(text, InputWarning, stacklevel=3)
    return cell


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
        write_file(folder / TRUTH_NAME, json.dumps(details, indent=1))
        write_recording(recording, folder)
    return recording, truth


def view(scene: Scene | Path | str, png: Path | str | None = None, *, values: Mapping[str, Any] | None = None) -> None:
    """Run the planned poses in PyBullet's window, or write a picture of the cell to `png`."""
    if png is not None and Path(png).suffix.lower() != ".png":
        raise InputError(f"--png: {png} should end in .png.")
    layout = prepare_and_warn(load_scene(scene, values)).layout
    if png is None:
        show_cell(layout)
    else:
        write_file(Path(png), cell_png(layout))
