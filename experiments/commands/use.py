"""A stored result put to work on files: a scan as a point cloud, and targets for a nominal controller."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from experiments import folders
from experiments.commissioning.programs import PROGRAM_SUFFIXES, Step, program_text, why_no_program
from sim.bullet.motors import Motion
from solvers.arms.catalog import controller_of
from solvers.arms.controllers import MAKES, Controller
from solvers.arms.robot import Robot
from solvers.arrays import Floats
from solvers.files.tables import format_table
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import from_xyz_rpy
from solvers.messages import InputError
from solvers.recordings.manifest import read_manifest
from solvers.recordings.read import as_recording
from solvers.recordings.recording import Recording
from solvers.recordings.targets import COMPENSATED, COMPENSATED_NOTE, Targets, read_targets
from solvers.results.calibration import Compensation, PointCloud
from solvers.results.result import Result, read_result

# A Yaskawa's job needs its encoders' pulses, which a result does not hold.
_PROGRAMS = [suffix for suffix in PROGRAM_SUFFIXES if suffix != ".JBI"]
_CAUTION = (
    "This program was never run on a controller. Its moves are all joint moves, whatever those of the wanted poses "
    "were, and were not checked for collisions. Step through it slowly first, in manual mode."
)


def _stored(result: Result | Path | str) -> tuple[Result, str]:
    """The result, and its name in messages."""
    return (result, "the result") if isinstance(result, Result) else (read_result(result), str(result))


def _output(out: Path | str, suffixes: Sequence[str]) -> Path:
    if Path(out).suffix.lower() not in suffixes or Path(out).is_dir():
        raise InputError(f"--out {out}: should be a file that ends in {', '.join(suffixes)}.")
    return Path(out)


def _ply(cloud: PointCloud) -> bytes:
    header = ["ply", "format binary_little_endian 1.0", f"comment calibench: mm, in the {cloud.frame} frame"]
    header += [f"element vertex {len(cloud.points_mm)}", *(f"property double {axis}" for axis in "xyz"), "end_header"]
    return "\n".join([*header, ""]).encode() + cloud.points_mm.astype("<f8").tobytes()


def _csv(cloud: PointCloud) -> str:
    """Each pose's points are formatted at once, since a million single rows take many seconds."""
    parts = np.split(cloud.points_mm, np.searchsorted(cloud.pose, range(1, len(cloud.ids))))
    cells = (format_table(["id"], [[name]]).partition("\n")[2].rstrip("\r\n").replace("%", "%%") for name in cloud.ids)
    rows = (
        f"{cell},%.6f,%.6f,%.6f\n" * len(part) % tuple(part.ravel()) for cell, part in zip(cells, parts, strict=True)
    )
    return "id,x,y,z\n" + "".join(rows)


def apply(
    result: Result | Path | str, recording: Recording | Path | str, out: Path | str, *, frame: str = "base"
) -> PointCloud:
    """Transform a recording's profiles or points into one point cloud, as `Result.apply` does, and write it.

    Args:
        result: A `Result`, its folder, or its result.json.
        recording: A recording, its folder, or its recording.toml.
        out: A file that ends in .ply or .csv. An existing file that calibench did not write is kept as NAME.bak.
        frame: The frame of the points: "base"; "flange", for a part that the arm carries; or "target", the frame of
            the calibration's target.

    Returns:
        The points, in mm.
    """
    path, (stored, source) = _output(out, (".ply", ".csv")), _stored(result)
    stored.require_ok(source)
    recording = as_recording(recording)
    layer = recording.origin.layer
    if layer.text and any(
        fnmatch(str(path.resolve()), str(Path(layer.source).resolve().parent / name.replace("{id}", "*")))
        for name in read_manifest(Path(layer.source))[0].file_names
    ):
        raise InputError(f"--out {out}: is one of the recording's own files. Choose another name.")
    cloud = stored.apply(recording, frame)
    folders.replace_files(path.parent, {path.name: _ply(cloud) if path.suffix.lower() == ".ply" else _csv(cloud)})
    return cloud


