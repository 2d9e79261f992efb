"""OpenCV's dictionaries of square markers, ArUco and AprilTag, under the names that people type."""

import re
from functools import cache
from typing import Any

import numpy as np

from solvers.arrays import Bools
from solvers.messages import unknown_name

_SIZES = (50, 100, 250, 1000)
# Each of these holds the first markers of the next larger one.
_NESTED = {f"{bits}x{bits}_{size}": f"DICT_{bits}X{bits}_{size}" for bits in range(4, 8) for size in _SIZES}
_APRILTAGS = {family: f"DICT_APRILTAG_{family}" for family in ("16h5", "25h9", "36h10", "36h11")}
DICTIONARIES = _NESTED | _APRILTAGS | {"original": "DICT_ARUCO_ORIGINAL", "mip_36h12": "DICT_ARUCO_MIP_36h12"}
# Between them, these hold every marker.
FAMILIES = [name for name in DICTIONARIES if name not in _NESTED or name.endswith("_1000")]


def dictionary_name(text: str) -> str:
    """The key of DICTIONARIES for a name such as 6x6_250, DICT_6X6_250 or tag36h11. Raises ValueError."""
    name = re.sub(r"[ -]", "_", text.strip().lower().rpartition(".")[2].replace("×", "x"))
    name = re.sub(r"^(dict_)?(aruco_?|apriltag_?)?(tag_?)?", "", name)
    if name not in DICTIONARIES:
        raise ValueError(unknown_name("dictionary", text, DICTIONARIES))
    return name


@cache
def opencv_dictionary(name: str) -> Any:
    import cv2  # slow to import

    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, DICTIONARIES[name]))


def marker_count(name: str) -> int:
    return len(opencv_dictionary(name).bytesList)


def smallest_holding(family: str, marker_id: int) -> str:
    """The smallest dictionary of one of the FAMILIES that has this marker."""
    if family not in _NESTED:
        return family
    return family.replace("1000", str(next(size for size in _SIZES if size > marker_id)))


def dark_cells(name: str, marker_id: int) -> Bools:
    """Which cells (rows, columns) of a marker are dark, its border included."""
    dictionary = opencv_dictionary(name)
    is_dark: Bools = np.asarray(dictionary.generateImageMarker(marker_id, dictionary.markerSize + 2)) == 0
    return is_dark
