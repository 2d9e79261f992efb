"""What the bench has built in, and templates of it for the user to edit."""

from pathlib import Path
from typing import Any

from scenes.catalogue import entries
from scenes.loading import built_in_scenes, load_scene
from scenes.template import scene_template
from sim.errors.registry import ERROR_SOURCES
from solvers.arms.built_in import BUILT_IN_ARMS
from solvers.arms.catalog import load_robot
from solvers.files.text import write_file
from solvers.messages import InputError, unknown_name
from solvers.methods.registry import TASKS
from solvers.plugins import installed_names
from solvers.recordings.manifest import MANIFEST_NAME
from solvers.recordings.proposing.proposal import proposed_manifest
from solvers.recordings.tasks import RECORDING_KINDS
from solvers.recordings.template import recording_template

_VIEWS = {
    "profiler": "{near_width_mm} to {far_width_mm} mm wide, {range_mm} mm deep, from {clearance_mm} mm",
    "camera": "{width_px} × {height_px} px, focal length {fx_px} px",
}


def catalogue() -> dict[str, list[dict[str, Any]]]:
    """List what is built in, as `calibench list` does.

    Returns:
        A list of rows under each of the keys "scenes", "methods", "robots", "sensors", "surfaces" and "errors".
    """
    scenes = [load_scene(name) for name in built_in_scenes()]
    robots = [load_robot(name) for name in BUILT_IN_ARMS]
    methods = [(name, task, each.summary) for task in TASKS for name, each in TASKS[task].methods.items()]
    methods += [(name, "any", "installed from outside") for name in installed_names()]
    return {
        "scenes": [{"name": scene.name, "task": scene.task, "description": scene.description} for scene in scenes],
        "methods": [{"name": name, "task": task, "description": summary} for name, task, summary in methods],
        "robots": [
            {
                "name": robot.name,
                "joints": "".join("P" if slides else "R" for slides in robot.prismatic),
                "flange_reach_mm": int(round(robot.reach_mm, -1)),
                "controller": BUILT_IN_ARMS[robot.name].controller or "",
            }
            for robot in robots
        ],
        "sensors": [
            {"name": name, "kind": kind, "view": view.format(**entry["sensor"]), "source": entry["source"]}
            for kind, view in _VIEWS.items()
            for name, entry in entries(kind).items()
        ],
        "surfaces": [{"name": name, "source": entry["source"]} for name, entry in entries("surface").items()],
        "errors": [
            {"name": source.name, "default": source.default, "format_2": source.measured, "description": source.summary}
            for source in ERROR_SOURCES.values()
        ],
    }


def init(name: str, file: Path | str | None = None) -> list[Path]:
    """Write a commented scene file for a built-in scene, or a recording for a task.

    In a folder that holds measurements, it writes a recording.toml for them, and marks each guess in it. Elsewhere
    it writes an empty recording for you to fill.

    Args:
        name: A built-in scene, or a task such as "laser-sphere".
        file: The scene file, or the recording's folder or its recording.toml; by default my-NAME.

    Returns:
        The files written. An existing file is never overwritten.
    """
    if name in built_in_scenes():
        path = Path(file or f"my-{name}.toml")
        files = {path / f"my-{name}.toml" if path.is_dir() else path: scene_template(load_scene(name))}
    elif name in RECORDING_KINDS:
        path = Path(file or f"my-{name}")
        manifest = path if path.suffix == ".toml" else path / MANIFEST_NAME
        proposal = None if manifest.exists() else proposed_manifest(name, manifest.parent)
        texts = recording_template(name) if proposal is None else {MANIFEST_NAME: proposal}
        files = {manifest if part == MANIFEST_NAME else manifest.with_name(part): text for part, text in texts.items()}
    else:
        raise InputError(unknown_name("scene or task", name, [*built_in_scenes(), *RECORDING_KINDS]))
    for path in files:
        if path.exists():
            raise InputError(f"{path}: already exists, and was left as it is. Give another name.")
    for path, text in files.items():
        write_file(path, text)
    return list(files)
