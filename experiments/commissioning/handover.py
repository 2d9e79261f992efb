"""The files for the real cell: the poses, a scene that holds them, a recording to fill, and robot programs."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np
import tomli_w

from experiments.commissioning.programs import PROGRAM_SUFFIXES, Step, program_text, suffixes_for
from scenes.cell import Cell
from scenes.planning.route import Waypoint
from scenes.planning.user_plan import MEASURED
from scenes.scene import Scene
from sim.bullet.motors import Motion
from solvers.arms.catalog import is_urdf_name
from solvers.arms.controllers import Controller, rails_of
from solvers.arms.robot import Robot
from solvers.files.tables import format_table
from solvers.geometry.conventions import CONVENTIONS
from solvers.recordings.manifest import MEASURED_TABLES
from solvers.recordings.recording import Drawing, in_controller_frames
from solvers.recordings.write import Draft, draft_of

POSES, SCENE, ADVISED, RECORDING = "poses.csv", "scene.toml", "advised.toml", "recording"
POSE_FRAMES = f"{POSES} gives the controller's zero tool in its base, unless a warning names other frames."
LOG_THE_POSES = (
    "At each pause, log the controller's own pose, with no tool and no user frame active, and put it in the "
    "recording's poses.csv. A factory-calibrated arm differs from the nominal one by millimetres."
)
CAUTION = (
    "These programs were never run on a controller. Step through them slowly first, in manual mode. Check that the "
    "controller's joint zeros and directions are those of the model, and enter the tool's load. The move to the "
    "first point is not checked: jog there by hand."
)
PROGRAM_FILES = tuple(f"calibrate{suffix}" for suffix in PROGRAM_SUFFIXES)
ANY_CONTROLLER = (
    "The controller is not known, so the program is written in several languages, all with the model's joint values. "
    "For one in your own, set controller under [robot]."
)
NOT_YOUR_ARM = (
    f"the arm is a stand-in. The joint values in {POSES} are not your arm's, and its poses were not checked for it. "
    "Under [robot], give your arm's model and remove stand_in."
)
# Keys that a simulation fills from its own error sizes, besides those with "tolerance" in their names.
_ERROR_SIZES = ("accuracy_mm", "flatness_mm", "across_mm", "along_mm")


def poses_table(cell: Cell, controller: Controller) -> str:
    """The text of poses.csv: the nominal pose of the controller's zero tool in its base, and the joint readings."""
    plan, robot, form = cell.layout.plan, cell.layout.rig.robot, CONVENTIONS[controller.convention]
    letter = "j" if "q1" in form.columns else "q"
    header = ["id", *form.columns, *(f"{letter}{joint + 1}" for joint in range(robot.drives.count))]
    poses = robot.ends.to_controller(robot.flange(plan.joints))
    values = np.hstack([form.cells(poses), controller.readings(robot, plan.joints)])
    rows = [[name, *row] for name, row in zip(plan.ids, (values.round(10) + 0.0).tolist(), strict=True)]
    marks = [int(view.is_measured) for view in plan.views]
    more = {name: cells for name, cells in (("feature", plan.features), (MEASURED, any(marks) and marks)) if cells}
    return format_table([*header, *more], ([*row, *rest] for row, *rest in zip(rows, *more.values(), strict=True)))


def _stated(value: Any) -> Any:
    """The value without its entries of None, since TOML has no null."""
    if isinstance(value, dict):
        return {key: _stated(inner) for key, inner in value.items() if inner is not None}
    return [*map(_stated, value)] if isinstance(value, list) else value


def has_fixed_profiler(cell: Cell) -> bool:
    """Whether a profiler stands in the cell while the arm carries the target (eye-to-hand)."""
    return cell.parts.procedure.mounting.is_fixed and cell.parts.sensor.is_planar


def _comment(notes: Sequence[str]) -> str:
    return "".join(f"# {line}\n" for note in notes for line in wrap(note, 116))


def settings_text(settings: dict[str, Any], notes: Sequence[str], folder: Path) -> str:
    """A whole scene as a file in `folder`, with no sweep of its own."""
    settings["sweep"]["vary"] = {}
    model = settings["robot"]["model"]
    files = [
        (table, "file") for table in (*settings["fixtures"], settings["plan"]) if table["file"] not in (None, "", POSES)
    ]
    if isinstance(model, str) and is_urdf_name(model):
        files.append((settings["robot"], "model"))
    for table, key in files:
        with suppress(ValueError):  # on another drive
            table[key] = Path(os.path.relpath(Path(table[key]).resolve(), folder.resolve())).as_posix()
    return _comment(notes) + tomli_w.dumps(_stated(settings))


def scene_text(cell: Cell, controller: Controller, folder: Path) -> str:
    """The text of scene.toml: the whole scene, with target.position_mm as it was placed and its plan in poses.csv."""
    settings = cell.scene.settings()
    settings["plan"] |= {"file": POSES, "convention": controller.convention}
    settings["target"]["position_mm"] = cell.layout.static.position_mm.round(6).tolist()
    settings["robot"] |= {"coupling": controller.coupling, "controller": controller.make}
    notes = ["The cell as it was commissioned.", cell.layout.rig.robot.ends.of_poses(POSES, exported=True)]
    if has_fixed_profiler(cell):
        notes.append("The arm carries the target. target.position_mm is the middle of the fixed profiler's view.")
    return settings_text(settings, notes, folder)


