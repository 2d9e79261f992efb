"""A scene's cell, in a window or a picture."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scenes.cell import prepare_and_warn
from scenes.loading import load_scene
from scenes.scene import Scene
from scenes.viewing import cell_png, show_cell
from solvers.files.text import write_file
from solvers.messages import InputError


def view(scene: Scene | Path | str, png: Path | str | None = None, *, values: Mapping[str, Any] | None = None) -> None:
    """Run the planned poses in PyBullet's window, or write a picture of the cell to `png`."""
    if png is not None and Path(png).suffix.lower() != ".png":
        raise InputError(f"--png: {png} should end in .png.")
    layout = prepare_and_warn(load_scene(scene, values)).layout
    if png is None:
        show_cell(layout)
    else:
        write_file(Path(png), cell_png(layout))
