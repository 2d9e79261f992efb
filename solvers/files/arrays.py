"""NumPy's and MATLAB's files of arrays. Their sizes are checked before loading, and nothing is unpickled."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from solvers.files.limits import MB, MOST_FILE_BYTES, MOST_NESTING, MOST_VALUES, MOST_VARIABLES
from solvers.files.text import read_bytes
from solvers.messages import InputError, shortened

# The types of a MAT-file's data elements.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_INT32 = 5


@dataclass(frozen=True)
class Unread:
    """Stands for a variable that was not loaded. `why` continues a sentence that begins with its name."""

    why: str


def _plain(value: Any) -> Any:
    """A loaded value as dictionaries, lists, texts and arrays of numbers."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items() if not key.startswith("__")}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if hasattr(value, "_fieldnames"):  # a struct within a cell array
        return _plain({name: getattr(value, name) for name in value._fieldnames})
    if isinstance(value, str | int | float | np.number):
        return str(value)
    if type(value) is not np.ndarray or value.dtype.kind == "c":
        return Unread("is no array of real numbers. Save the plain numbers.")
    if value.dtype.names:
        return {name: _plain(value[name]) for name in value.dtype.names}
    if value.ndim == 0:
        return str(value)
    return value if value.dtype.kind in "iuf" else _plain(list(value))


def _array(file: IO[bytes], room: int) -> tuple[Any, int]:
    """One array in NumPy's format, if it has at most `room` values; and the room that is left."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return Unread("holds pickled objects, which are never loaded. Save plain arrays of numbers."), room
    count = math.prod(max(length, 1) for length in shape) * max(dtype.itemsize // 8, 1)
    if count > room:
        return Unread(f"is past the limit of {MOST_VALUES} values in a file. Save less."), room
    file.seek(0)
    return _plain(npy.read_array(file, allow_pickle=False)), room - count


def _npz(path: Path, data: bytes) -> dict[str, Any]:
    archive, arrays, room = ZipFile(BytesIO(data)), {}, MOST_VALUES
    if len(archive.namelist()) > MOST_VARIABLES:
        raise InputError(f"{path}: is past the limit of {MOST_VARIABLES} arrays. Stack them into one.")
    for name in archive.namelist():
        with archive.open(name) as file:
            arrays[name.removesuffix(".npy")], room = _array(file, room)
    return arrays


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each data element in a stretch of a MAT-file."""
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # a small element has its size, its type and its content in eight bytes
            yield kind & 0xFFFF, data[start + 4 : start + 4 + (kind >> 16)]
            start += 8
        else:
            yield kind, data[start + 8 : start + 8 + size]
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _refuse_oversized_mat(path: Path, data: bytes) -> None:
    """Add up what a MAT-file declares, since SciPy's reader allocates whatever that is."""
    order = "<" if data[126:128] == b"IM" else ">"
    room, values, variables = MOST_FILE_BYTES, 0, 0
    pending = [(memoryview(data)[128:], 0)]
    while pending:
        stretch, depth = pending.pop()
        for index, (kind, content) in enumerate(_elements(stretch, order)):
            if kind == _COMPRESSED and not depth:
                unpacked = zlib.decompressobj().decompress(content, room + 1)
                room -= len(unpacked)
                pending.append((memoryview(unpacked), depth + 1))
            elif kind == _MATRIX:
                variables += 1
                pending.append((content, depth + 1))
            elif kind not in _PLAIN_TYPES:
                raise ValueError(f"it has an element of type {kind}")
            elif kind == _INT32 and index == 1:  # an array's dimensions follow its flags
                values += math.prod(max(length, 1) for length in np.frombuffer(content, f"{order}u4")[:32].tolist())
            if room < 0 or values > MOST_VALUES or variables > MOST_VARIABLES or depth > MOST_NESTING:
                raise InputError(
                    f"{path}: is past the limit of {MOST_VALUES} values, {MOST_VARIABLES} arrays, {MOST_NESTING} "
                    f"levels or {MOST_FILE_BYTES // MB} MB unpacked. Save only the variables that are needed."
                )


def _mat(path: Path, data: bytes) -> Any:
    from scipy.io import loadmat  # slow to import

    _refuse_oversized_mat(path, data)
    return _plain(loadmat(BytesIO(data), simplify_cells=True))  # type: ignore[arg-type]


def read_arrays(path: Path, form: str) -> Any:
    """The array of an "npy" file, or the variables of an "npz" or a "mat" file by their names."""
    data = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            if form == "npy":
                return _array(BytesIO(data), MOST_VALUES)[0]
            return _npz(path, data) if form == "npz" else _mat(path, data)
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in its parser
        raise InputError(f"{path}: not a readable .{form} file ({shortened(str(error), 80)}). Save it again.") from None
