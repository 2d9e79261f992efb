"""The intrinsics of a camera, and the extrinsics of a stereo rig, from images of a board."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from solvers.arrays import Floats, dot, norm
from solvers.cameras.board import TAGS, Board, BoardKeys
from solvers.cameras.detection import find_boards
from solvers.cameras.images import read_images
from solvers.cameras.lens import LENS_MODELS, rays_of, rounded_table
from solvers.cameras.zhang import CameraCalibration, zhang, zhang_wide
from solvers.files.series import numbered_files
from solvers.files.settings import Layer, validate
from solvers.geometry.conventions import rpy_of
from solvers.messages import InputError, listed, unknown_name

INTRINSICS_FORMAT = 1
_LEAST_VIEWS = 5
_TILT_MORE = "Tilt the board by 30° in several directions."
_MOST_MISFIT_PX, _MOST_FOCAL_PERCENT = 1.0, 1.0
# Another model is named if it leaves at most this share of the residual, less so many pixels.
_MOST_LEFT, _LEAST_GAIN_PX = 0.8, 0.01


@dataclass(frozen=True)
class Intrinsics:
    """The calibration of one camera or a stereo rig.

    Attributes:
        status: "ok", or "suspect" if the residual exceeds 1 px or the focal length is uncertain by over 1 %, or the
            distortion folds over.
        tables: the keys of [camera], and of any [second_camera], as a recording takes them.
        baseline_mm: the distance between two cameras; None for one.
        residual_rms_px: the RMS reprojection error.
        views: the ids of the images that were used.
        warnings: why the status is suspect, any model that fits better, and what was left out.
    """

    status: str
    tables: dict[str, dict[str, Any]]
    baseline_mm: float | None
    residual_rms_px: float
    views: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {"format": INTRINSICS_FORMAT, **vars(self)}

    def to_toml(self) -> str:
        """The tables as text for recording.toml."""
        return "\n".join(
            f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
            for name, table in self.tables.items()
        )


def _like_the_first(pixels: Floats) -> Floats:
    """The second camera's corners (views, k, 2), numbered as the first one's, for a symmetric board."""
    diagonals = np.nan_to_num(pixels[:, :, -1] - pixels[:, :, 0])
    return np.where((dot(diagonals[0], diagonals[1]) < 0)[:, None, None], pixels[1, :, ::-1], pixels[1])


def _tables(found: CameraCalibration) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    for name, lens, std in zip(("camera", "second_camera"), found.lenses, found.lens_std, strict=False):
        tables[name] = {key: value for key, value in rounded_table(lens).items() if value or key != "k3"}
        tables[name]["focal_tolerance_percent"] = float(f"{100 * std[0] / lens[0]:.2g}")
        tables[name]["centre_tolerance_px"] = float(f"{std[2:4].max():.2g}")
    T = found.T_first_second
    if T is not None:
        rpy_deg = np.degrees(rpy_of(T))
        tables["second_camera"] |= {"xyz_mm": np.round(T[:3, 3], 4).tolist(), "rpy_deg": np.round(rpy_deg, 5).tolist()}
    return tables


def _calibration(model: str, board: Board, pixels: Floats, sizes: list[tuple[int, int]]) -> CameraCalibration | None:
    """The cameras under one lens model; None if the views do not determine them."""
    labels = 1.0 * board.measured_corners(np.zeros(2))
    try:
        if model != "pinhole":
            return zhang_wide(model, board, labels, pixels, sizes)
        return zhang(board.places(labels) @ np.eye(2, 3) * board.square_mm, pixels, sizes)
    except (cv2.error, np.linalg.LinAlgError):
        return None


def _better_model(own_px: float, others: dict[str, CameraCalibration | None]) -> list[str]:
    """A remark if another model fits clearly better. The rational one has most terms, so it must beat the rest too."""
    best, best_px = None, own_px
    for model in sorted(others, key=lambda model: model == "rational"):
        other = others[model]
        if other and other.misfit_px < _MOST_LEFT * best_px - _LEAST_GAIN_PX:
            best, best_px = model, other.misfit_px
    return [f"The {best} model fits better: {best_px:.2f} px, not {own_px:.2f}. Use --model {best}."] if best else []


def _folds_over(lens: Floats, pixels: Floats) -> bool:
    """Whether the lens cannot unproject some pixel between its centre and the corners that were seen."""
    pixels = pixels[np.isfinite(pixels).all(-1)]
    farthest = pixels[norm(pixels - lens[2:4]).argmax()]
    return bool(np.isnan(rays_of(lens, np.linspace(lens[2:4], farthest, 200))).any())


def calibrate_cameras(
    images: Path | str,
    second_images: Path | str | None = None,
    *,
    inner_corners: tuple[int, int],
    square_mm: float,
    model: str = "pinhole",
    kind: str = "chessboard",
    dictionary: str | None = None,
    asymmetric: bool = False,
) -> Intrinsics:
    """Calibrate a camera or a stereo rig by Zhang's method, and return its `Intrinsics`.

    Args:
        images: a file name with {id} in it, such as "left{id}.png".
        second_images: the same for a second camera; its images pair with the first one's by id.
        inner_corners: the board's corners where four squares meet, across and down; or its circles.
        square_mm: the side of a square, or the distance between rows of circles.
        kind: "chessboard", "charuco" or "circles".
        dictionary: a ChArUco board's marker dictionary, such as "6x6_250".
        asymmetric: whether every other row of circles is indented.
        model: "pinhole", with k1, k2, p1 and p2; "rational", with all eight terms; or "fisheye", with k1 to k4.

    Raises:
        InputError: the images cannot be read, or fewer than five show the board, or they do not determine the camera.
    """
    if min(inner_corners) < 3 or max(inner_corners) > 200 or not 0 < square_mm < np.inf:
        raise InputError("the board needs 3 to 200 inner corners each way, and squares of more than 0 mm.")
    model = model.strip().lower()
    if model not in LENS_MODELS:
        raise InputError(f"--model: {unknown_name('lens model', model, LENS_MODELS)}")
    keys = validate(BoardKeys, [Layer("the board", {"kind": kind, "dictionary": dictionary, "asymmetric": asymmetric})])
    if keys.kind in TAGS:
        raise InputError("--kind: a single tag has too few corners to calibrate a lens. Use a ChArUco board.")
    board = keys.board_of(inner_corners, square_mm)
    if second_images is not None and not all("{id}" in str(pattern) for pattern in (images, second_images)):
        raise InputError(f"{images}: two cameras' images pair by id. Put {{id}} in both names.")
    patterns = [Path(pattern) for pattern in (images, second_images) if pattern is not None]
    files = [numbered_files(pattern, patterns) for pattern in patterns]
    ids = [name for name in files[0] if name in files[-1]]
    if len(ids) < _LEAST_VIEWS:
        raise InputError(f"{images}: {len(ids)} views were found, and {_LEAST_VIEWS} are needed. Take 15 or more.")
    stacks, image_warnings = zip(*(read_images([own[name] for name in ids]) for own in files), strict=True)
    pixels = np.array([find_boards(stack, board)[..., 2:] for stack in stacks])
    if len(stacks) == 2 and len(board.symmetries) > 1:
        pixels[1] = _like_the_first(pixels)
    counts = np.isfinite(pixels).all((0, -1)).sum(-1)
    # A part of a ChArUco board serves if it is more than one row of corners.
    usable = counts > (max(inner_corners) + 1 if board.may_be_partial else pixels.shape[2] / 2)
    if usable.sum() < _LEAST_VIEWS:
        raise InputError(
            f"{images}: a board of {inner_corners[0]} × {inner_corners[1]} was found in {usable.sum()} of {len(ids)} "
            f"views, and {_LEAST_VIEWS} are needed. Count the corners where four squares meet, not the squares, and "
            "check --kind and any --dictionary."
        )
    sizes = [(stack.shape[2], stack.shape[1]) for stack in stacks]
    by_model = {name: _calibration(name, board, pixels[:, usable], sizes) for name in LENS_MODELS}
    found = by_model.pop(model)
    if found is None:
        raise InputError(f"{images}: these views do not determine the camera. {_TILT_MORE}")

    diagnostics = []
    rms_px = found.misfit_px
    if not rms_px < _MOST_MISFIT_PX:
        diagnostics.append(f"Residuals of {rms_px:.1f} px are too large. Check the pairing, the focus and the board.")
    focal_percent = (100 * found.lens_std[:, 0] / found.lenses[:, 0]).max()
    if not focal_percent < _MOST_FOCAL_PERCENT:
        diagnostics.append(f"The focal length is uncertain: ±{focal_percent:.1f} %. {_TILT_MORE}")
    if any(map(_folds_over, found.lenses, pixels[:, usable])):
        diagnostics.append("The fitted distortion folds over among the corners. Use another --model, or more views.")
    views = [name for name, is_used in zip(ids, usable, strict=True) if is_used]
    left_out = [name for name in files[0] | files[-1] if name not in views]
    remarks = [f"Left out, because an image is missing or shows no board: id {listed(left_out)}."] if left_out else []
    remarks += [remark for own in image_warnings for remark in own]
    baseline_mm = None if found.T_first_second is None else float(np.linalg.norm(found.T_first_second[:3, 3]))
    status = "suspect" if diagnostics else "ok"
    return Intrinsics(
        status, _tables(found), baseline_mm, rms_px, views, diagnostics + _better_model(rms_px, by_model) + remarks
    )
