"""Simulation of one recording of a scene, and a view of its cell."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from experiments.folders import own_json, replace_files
from scenes.cell import prepare_and_warn
from scenes.loading import load_scene
from scenes.parts.assembly import refuse_idle_sources
from scenes.scene import Scene
from scenes.truth import Probes, Truth
from scenes.viewing import cell_png, show_cell
from solvers.arms.frames import Frames
from solvers.files.text import json_text, write_file
from solvers.geometry.transforms import apply
from solvers.messages import InputError
from solvers.recordings.recording import Recording, in_controller_frames
from solvers.recordings.write import write_recording

TRUTH_NAME = "truth.json"


def _truth_for_controller(truth: Truth, frames: Frames) -> Truth:
    """The ground truth, converted from the scene's base and flange frames to the controller's."""
    T_controller_base, T_tool_flange = frames.base.to_controller, frames.flange.to_controller

    def converted(probes: Probes) -> Probes:
        return replace(
            probes,
            arm=in_controller_frames(probes.arm),
            p_mounted=apply(T_tool_flange, probes.p_mounted) if probes.is_tool_known else probes.p_mounted,
            p_base=apply(T_controller_base, probes.p_base),
            reference=probes.reference and converted(probes.reference),
            at_tool=probes.at_tool and converted(probes.at_tool),
        )

    return replace(
        truth,
        T_flange_mounted=T_tool_flange @ truth.T_flange_mounted,
        T_base_fixed=T_controller_base @ truth.T_base_fixed,
        nominal=(T_controller_base if truth.measurand.is_fixed else T_tool_flange) @ truth.nominal,
        T_base_flange=frames.to_controller(truth.T_base_flange),
        workpiece=converted(truth.workpiece),
        region=None if truth.region is None else converted(truth.region),
    )


def _files_of(recording: Recording) -> dict[str, bytes]:
    """The files of a recording's folder, by their paths within it."""
    with TemporaryDirectory() as scratch:
        write_recording(recording, scratch)
        paths = sorted(path for path in Path(scratch).rglob("*") if path.is_file())
        return {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}


def simulate(
    scene: Scene | Path | str,
    out: Path | str | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    errors: Sequence[str] | None = None,
    seed: int = 0,
    trial: int = 0,
) -> tuple[Recording, Truth]:
    """Simulate one recording of a scene.

    Args:
        scene: A scene, its file, or the name of a built-in one.
        out: A folder for the recording and truth.json. It must be empty, or hold an earlier simulation.
        values: Scene keys to change, such as {"plan.poses": 30}.
        errors: The only error sources to switch on; by default the scene's own.
        seed, trial: The recording is that trial of a sweep with that seed.

    Returns:
        The recording and its ground truth, in the controller's frames.
    """
    scene = load_scene(scene, values, errors)
    refuse_idle_sources([scene], [*(errors or ()), *(values or ())])
    folder = None if out is None else Path(out)
    if folder is not None:
        if folder.is_dir() and any(folder.iterdir()) and not (folder / TRUTH_NAME).exists():
            raise InputError(f"{folder}: holds files that are not a simulated recording. Give --out an empty folder.")
        own_json(folder / TRUTH_NAME, ("seed", "trial", "scene"))  # a real recording may have a truth.json too
    cell = prepare_and_warn(scene)
    recording, truth = cell.simulate(seed, [trial])
    frames = cell.layout.rig.robot.ends
    recording, truth = replace(recording, arm=in_controller_frames(recording.arm)), _truth_for_controller(truth, frames)
    if folder is not None:
        details = truth.to_dict() | {"seed": seed, "trial": trial, "scene": scene.settings()}
        details["frames"] = {end: frames.describe(end, exported=True) for end in ("base", "flange")}
        replace_files(folder, {TRUTH_NAME: json_text(details), **_files_of(recording)})
    return recording, truth


def view(
    scene: Scene | Path | str,
    png: Path | str | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    html: Path | str | None = None,
) -> None:
    """Show the cell and its planned poses: in PyBullet's window, or without a display in a picture or a page.

    Args:
        scene: A scene, its file, or the name of a built-in one.
        png: A file for a picture of the cell, in place of the window.
        values: Scene keys to change.
        html: A file for a page with the cell in 3-D, in place of the window. An earlier such page is replaced. If the
            file is any other, or was edited, InputError is raised.
    """
    if png is not None and Path(png).suffix.lower() != ".png":
        raise InputError(f"--png: {png} should end in .png.")
    if html is not None:
        from experiments.reports.cell_page import cell_page, refuse_another_file  # matplotlib is slow to import

        if Path(html).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--html: {html} should end in .html.")
        refuse_another_file(Path(html))
    cell = prepare_and_warn(load_scene(scene, values))
    if png is not None:
        write_file(Path(png), cell_png(cell.layout))
    if html is not None:
        write_file(Path(html), cell_page(cell))
    if png is None and html is None:
        show_cell(cell.layout)
