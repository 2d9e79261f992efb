"""A camera's calibration from another program's file: ROS's camera_info, OpenCV's FileStorage, JSON or arrays."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from solvers.arrays import Floats
from solvers.cameras.lens import LENS_KEYS
from solvers.files.documents import as_array, read_document
from solvers.files.forms import form_of
from solvers.files.settings import Layer
from solvers.files.tables import number_in
from solvers.files.text import located, read_bytes
from solvers.messages import InputError, InputWarning, listed, shortened

# The usual names, in lower case and without underscores.
_MATRIX_NAMES = ("cameramatrix", "k", "mtx", "intrinsicmatrix", "intrinsics")
_DISTORTION_NAMES = (
    *("distortioncoefficients", "distortioncoeffs", "distcoeffs", "distcoeff", "distcoefs", "distortion", "dist", "d"),
)
_SIZE_NAMES = (("imagewidth", "imageheight"), ("width", "height"))
_PLAIN_MODELS, _FISHEYE_MODELS = ("plumb_bob", "rational_polynomial"), ("equidistant", "fisheye")
_FISHEYE = "fisheye"
_IMAGES_OF = {"camera": "images", "second_camera": "second_images"}


@dataclass(frozen=True)
class CameraFile:
    """A calibration as the `keys` of [camera]; with the images' width and height, and whether the lens's model is
    named, if the file says so."""

    keys: dict[str, float | str]
    size_px: tuple[int, int] | None
    names_its_model: bool


def camera_records(node: Any) -> Iterator[dict[str, Any]]:
    """Each record in a document that has a camera matrix, with its keys in lower case and without underscores."""
    if isinstance(node, dict):
        record = {key.lower().replace("_", ""): child for key, child in node.items()}
        matrices = (as_array(record[name]) for name in _MATRIX_NAMES if name in record)
        if any(matrix is not None and matrix.size == 9 for matrix in matrices):
            yield record
            return
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from camera_records(child)


def _numbers(path: Path, record: dict[str, Any], names: Sequence[str], what: str) -> Floats:
    name = next((name for name in names if not isinstance(record.get(name, ""), str)), None)
    if name is None:
        raise InputError(f"{path}: has no {what}. Add them, as zeros if the images are free of distortion.")
    array = as_array(record[name])
    values = np.array([None] if array is None else [number_in(str(cell)) for cell in array.flat], dtype=float)
    if not (np.abs(values) < 1e12).all():
        raise InputError(f"{path}: its {what} are not all plain numbers. Correct them.")
    return values


def _whole(record: Any, name: str) -> int:
    """A count in a record; 0 if it has none."""
    text = record.get(name) if isinstance(record, dict) else None
    number = number_in(text) if isinstance(text, str) else None
    return int(number) if number and abs(number) < 1e9 else 0


def _pinhole(path: Path, record: dict[str, Any]) -> dict[str, float | str]:
    sizes = {name: getattr(as_array(record.get(name)), "size", 0) for name in _MATRIX_NAMES}
    K = _numbers(path, record, [name for name in sizes if sizes[name] == 9], "camera matrix's entries").reshape(3, 3)
    if not K.any():
        raise InputError(f"{path}: its camera matrix is all zeros, so the camera is not calibrated. Calibrate it.")
    if K[1, 0] or K[2].tolist() != [0, 0, 1] or min(K[0, 0], K[1, 1]) <= 0:
        raise InputError(
            f"{path}: its camera matrix is not fx, 0, cx; 0, fy, cy; 0, 0, 1 with positive focal lengths. If it is "
            "written column by column, transpose it."
        )
    if abs(K[0, 1]) > 1e-6:
        raise InputError(f"{path}: has a skew of {K[0, 1]:g}, which no lens model here has. Calibrate without skew.")
    return dict(zip(LENS_KEYS, K[[0, 1, 0, 1], [0, 1, 2, 2]].tolist(), strict=False))


def _distortion(path: Path, terms: Floats, *, is_fisheye: bool) -> dict[str, float | str]:
    if is_fisheye:
        if len(terms) < 4 or terms[4:].any():
            raise InputError(f"{path}: has {len(terms)} distortion coefficients, but a fisheye has 4. Check the model.")
        return {"model": _FISHEYE} | dict(zip(("k1", "k2", "k3", "k4"), terms.tolist(), strict=False))
    if len(terms) not in (0, 4, 5, 8, 12, 14):
        raise InputError(f"{path}: has {len(terms)} distortion coefficients, not 4, 5 or 8 as OpenCV's. Correct them.")
    if terms[8:].any():
        model, flag = ("tilted-sensor", "TILTED") if terms[12:].any() else ("thin-prism", "THIN_PRISM")
        raise InputError(
            f"{path}: has {model} terms, which no lens model here has. Calibrate without CALIB_{flag}_MODEL."
        )
    return dict(zip(LENS_KEYS[4:], terms.tolist(), strict=False))


def _size_px(path: Path, record: dict[str, Any]) -> tuple[int, int] | None:
    sizes = [(_whole(record, width), _whole(record, height)) for width, height in _SIZE_NAMES]
    size = next((size for size in sizes if min(size) > 0), None)
    window = _whole(record.get("roi"), "width"), _whole(record.get("roi"), "height")
    if max(_whole(record, "binningx"), _whole(record, "binningy")) > 1 or window not in ((0, 0), size):
        raise InputError(
            f"{path}: has binning or a region of interest, so its calibration is not that of the images as they come. "
            "Record at full size, or give their own fx_px, fy_px, cx_px and cy_px in place of the file."
        )
    return size


def _camera_of(path: Path, record: dict[str, Any], *, is_fisheye: bool) -> CameraFile:
    model = str(record.get("distortionmodel", "")).lower()
    if model not in ("", *_PLAIN_MODELS, *_FISHEYE_MODELS):
        raise InputError(
            f"{path}: its distortion_model '{shortened(model)}' is not read. Calibrate with plumb_bob, "
            "rational_polynomial or equidistant."
        )
    if "fisheyemodel" in record:  # as OpenCV's tutorial writes it
        model = _FISHEYE if _whole(record, "fisheyemodel") else _PLAIN_MODELS[0]
    pinhole, terms = _pinhole(path, record), _numbers(path, record, _DISTORTION_NAMES, "distortion coefficients")
    distortion = _distortion(path, terms, is_fisheye=model in _FISHEYE_MODELS if model else is_fisheye)
    return CameraFile(pinhole | distortion, _size_px(path, record), bool(model))


def read_camera_file(path: Path, *, is_fisheye: bool = False) -> CameraFile:
    """The one calibration in a file. `is_fisheye` counts only if the file does not name its model."""
    if form_of(path) == "table":
        read_bytes(path)  # reports a missing file
        raise InputError(f"{path}: is no YAML, JSON, XML, .npz or .mat file. Give one, or write its numbers as keys.")
    document = read_document(path)
    cameras = [_camera_of(path, record, is_fisheye=is_fisheye) for record in camera_records(document)]
    if not cameras:
        found = f", only {listed(map(shortened, document))}" if isinstance(document, dict) and document else ""
        raise InputError(f"{path}: has no camera_matrix or K of 3 × 3 numbers{found}. Write its numbers as keys.")
    if any(camera != cameras[0] for camera in cameras):
        raise InputError(f"{path}: holds several calibrations that differ. Keep that of this camera alone.")
    return cameras[0]


def _table_from_file(layer: Layer, folder: Path, name: str) -> tuple[dict[str, Any], CameraFile]:
    """A camera's table with the file's keys in place of `file`."""
    given = dict(layer.data[name])
    file = given.pop("file")
    if not isinstance(file, str):
        raise InputError(f"{layer.place([name, 'file'])}: {name}.file should be a file's name, in quotes.")
    if "model" in given:
        given["model"] = str(given["model"]).strip().lower()
    camera = read_camera_file(located(folder, file), is_fisheye=given.get("model") == _FISHEYE)
    conflicts = [key for key in LENS_KEYS if key in given and given[key] != camera.keys.get(key, 0.0)]
    if "model" in given and (given["model"] == _FISHEYE) != ("model" in camera.keys):
        conflicts.append("model")
    for key in conflicts:
        raise InputError(
            f"{layer.place([name, key])}: {name}.{key} is {given[key]}, but {file} has "
            f"{camera.keys.get(key, 'no such term')}. Remove this line, or write all the numbers in place of the file."
        )
    has_four_terms = camera.keys.get("p2") and "k3" not in camera.keys
    if has_four_terms and not camera.names_its_model and "model" not in given:
        message = (
            f"{file} has four distortion coefficients and names no model; they were taken as k1, k2, p1 and p2. "
            f'If they are from cv2.fisheye, add model = "{_FISHEYE}" under [{name}].'
        )
        warnings.warn(message, InputWarning, 2)
    return camera.keys | given, camera


def with_camera_files(layer: Layer, folder: Path) -> Layer:
    """The settings of a recording with each camera's `file` replaced by its keys, and its images' size stated."""
    data = dict(layer.data)
    for name, images in _IMAGES_OF.items():
        if isinstance(data.get(name), dict) and "file" in data[name]:
            data[name], camera = _table_from_file(layer, folder, name)
            if camera.size_px and isinstance(data.get(images), dict):
                data[images] = {"size_px": camera.size_px} | data[images]
    return Layer(layer.source, data, layer.text)
