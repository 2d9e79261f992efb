"""A Gocator's CSV export: the profiles of its Profile or RawProfile section, and the names of its other exports."""

from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.files.cells import NumberedRows
from solvers.files.tables import Table
from solvers.messages import InputError, listed


def _titles(cells: NumberedRows) -> list[str]:
    """For each of the first rows, the title of the section that it opens or ends; empty for any other row."""
    return ["" if any(row[1:]) else row[0].lower().replace(" ", "") for _, row in cells[:10_000]]


def refuse_another_export(path: Path, cells: NumberedRows, axes: str) -> None:
    """Refuse a Gocator's CSV in which no profiles were found or wanted, and say what it holds instead."""
    titles = _titles(cells)
    if "end" not in titles or not {"info", "deviceinfo", "part", "surface", "rawprofile"} & {*titles}:
        return
    if axes != "xz":
        raise InputError(f"{path}: is a Gocator's export, which is not read as a cloud. Give a table of id, x, y, z.")
    if any(title == "part" or title.startswith("surface") for title in titles):
        cause, fix = "surface export, which holds no profiles", "Record in Profile mode, a frame for each pose."
    else:
        cause, fix = "export without a Profile section, so it holds no profiles", "Record in Profile mode."
    raise InputError(f"{path}: is a Gocator's {cause}. {fix}")


def _values(path: Path, rows: NumberedRows, columns: list[int]) -> Floats:
    """The numbers (rows, columns), with NaN where a row has none."""
    table = Table(path, (), [row + [""] * (columns[-1] + 1 - len(row)) for _, row in rows], [line for line, _ in rows])
    return np.stack([table.numbers(column, gaps=True) for column in columns], axis=-1)


def _refuse_several_sources(path: Path, names: list[str], rows: NumberedRows) -> None:
    if "source" in names[: names.index("axis")]:
        sources = sorted({row[names.index("source")] for _, row in rows})
        if len(sources) > 1:
            raise InputError(f"{path}: has profiles from the sources {listed(sources)}. Keep the rows of one sensor.")


def _refuse_unpaired(path: Path, rows: NumberedRows, axis: int) -> None:
    """Refuse raw profiles unless each frame has one X row and one Z row, next to each other."""
    for start in range(0, len(rows), 2):
        pair = [row for _, row in rows[start : start + 2]]
        if sorted(row[axis].lower() for row in pair) != ["x", "z"] or (axis and pair[0][0] != pair[1][0]):
            raise InputError(
                f"{path}, line {rows[start][0]}: a raw profile needs an X row and a Z row. Export it again."
            )


def gocators_profiles(path: Path, cells: NumberedRows) -> list[Floats] | None:
    """Each frame's (points, 2); None for another kind of file.

    A Profile section has the x of all frames in its header. A RawProfile section has a row of x for each frame.
    """
    titles = _titles(cells)
    title = next((title for title in ("profile", "rawprofile") if title in titles), None)
    if title is None or not any(row[0].lower() == "end" for _, row in cells):
        return None
    section = cells[titles.index(title) + 1 :]
    end = next((i for i, (_, row) in enumerate(section) if row[0].lower() == "end"), None)
    section = section[:end]
    start = next((i for i, (_, row) in enumerate(section) if "axis" in map(str.lower, row)), None)
    if start is None:
        raise InputError(f"{path}: its Profile section has no header with an Axis column. Export it again as CSV.")
    (line, header), *below = section[start:]
    names = [cell.lower() for cell in header]
    axis = names.index("axis")
    rows = [(line, row) for line, row in below if row[axis:] and row[axis].lower() in ("x", "z")]
    x_rows, z_rows = ([(line, row) for line, row in rows if row[axis].lower() == name] for name in "xz")
    columns = [column for column in range(axis + 1, len(header)) if header[column]]
    if not z_rows or not columns:
        raise InputError(f"{path}, line {line}: the profiles need x positions after Axis, and rows whose Axis is Z.")
    _refuse_several_sources(path, names, z_rows)
    if title == "rawprofile":
        _refuse_unpaired(path, rows, axis)
    x = _values(path, x_rows if title == "rawprofile" else [(line, header)], columns)
    z = _values(path, z_rows, columns)
    return list(np.stack(np.broadcast_arrays(x, z), axis=-1))
