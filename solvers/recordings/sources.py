"""Opening what a table's `file` names as one table: a plain table, a field of a document, or a file for each pose."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from solvers.files.cells import read_cells
from solvers.files.documents import read_document
from solvers.files.fields import MATRIX_SHAPES, Field, fields_of
from solvers.files.forms import form_of
from solvers.files.limits import MOST_LOG_ROWS, MOST_POSES
from solvers.files.series import LAST_NUMBER, RecordingContents, find_series, is_pattern
from solvers.files.tables import Table, is_comment, read_table, stacked, table_of
from solvers.files.text import located
from solvers.geometry.conventions import MATRIX
from solvers.messages import InputError, listed, shortened
from solvers.recordings.manifest import PoseSource, TableSource

# The two tables of poses, in the order in which a file that holds both is taken to have them.
POSE_TABLES = ("poses", "target_poses")
# The fields of MoveIt Calibration's and easy_handeye2's samples, which leave nothing to assume.
_MOVEIT = {"poses": "effector_wrt_world", "target_poses": "object_wrt_sensor"}
_EASY_HANDEYE = {"poses": "samples.robot", "target_poses": "samples.tracking"}
_ZIVID = ("PoseState", "FloatMatrix.Data")
USUAL_WORDS = {
    "poses": {"robot", "flange", "gripper", "effector", "ee", "eef", "tcp", "tool", "hand", "arm", "end"},
    "target_poses": {"target", "board", "chessboard", "marker", "tag", "object", "pattern", "cam", "camera", "eye"},
    "joints": {"joint", "joints", "q"},
    "points": {"point", "points"},
}
# The widths of rows that can hold a pose or two, with or without an id or a time.
_POSE_WIDTHS = (6, 7, 8, 12, 13, 14, 15, 16, 17, 24, 25, 32, 33)


def holds_poses(field: Field) -> bool:
    """Whether a field has the names or the width of poses."""
    if field.header:
        return field.width >= 6 and any(name.partition("_")[0] == "x" for name in field.header)
    return field.width in _POSE_WIDTHS and not field.words & {"joint", "joints", "covariance", "distortion", "dist"}


def length_unit_of(field: Field) -> str | None:
    """The unit of a field's matrices, if the program that writes such fields fixes it."""
    return "m" if field.name in _MOVEIT.values() else "mm" if field.name in _ZIVID else None


def usual_field(fields: list[Field], section: str) -> Field | None:
    """The one field whose name suits this table. Of the two tables of poses, the arm's words count first."""
    suiting = [field for field in fields if field.name in (_MOVEIT.get(section), _EASY_HANDEYE.get(section))]
    if not suiting:
        others = USUAL_WORDS["poses"] if section == "target_poses" else set()
        suiting = [field for field in fields if field.words & USUAL_WORDS.get(section, set())]
        suiting = [field for field in suiting if not field.words & others]
    return suiting[0] if len(suiting) == 1 else None


def _described(fields: list[Field]) -> str:
    sizes = ("not read" if field.is_faulty else f"{field.count} × {field.width}" for field in fields)
    return listed((f"{shortened(f.name, 80) or 'numbers'} ({size})" for f, size in zip(fields, sizes, strict=True)), 12)


def _named_field(path: Path, fields: list[Field], name: str, section: str) -> Field:
    """The field with this name, or with this end of a name."""
    named = [field for field in fields if field.name == name]
    named = named or [field for field in fields if f".{field.name}".lower().endswith(f".{name}".lower())]
    if len(named) != 1:
        raise InputError(
            f"{path}: has {'several fields that end in' if named else 'no field'} '{name}'. It holds "
            f"{_described(fields)}. Correct the field key under [{section}]."
        )
    return named[0]


def _candidates(fields: list[Field], source: TableSource) -> list[Field]:
    """The fields that this table could be. One that was not read counts, so that no other is taken in its stead."""
    names = {name.lower() for name in source.column_names} - {"id"}
    if names:
        fitting = [field for field in fields if names <= {*field.header}]
    else:
        fitting = [field for field in fields if holds_poses(field) or not isinstance(source, PoseSource)]
    return [field for field in fields if field.is_faulty or any(field is each for each in fitting)] or fields


def _pick(path: Path, fields: list[Field], source: TableSource) -> tuple[Field, tuple[str, ...]]:
    """The field that a table stands for, and a warning if that was assumed."""
    section = source.setting.section
    if not fields:
        raise InputError(f"{path}: holds no list, matrix or record of numbers. Check that it is the right file.")
    if source.field is not None:
        return _named_field(path, fields, source.field, section), ()
    fields = _candidates(fields, source)
    if len(fields) == 1:
        return fields[0], ()
    field = usual_field(fields, section)
    if field is None and source.setting.partner and len(fields) == 2:
        other = usual_field(fields, POSE_TABLES[section == "poses"])
        field = fields[other is fields[0]] if other else fields[POSE_TABLES.index(section)]
    if field is None:
        raise InputError(f'{path}: holds {_described(fields)}. Name one under [{section}]: field = "NAME".')
    if field.name in (*_MOVEIT.values(), *_EASY_HANDEYE.values()):
        return field, ()
    remark = (
        f"{source.file} holds {listed(each.name for each in fields)}, and {field.name} was taken for [{section}]. "
        f'If that is right, state it there: field = "{field.name}".'
    )
    return field, (remark,)


