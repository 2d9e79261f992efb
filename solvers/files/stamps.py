"""Reading a table's column of times as seconds."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from solvers.arrays import Floats
from solvers.files.tables import Table
from solvers.messages import InputError, unknown_name

_NAMES = ("time", "timestamp", "stamp", "t", "%time")
_SECONDS_PER_UNIT = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
# Unix time passes this in the year 5138, so a larger stamp counts milliseconds, microseconds or nanoseconds.
_MOST_SECONDS = 1e11


def _column_ending(table: Table, *endings: str) -> int | None:
    names = [re.split(r"[./_]", cell.lower())[-1] for cell in table.header]
    return next((column for column, name in enumerate(names) if name in endings), None)


def named_time_column(table: Table) -> int | None:
    """The column that the header calls the time, if any. A ROS message's own stamp goes before that of its arrival."""
    names = [*_NAMES, *(f"{name}_{unit}" for name in _NAMES for unit in _SECONDS_PER_UNIT)]
    whole_seconds = None if _nanoseconds_column(table) is None else _column_ending(table, "sec", "secs")
    columns = [whole_seconds, table.find("field.header.stamp"), table.find("header.stamp"), *map(table.find, names)]
    return next((column for column in columns if column is not None), None)


def _nanoseconds_column(table: Table) -> int | None:
    """The column that completes ROS's whole seconds. Without a header it is the second, as `ros2 topic echo` has it."""
    if table.header or table.width < 3:
        return _column_ending(table, "nanosec", "nsec", "nsecs")
    is_split = all(row[0].isdecimal() and row[1].isdecimal() and len(row[1]) < 10 for row in table.rows)
    return 1 if is_split and max(len(row[1]) for row in table.rows) == 9 else None


def _dates_s(cells: list[str]) -> Floats | None:
    """ISO 8601 dates with their times, as Unix time; those without a zone count as UTC. None if any cell is not one."""
    with suppress(ValueError):
        dates = [datetime.fromisoformat(cell if ":" in cell else "") for cell in cells]
        return np.array([(date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp() for date in dates])
    return None


def in_seconds(times: Floats) -> Floats:
    """Stamps of no stated unit as seconds, which they are unless they can only be Unix time in a smaller unit."""
    while np.abs(times).max() > _MOST_SECONDS:
        times = times / 1000
    return times


def _seconds(table: Table, column: int) -> Floats:
    dates_s = _dates_s(table.texts(column))
    if dates_s is not None:
        return dates_s
    times = table.numbers(column, gaps=True)
    for row in np.flatnonzero(np.isnan(times)):
        raise InputError(f"{table.place(int(row), column)}: the time is missing. Fill it in or delete the row.")
    ending = table.header[column].lower().rpartition("_")[2] if table.header else ""
    unit = table.unit(column) or (ending if ending in _SECONDS_PER_UNIT else None)
    if unit is not None and unit not in _SECONDS_PER_UNIT:
        cause = unknown_name("unit of time", unit, _SECONDS_PER_UNIT)
        raise InputError(f"{table.path}, column '{table.header[column]}': {cause}")
    return times * _SECONDS_PER_UNIT[unit] if unit else in_seconds(times)


def stamp_texts(table: Table, stated: int | None, taken: Collection[int]) -> list[str]:
    """Each row's time in seconds, to the microsecond. It is in the column that is so named, or else in the `stated`
    one or the first, which must not be among those `taken` for other values."""
    column = named_time_column(table)
    column = (stated or 0) if column is None else column
    if column in taken:
        raise InputError(f"{table.path}: has no column of times. Put them first, or remove timed = true.")
    times_s, nanoseconds = _seconds(table, column), _nanoseconds_column(table)
    if nanoseconds is not None and nanoseconds not in (column, *taken):
        times_s = times_s + table.numbers(nanoseconds) / 1e9
    return [f"{time_s:.6f}".rstrip("0").rstrip(".") for time_s in times_s]