def advised_text(scene: Scene, changes: Sequence[str], folder: Path) -> str:
    """The text of advised.toml: the scene with the `changes` that made it pass."""
    notes = [
        "The cell with these changes. Commission it for its poses and programs.",
        *(f"- {each}." for each in changes),
    ]
    return settings_text(scene.settings(), notes, folder)


def solve_command(scene: dict[str, Any], folder: Path | str) -> str:
    """The command that solves a recording of the scene with these settings."""
    return f"calibench solve {folder}" + (f" --methods {scene['method']}" if scene["method"] else "")


def _drawing(cell: Cell) -> Drawing:
    """The measurand's nominal pose, in the controller's frames."""
    ends = cell.layout.rig.robot.ends
    T_parent_own = (ends.base if cell.parts.procedure.measurand.is_fixed else ends.flange).to_controller @ cell.nominal
    xyz_mm, rpy_deg = CONVENTIONS["fanuc"].cells(T_parent_own[None]).reshape(2, 3).round(6).tolist()
    return Drawing(xyz_mm=xyz_mm, rpy_deg=rpy_deg)


def _drop_error_sizes(draft: Draft) -> list[str]:
    """Remove what the simulation knew of its own errors, and return those keys."""
    dropped = []
    for name, table in draft.manifest.items():
        keys = [key for key in table if "tolerance" in key or key in _ERROR_SIZES] if isinstance(table, dict) else []
        for key in keys:
            del table[key]
        dropped += [f"{name}.{key}" for key in keys]
    return dropped


def write_blank_recording(cell: Cell, controller: Controller, folder: Path) -> None:
    """Write a recording to fill, with nothing simulated in it. Where the operator jogs, the poses are blank too."""
    scene, has_images = cell.scene, getattr(cell.scene, "fidelity", "poses") != "poses"
    recording = cell.unrendered().simulate(0, [0])[0]
    recording = replace(recording, arm=in_controller_frames(recording.arm), heights_mm=None, drawing=_drawing(cell))
    draft = draft_of(recording, controller.convention, controller)
    blank = [name for name in draft.tables if name in MEASURED_TABLES]
    draft.tables |= {name: (draft.tables[name][0], []) for name in blank}
    notes = [f"Fill in {', '.join(f'{name}.csv' for name in blank)}, with the ids of the program."] if blank else []
    notes.append(cell.layout.rig.robot.ends.of_poses("poses.csv", exported=True))
    if "aim" in scene.recipe.tags:
        header, rows = draft.tables["poses"]
        draft.tables["poses"] = header, [[c if isinstance(c, str) else None for c in row] for row in rows]
        del draft.tables["joints"]
        draft.files.clear()
        for key in ("joints", "robot", "flange_link"):
            draft.manifest.pop(key, None)
        notes.append(f"Jog first. {LOG_THE_POSES}")
    else:
        notes.append(f"poses.csv and joints.csv hold the nominal plan. {LOG_THE_POSES}")
        notes.append("If you change a pose, change both files.")
    if has_images:
        notes.append("Put your own camera's calibration under [camera]. Images can stand in for the pixels.")
    if "heights" in scene.recipe.tags:
        notes.append("After a slide, add the measured heights_mm = [..., ...] under [tracker].")
    notes.append(f"Defaults stand for these keys; add those that you know: {', '.join(_drop_error_sizes(draft))}.")
    draft.write(folder, _comment([*notes, f"Then: {solve_command(scene.settings(), 'FOLDER')}"]))


def axis_warnings(robot: Robot) -> list[str]:
    """A warning if a rail or mimic joints leave it open how the controller numbers the driven ones."""
    if rails_of(robot):
        return [
            "The rail is taken as the first external axis of the arm's own group, with the model's zero and direction. "
            "Check that the controller has it so, and log poses in a frame that does not move with the rail."
        ]
    if robot.mimic is None:
        return []
    return [
        f"The programs' values are those of {', '.join(robot.mimic.names)}, as axes 1 to {robot.mimic.count}. "
        "Check that the controller numbers them so: a palletiser's last axis is often its sixth."
    ]


def program_files(robot: Robot, controller: Controller) -> list[str]:
    """The names of the programs that the arm would get."""
    return [f"calibrate{suffix}" for suffix in suffixes_for(robot, controller)]


def program_texts(
    name: str, robot: Robot, controller: Controller, waypoints: Sequence[Waypoint], motion: Motion
) -> dict[str, str]:
    """The route as programs, by file name.

    Each move is a joint move, as it was checked, and each measurement a pause. Ask `why_no_program` first.
    """
    steps = []
    for point in waypoints:
        messages = {"pose": f"Pose {point.pose + 1}: {point.text}", "change": f"Now {point.text}"}
        steps.append(Step(point.joints, messages.get(point.kind, "")))
    notes = [f"Calibration poses of {name}, for {robot.name}, as joint values, which need no frame.", CAUTION]
    notes += [*axis_warnings(robot), LOG_THE_POSES]
    return {
        file: program_text(file, robot, controller, steps, notes, motion) for file in program_files(robot, controller)
    }
