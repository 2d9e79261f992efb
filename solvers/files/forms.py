"""Telling a file's form from its first bytes and its ending, and naming the forms that are not read."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

from solvers.files.text import decode
from solvers.messages import InputError

Form = Literal["table", "yaml", "json", "xml", "npy", "npz", "mat"]

_TEXT_SUFFIXES: dict[str, Form] = {
    **dict.fromkeys((".yaml", ".yml", ".samples"), "yaml"),
    **dict.fromkeys((".json", ".jsonl"), "json"),
    ".xml": "xml",
}
# How a document begins under another ending, as when a topic is echoed into a .txt file.
_TEXT_STARTS: dict[Form, str] = {
    "yaml": r"%YAML|(---\n)?\w+: *\n +\w+:|x: \S+\ny: ",
    "json": r'\{\s*"|\[\s*([\[{]|-?\d+\.\d+\s*,)',
    "xml": r"<\?xml|<opencv_storage",
}
_AS_ARRAYS = "Load it where it was made, and save the numbers with numpy.save or as CSV."
# Each form that is not read: its endings, a pattern of its first bytes, its name and the way forward.
_UNREAD = [
    (".pt .pth", None, "a PyTorch file, which is not read, since loading one can run code", _AS_ARRAYS),
    (
        ".pkl .pickle .joblib",
        rb"\x80[\x02-\x05]",
        "a Python pickle, which is not read, since loading one can run code",
        _AS_ARRAYS,
    ),
    ("", rb"MATLAB 7\.3", "a MATLAB v7.3 file, which is not read", "Save it again with save(..., '-v7')."),
    (".zdf", None, "a Zivid capture, which is not read", "Export its image, or the board's pose, with Zivid's SDK."),
    (".h5 .hdf5", rb"\x89HDF", "an HDF5 file, which is not read", _AS_ARRAYS),
    (".parquet .feather", None, "an Arrow or Parquet file, which is not read", _AS_ARRAYS),
    (
        ".bag .mcap .db3",
        rb"#ROSBAG|\x89MCAP",
        "a ROS bag, which is not read",
        "Echo the topic into a .yaml file, with rostopic echo -b BAG TOPIC or ros2 topic echo TOPIC.",
    ),
    (".rec .gprec", None, "a Gocator's recording, which is not read", "Export it as CSV."),
    (".ply .pcd", None, "a point cloud file, which is not read", "Save its points as CSV."),
    (".gz .bz2 .xz .7z .rar .tar .zip", rb"\x1f\x8b", "an archive, which is not read", "Unpack it."),
]


def may_be_a_document(name: str) -> bool:
    """Whether the file's ending is that of something other than a plain table."""
    unread = [suffix for suffixes, *_ in _UNREAD for suffix in suffixes.split()]
    return Path(name).suffix.lower() in (*_TEXT_SUFFIXES, ".npy", ".npz", ".mat", *unread)


def _first_bytes(path: Path) -> bytes:
    """The file's beginning; nothing if it cannot be read, which its reader then reports."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(1024)
    return b""


def form_of(path: Path) -> Form:
    """The form of a file. Raises InputError, with a way forward, for a known form that is not read."""
    start, suffix = _first_bytes(path), path.suffix.lower()
    text = decode(start)[0].replace("\r\n", "\n").lstrip()
    for suffixes, magic, name, fix in _UNREAD:
        is_binary = "\0" in text  # a text table may have any ending
        if (is_binary and suffix in suffixes.split()) or (magic and re.match(magic, start)):
            raise InputError(f"{path}: is {name}. {fix}")
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"PK") and suffix in (".npz", ".npy"):
        return "npz"
    if start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"):
        return "mat"
    by_start = (form for form, pattern in _TEXT_STARTS.items() if re.match(pattern, text))
    return _TEXT_SUFFIXES.get(suffix) or next(by_start, "table")