def _tool(result: Result, tool: Sequence[float] | str | None) -> Floats:
    """T_flange_tool, from the controller's zero tool."""
    if tool is None:
        return np.eye(4)
    if tool == "result" and result.subject.split("_")[1] == "flange":
        result.require_ok()
        return result.frames.flange.to_controller @ result.pose
    if isinstance(tool, str) or len(tool) not in (3, 6) or not np.isfinite(tool).all():
        raise InputError(
            "--tool: should be X,Y,Z in mm, with or without W,P,R in degrees; or the word result, if the result's "
            "sensor or tool is on the flange."
        )
    return from_xyz_rpy(tool[:3], np.radians(tool[3:] if len(tool) > 3 else [0, 0, 0]))


def _table(found: Compensation, targets: Targets, robot: Robot, controller: Controller) -> str:
    form = CONVENTIONS[targets.convention or controller.convention]
    letter = "j" if "q1" in form.columns else "q"
    header = ["id", *form.columns, *(f"{letter}{joint + 1}" for joint in range(robot.drives.count)), COMPENSATED]
    values = np.hstack([form.cells(found.poses), controller.readings(robot, found.joints)]).round(10) + 0.0
    return format_table(header, ([name, *row, 1] for name, row in zip(found.ids, values.tolist(), strict=True)))


def compensate(
    result: Result | Path | str,
    targets: Path | str,
    out: Path | str,
    *,
    convention: str | None = None,
    tool: Sequence[float] | str | None = None,
    coupling: float | None = None,
) -> Compensation:
    """Compute and write the targets at which the real arm reaches the wanted poses, as `Result.compensate` does.

    Args:
        result: A `Result` with a calibrated arm, its folder, or its result.json.
        targets: The file of wanted poses: a table of poses, of joint values or of both, or a robot program.
        out: The file to write: a table (.csv), or a program of joint moves (.mod, .src, .script or .ls).
        convention: How the poses are written, such as "fanuc", unless the table's header shows it.
        tool: The tool that the poses refer to, as x, y, z in mm and optionally w, p, r in degrees. "result" is the
            result's own sensor or tool. The default is the controller's zero tool.
        coupling: How the controller couples joint 3 to joint 2 (0, 1 or -1), unless the result or the arm shows it.

    Returns:
        The targets, and the ids of those outside the region that was calibrated.
    """
    path, (stored, source) = _output(out, (".csv", *_PROGRAMS)), _stored(result)
    arm = stored.calibration.arm
    if stored.status == "suspect":
        stored.require_ok(source)
    if arm is None or stored.arm is None:
        raise InputError(f"{source}: has no calibrated arm. Solve with joint values and --methods ml-arm.")
    if path.resolve() == Path(targets).resolve():
        raise InputError(f"--out {out}: is the file of the wanted poses, which you will need again. Choose another.")
    if coupling is not None and not -1 <= coupling <= 1:
        raise InputError(f"--coupling: should be 0, 1 or -1, not {coupling:g}.")
    robot, T_flange_tool = arm.nominal, _tool(stored, tool)
    controller = controller_of(robot, stored.arm.coupling if coupling is None else coupling)
    is_table, file = path.suffix.lower() == ".csv", path.stem + path.suffix.lower()
    if not is_table and (why_not := why_no_program(robot, controller, "--coupling {}", file)):
        raise InputError(f"--out {out}: no program can be written: {why_not}")
    if not is_table and controller.make and MAKES[controller.make].suffix != path.suffix.lower():
        own = MAKES[controller.make].suffix or ".csv"
        raise InputError(f"--out {out}: the controller of {robot.name} is by {controller.make}. Write a {own} file.")
    wanted = read_targets(Path(targets), robot, controller, convention, T_flange_tool)
    try:
        found = stored.compensate(wanted.poses, wanted.joints, tool=T_flange_tool, ids=wanted.ids)
    except InputError as error:
        raise InputError(f"{targets}: {error}") from None
    remarks = [] if is_table else [_CAUTION]
    if controller.coupling is None:
        remarks.append(
            "Joint values are taken and given as serial angles. If your controller's differ, give --coupling."
        )
    if is_table:
        text = _table(found, wanted, robot, controller)
    else:
        steps = [Step(joints, "") for joints in found.joints]
        note = f"{COMPENSATED_NOTE} for {robot.name}, from {Path(targets).name}. Do not compensate them again."
        text = program_text(file, robot, controller, steps, [note, *remarks], Motion())
    folders.replace_files(path.parent, {path.name: text})
    return replace(found, warnings=[*wanted.warnings, *found.warnings, *remarks])
