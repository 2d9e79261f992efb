"""Reading the tables of poses and of joint values."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from solvers.arms.controllers import Controller, can_be_coupled
from solvers.arms.robot import Robot
from solvers.arrays import Floats, norm
from solvers.files.limits import MOST_POSES, MOST_PROGRAM_BYTES
from solvers.files.series import is_pattern
from solvers.files.tables import Table, is_blank
from solvers.files.text import located, read_text
from solvers.geometry.conventions import CONVENTIONS, MATRIX, MM_PER_UNIT
from solvers.geometry.transforms import nearest_rotation
from solvers.messages import InputError
from solvers.recordings.halves import own_half
from solvers.recordings.manifest import JointSource, PoseSource
from solvers.recordings.origin import JointCells, PoseCells
from solvers.recordings.programs.joints import is_in_joints, read_joint_moves
from solvers.recordings.programs.read import read_program
from solvers.recordings.rows import Columns, Rows, find_columns, one_row_per_pose
from solvers.recordings.sources import open_table

# The largest rounding error that is accepted in an entry of a rotation matrix.
MOST_ROUNDING = 0.01


def _refuse_another_vendors_header(table: Table, section: str, name: str) -> None:
    fitting = [other for other, form in CONVENTIONS.items() if None not in map(table.find, form.rotation_columns)]
    if fitting and name not in fitting:
        raise InputError(
            f"{table.path}, header: has no column '{CONVENTIONS[name].rotation_columns[0]}', but has the columns of "
            f'{" or ".join(fitting)}. Set convention = "{fitting[0]}" under [{section}].'
        )


def _by_vendor(table: Table, section: str, source: PoseSource, name: str) -> Rows:
    form = CONVENTIONS[name]
    if not source.columns:
        _refuse_another_vendors_header(table, section, name)
    names = form.rotation_columns
    columns = find_columns(table, section, source, form.columns, ["feature"])
    xyz, length_unit = columns.lengths("xyz", form.length_unit)
    if form.is_quaternion:
        rotation, angle_unit = columns.plain(names), "rad"
        for row in np.flatnonzero(np.abs(norm(rotation) - 1) > 0.02):
            raise InputError(
                f"{table.place(int(row), columns.index[names[0]])}: the quaternion's length is "
                f"{norm(rotation[row]):.3g}, not 1. Check the row and the convention."
            )
    else:
        rotation, angle_unit = columns.angles(names, form.angle_unit)
    header = tuple(table.header[columns.index[each]] for each in form.columns) if table.header else ()
    cells = PoseCells(xyz, rotation, name, length_unit, angle_unit, header=header)
    return one_row_per_pose(columns, cells.matrices, cells=cells)


def _refuse_non_rigid(table: Table, T: Floats) -> None:
    R, lines = T[:, :3, :3], len(table.rows) // len(T)
    has_wrong_last_row = norm(T[:, 3:] - [0, 0, 0, 1]).sum(-1) > 1e-6
    faults = {
        "ends in another row than 0, 0, 0, 1. If it is written column by column, transpose it": has_wrong_last_row,
        "holds no rotation. Check its numbers": np.abs(nearest_rotation(R) - R).max((1, 2)) > MOST_ROUNDING,
    }
    for fault, holds in faults.items():
        if holds.any():
            raise InputError(f"{table.place_of_row(lines * int(holds.argmax()))}: this matrix {fault}.")


def _has_three_rows_each(numbers: Floats) -> bool:
    """Whether rows (n, 4) are matrices without their last row."""
    if len(numbers) % 3:
        return False
    R = numbers[:, :3].reshape(-1, 3, 3)
    return bool(np.median(np.abs(nearest_rotation(R) - R).max((1, 2))) < MOST_ROUNDING)


def _matrices(table: Table, section: str, source: PoseSource) -> Rows:
    """Read matrices, each on one line of 16 or 12 numbers after any id, or on four or three lines of four."""
    feature_column = table.find("feature")
    index = {} if feature_column is None else {"feature": feature_column}
    numeric = [column for column in range(table.width) if column not in index.values()]
    if source.columns:
        numeric = [table.require(name, f"Correct the columns key under [{section}].") for name in source.columns]
        id_column = table.find("id")
        index |= {} if id_column is None or len(numeric) == 4 else {"id": id_column}
    if len(numeric) in (13, 17):
        index["id"] = numeric.pop(0)
    numbers = np.stack([table.numbers(column) for column in numeric], axis=-1) if len(numeric) in (4, 12, 16) else None
    is_short = numbers is not None and (len(numeric) == 12 or (len(numeric) == 4 and _has_three_rows_each(numbers)))
    if numbers is None or (numbers.size % 16 and not is_short):
        raise InputError(
            f"{table.path}: has {len(table.rows)} rows of {len(numeric) + len(index)} columns. A matrix takes a row "
            "of 16 or 12 numbers, after any id, or four or three rows of four."
        )
    T = numbers.reshape(-1, 3 if is_short else 4, 4)
    _refuse_non_rigid(table, T)
    cells = PoseCells(
        T[:, :3, 3], nearest_rotation(T[:, :3, :3]), MATRIX, source.length_unit or table.length_unit or "mm"
    )
    return one_row_per_pose(Columns(table, index, source, section), cells.matrices, cells=cells)


def _convention_of(table: Table, section: str, source: PoseSource) -> str:
    """The stated convention, or else the one that the form of the file fixes."""
    stated, fixed = source.convention, table.convention
    if stated is None and fixed is None:
        raise InputError(
            f"{table.path}: does not say how its rotations are written. Add a convention under [{section}]: one of "
            f"{', '.join([*CONVENTIONS, MATRIX])}."
        )
    if stated is None and fixed == MATRIX and not (source.length_unit or table.length_unit):
        raise InputError(f'{table.path}: does not say its unit. Add length_unit = "m" or "mm" under [{section}].')
    if stated and fixed and (stated == MATRIX) != (fixed == MATRIX) and not source.columns:
        what = "matrices" if fixed == MATRIX else "quaternions"
        raise InputError(f'{table.path}: holds {what}. Set convention = "{fixed}" under [{section}].')
    return stated or fixed or ""


def _as_written(table: Table, section: str, source: PoseSource) -> Rows:
    convention = _convention_of(table, section, source)
    return _matrices(table, section, source) if convention == MATRIX else _by_vendor(table, section, source, convention)


def _in_stated_direction(rows: Rows, *, inverted: bool) -> Rows:
    assert isinstance(rows.cells, PoseCells)
    cells = replace(rows.cells, inverted=inverted)
    return replace(rows, values=cells.matrices, cells=cells)


def _without_lost_frames(table: Table) -> Table:
    """A timed table without the rows that a tracker writes when it sees nothing: a time, and then no numbers."""
    kept = [row for row, cells in enumerate(table.rows) if not all(map(is_blank, cells[-6:]))]
    if len(kept) in (0, len(table.rows)):
        return table
    remark = f"Left out: {len(table.rows) - len(kept)} rows of {table.path.name} that have a time but no pose."
    rows, lines = [table.rows[row] for row in kept], [table.lines[row] for row in kept]
    places = table.places and [table.places[row] for row in kept]
    return replace(table, rows=rows, lines=lines, places=places, remarks=(*table.remarks, remark))


def poses_of_table(table: Table, section: str, source: PoseSource) -> Rows:
    """Interpret a table as transforms (poses, 4, 4). `section` is its key in recording.toml."""
    table = _without_lost_frames(table) if source.timed else table
    if source.setting.partner and not source.columns and table.picked is None:
        source, remark = own_half(table, source, lambda half: _as_written(table, section, half).values)
        table = replace(table, remarks=(*table.remarks, remark))
    inverted = source.inverted if "inverted" in source.model_fields_set else table.inverted
    return _in_stated_direction(_as_written(table, section, source), inverted=inverted)


def read_poses(folder: Path, section: str, source: PoseSource) -> Rows:
    """Read a table or a robot program as transforms (poses, 4, 4). `section` is its key in recording.toml."""
    path = located(folder, source.file)
    if source.language and not is_pattern(source.file):
        taught = read_program(path, read_text(path, MOST_PROGRAM_BYTES), source.language)
        if taught:
            if source.convention not in (None, source.language) or source.length_unit or source.angle_unit:
                raise InputError(
                    f"{path}: is a {source.language} program, with its own convention and units. Remove those keys."
                )
            return _in_stated_direction(taught, inverted=source.inverted)
        if source.convention is None:
            raise InputError(
                f"{path}: holds no taught Cartesian point. If it is a table, give its convention under [{section}]."
            )
    most_rows = 4 * MOST_POSES if source.convention == MATRIX else MOST_POSES
    return poses_of_table(open_table(folder, source, most_rows), section, source)


def read_joint_program(path: Path, robot: Robot, controller: Controller) -> Rows | None:
    """The joint values of a program that has only joint moves; None for any other file."""
    pulses = list(controller.pulses) if controller.pulses else None
    source = JointSource(file=path.name, coupling=controller.coupling or 0.0, pulses_per_deg=pulses)
    if not source.language or not is_in_joints(path, source.language):
        return None
    if controller.make not in (None, source.language):
        raise InputError(f"{path}: is for a controller by {source.language}, not {controller.make}. Check the robot.")
    return read_joints(path.parent, source, robot)


def read_joints(folder: Path, source: JointSource, robot: Robot) -> Rows:
    """Read a table or a program of the driven joints' readings as all joints' values (poses, n), in radians and mm."""
    path = located(folder, source.file)
    if source.coupling and not can_be_coupled(robot):
        raise InputError(f"{path}: coupling needs joints 2 and 3 to be revolute. Remove that key.")
    # A table may end in .dat too.
    language = None if is_pattern(source.file) else source.language
    if language and (path.suffix.lower() != ".dat" or is_in_joints(path, language)):
        ids, readings, angle_unit = read_joint_moves(path, language, robot, source.pulses_per_deg)
        cells = JointCells(robot, readings, angle_unit, source.coupling)
        return Rows(path, ids, cells.joints, cells=cells)
    return joints_of_table(open_table(folder, source), source, robot)


def joints_of_table(table: Table, source: JointSource, robot: Robot) -> Rows:
    """Interpret a table of the driven joints' readings as all joints' values (poses, n), in radians and mm."""
    drives = robot.drives
    names = np.array([f"q{joint + 1}" for joint in range(drives.count)])
    aliases = [[letter + name[1:] for name in names] for letter in "ja"]
    has_more = any(table.find(f"{letter}{drives.count + 1}") is not None for letter in "qja")
    if robot.mimic is not None and has_more and not source.columns:
        raise InputError(
            f"{table.path}: has more than {drives.count} joints, but the others of {robot.name} are mimic joints. "
            f"Give only {', '.join(drives.names)}, or name their columns with columns = [...] under [joints]."
        )
    columns = find_columns(table, "joints", source, names.tolist(), ["feature"], aliases)
    readings = np.zeros((len(table.rows), len(names)))
    angle_unit, slides = "deg", drives.prismatic
    if not slides.all():
        readings[:, ~slides], angle_unit = columns.angles(names[~slides].tolist())
    if slides.any():
        travels, unit = columns.lengths(names[slides].tolist())
        readings[:, slides] = travels * MM_PER_UNIT[unit]
    cells = JointCells(robot, readings, angle_unit, source.coupling)
    return one_row_per_pose(columns, cells.joints, cells=cells)