def _as_easy_handeyes(table: Table, document: dict[str, Any], source: PoseSource) -> Table:
    """The arm's poses in easy_handeye2's samples, which has them inverted if the camera is fixed."""
    mounting, parameters = source.setting.mounting, document.get("parameters")
    kind = str(parameters.get("calibration_type")) if isinstance(parameters, dict) else ""
    stated = {"eye_in_hand": "hand", "eye_on_base": "fixed"}.get(kind)
    if stated not in (None, mounting):
        raise InputError(f'{table.path}: its calibration_type is {kind}. Set mounting = "{stated}" above the tables.')
    if stated or "inverted" in source.model_fields_set:
        return replace(table, inverted=mounting == "fixed")
    remark = (
        f"{source.file} does not say whether easy_handeye2 ran as eye_in_hand or as eye_on_base, in which it inverts "
        f'the arm\'s poses. It was taken to match mounting = "{mounting}". If that is right, state it under [poses]: '
        f"inverted = {str(mounting == 'fixed').lower()}."
    )
    return replace(table, inverted=mounting == "fixed", remarks=(*table.remarks, remark))


def table_in_document(path: Path, source: TableSource, most_rows: int) -> Table:
    """The table that `source` stands for in one document."""
    document = read_document(path)
    fields = fields_of(path, document)
    field, remarks = _pick(path, fields, source)
    table = replace(field.table(most_rows, timed=source.timed), length_unit=length_unit_of(field), remarks=remarks)
    if source.field is None and len(_candidates(fields, source)) > 1:
        table = replace(table, picked=field.name)
    has_easy_handeyes = {*_EASY_HANDEYE.values()} <= {each.name for each in fields} and isinstance(document, dict)
    if has_easy_handeyes and field.name == _EASY_HANDEYE["poses"] and isinstance(source, PoseSource):
        return _as_easy_handeyes(table, document, source)
    return table


def _is_document(path: Path, source: TableSource) -> bool:
    is_document = form_of(path) != "table"
    if source.field is not None and not is_document and path.is_file():
        raise InputError(f"{path}: is a plain table, which has no fields. Pick from it with columns = [...].")
    return is_document


def _of_one_pose(path: Path, source: TableSource) -> Table:
    """The file of one pose as a table of one row. It may hold a row, a column, or a matrix of 4 × 4 or 3 × 4."""
    if _is_document(path, source):
        table = table_in_document(path, source, MOST_POSES)
    else:
        cells = read_cells(path, source.sheet, source.column_names, MOST_POSES)
        body = [(line, row) for line, row in cells if not is_comment(row)]
        if len(body) > 1 and all(len(row) == 1 for _, row in body):
            cells = [(body[0][0], [row[0] for _, row in body])]
        table = table_of(path, cells)
        if (len(table.rows), table.width) in MATRIX_SHAPES and isinstance(source, PoseSource):
            numbers = [table.numbers(column) for column in range(4)]
            entries = [str(column[row]) for row in range(len(table.rows)) for column in numbers]
            table = Table(path, (), [entries], table.lines[:1], convention=MATRIX)
    if len(table.rows) != 1:
        raise InputError(
            f"{path}: holds {len(table.rows)} rows of {table.width} numbers, but is the file of one pose. "
            "Give it one row, or a matrix of 4 × 4 or 3 × 4."
        )
    return table


def _of_one_field(tables: list[Table]) -> list[Table]:
    """The tables of a series, unless they are of different fields, as when one file lacks the arm's pose."""
    names = [table.picked and LAST_NUMBER.sub("", table.picked) for table in tables]
    for odd in (table for table, name in zip(tables, names, strict=True) if name != names[0]):
        raise InputError(
            f'{odd.path}: has other fields than {tables[0].path.name}. Make them alike, or add field = "NAME".'
        )
    return tables


def open_table(folder: Path, source: TableSource, most_rows: int = MOST_POSES) -> Table:
    """Read the table that `source` names, in whichever form it is."""
    path = located(folder, source.file)
    most_rows = max(most_rows, MOST_LOG_ROWS) if source.timed else most_rows
    if is_pattern(source.file) and not path.is_file():
        series = find_series(path, RecordingContents([located(folder, name) for name in source.setting.files]))
        table = stacked(path, _of_one_field([_of_one_pose(file, source) for file in series.files]))
        table = replace(table, remarks=(*series.remarks, *table.remarks))
        return table if source.timed else replace(table, ids=series.ids, files=series.files)
    if _is_document(path, source):
        return table_in_document(path, source, most_rows)
    return read_table(path, source.sheet, source.column_names, most_rows)
