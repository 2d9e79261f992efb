"""What goes to the real cell: the poses, a scene that holds them, and a recording to fill."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from scenes.cell import Cell
from solvers.arms.catalog import is_urdf_name
from solvers.arms.controllers import Controller
from solvers.files.tables import format_table
from solvers.geometry.conventions import CONVENTIONS
from solvers.recordings.manifest import MEASURED_TABLES
from solvers.recordings.recording import Drawing
from solvers.recordings.write import draft_of

POSES, SCENE, RECORDING = "poses.csv", "scene.toml", "recording"


def poses_table(cell: Cell, controller: Controller) -> str:
    """The flange's pose and the joints' readings, in the order visited."""
    plan, robot, form = cell.layout.plan, cell.layout.rig.robot, CONVENTIONS[controller.convention]
    letter = "j" if "q1" in form.columns else "q"
    header = ["id", *form.columns, *(f"{letter}{joint + 1}" for joint in range(robot.joint_count))]
    values = np.hstack([form.cells(robot.flange(plan.joints)), controller.readings(plan.joints) * robot.file_scale])
    rows = [[name, *row] for name, row in zip(plan.ids, (values.round(10) + 0.0).tolist(), strict=True)]
    if plan.features is None:
        return format_table(header, rows)
    return format_table([*header, "feature"], ([*row, name] for row, name in zip(rows, plan.features, strict=True)))


def _stated(value: Any) -> Any:
    """TOML has no null."""
    if isinstance(value, dict):
        return {key: _stated(inner) for key, inner in value.items() if inner is not None}
    return [*map(_stated, value)] if isinstance(value, list) else value


def scene_text(cell: Cell, controller: Controller, folder: Path) -> str:
    """The whole scene, with its target pinned and its plan in POSES."""
    settings = cell.scene.settings()
    settings["plan"] |= {"file": POSES, "convention": controller.convention}
    settings["target"]["position_mm"] = cell.layout.furniture.position_mm.round(6).tolist()
    settings["sweep"]["vary"] = {}
    model = settings["robot"]["model"]
    files = [(fixture, "file") for fixture in settings["fixtures"] if fixture["file"]]
    for table, key in [
        *files,
        *([(settings["robot"], "model")] if isinstance(model, str) and is_urdf_name(model) else []),
    ]:
        with suppress(ValueError):  # on another drive
            table[key] = Path(os.path.relpath(Path(table[key]).resolve(), folder.resolve())).as_posix()
    return f"# The cell as it was commissioned, with the poses of {POSES}.\n{tomli_w.dumps(_stated(settings))}"


def write_blank_recording(cell: Cell, controller: Controller, folder: Path) -> None:
    """Nothing simulated is left in it. Where the operator jogs, the poses are blank too."""
    scene, has_images = cell.scene, getattr(cell.scene, "fidelity", "poses") != "poses"
    recording, layout = cell.unrendered().simulate(0, [0])[0], cell.layout
    drawn = CONVENTIONS["fanuc"].cells(
        (layout.furniture.T_base_fixed if scene.subject.is_fixed else layout.rig.T_flange_mounted)[None]
    )
    xyz_mm, rpy_deg = drawn.reshape(2, 3).round(6).tolist()
    draft = draft_of(
        replace(recording, heights_mm=None, drawing=Drawing(xyz_mm=xyz_mm, rpy_deg=rpy_deg)),
        controller.convention,
        controller,
    )
    blank = [name for name in draft.tables if name in MEASURED_TABLES]
    draft.tables |= {name: (draft.tables[name][0], []) for name in blank}
    remarks = [f"Fill in {', '.join(f'{name}.csv' for name in blank)}, with the ids of the program."] if blank else []
    if "aim" in scene.parts:
        header, rows = draft.tables["poses"]
        draft.tables["poses"] = header, [[c if isinstance(c, str) else None for c in row] for row in rows]
        del draft.tables["joints"], draft.manifest["joints"]
        remarks.append(
            "Fill in poses.csv with the flange's pose after each jog, with no tool and no user frame active."
        )
    else:
        remarks.append("poses.csv and joints.csv are as planned. If you change a pose, change both.")
    if has_images:
        remarks.append(
            "Put your own camera's calibration under [camera]. Images can stand in for the pixels: see the manual."
        )
    if "heights" in scene.parts:
        remarks.append("After a slide, add the measured heights_mm = [..., ...] under [tracker].")
    draft.write(folder, "".join(f"# {remark}\n" for remark in [*remarks, "Then: calibench solve FOLDER"]))
