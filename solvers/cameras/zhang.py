"""Zhang's calibration of one camera or two: through OpenCV for plain pinholes, and by bundle adjustment for others."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from solvers.arrays import Floats, is_whole, norm
from solvers.cameras.board import Board
from solvers.cameras.bundle import Bundle, adjusted, wide_prior
from solvers.cameras.lens import FISHEYE, is_fisheye, project, rays_of
from solvers.geometry.transforms import apply_inverse, invert, transform

_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-10)
_FIX_DENOMINATOR = cv2.CALIB_FIX_K4 | cv2.CALIB_FIX_K5 | cv2.CALIB_FIX_K6
_HELD_RATIONAL = cv2.CALIB_RATIONAL_MODEL | cv2.CALIB_USE_INTRINSIC_GUESS | cv2.CALIB_FIX_K3 | _FIX_DENOMINATOR
# An adjustment starts from the best of these distances of the image's corner, in focal lengths or a fisheye's radians.
_HALF_VIEWS_RAD = np.radians([3, 8, 15, 25, 40, 55, 70, 85, 100, 120, 145, 180])
# Its prior is this many times that of a stated lens. A denominator's is less, so that it stays clear of zero.
_FREEDOM, _DENOMINATOR_SHARE = 10.0, 0.2
_LEAST_CORNERS = 8


@dataclass(frozen=True)
class CameraCalibration:
    """Intrinsics `lenses` and `lens_std` (cameras, terms), a rig's extrinsics, and the RMS reprojection error."""

    lenses: Floats
    lens_std: Floats
    T_first_second: Floats | None
    misfit_px: float


def _as_lens(matrix: Floats, distortion: Floats) -> Floats:
    return np.concatenate([matrix[[0, 1, 0, 1], [0, 1, 2, 2]], np.append(distortion, np.zeros(3))[:8]])


def _as_model(lens: Floats) -> tuple[Floats, Floats]:
    """OpenCV's camera matrix and distortion."""
    return np.array([[lens[0], 0, lens[2]], [0, lens[1], lens[3]], [0, 0, 1]]), lens[4:].copy()


def zhang(
    p_board: Floats, pixels: Floats, sizes: Sequence[tuple[int, int]], rational: Floats | None = None
) -> CameraCalibration:
    """Calibrate from the corners `p_board` (k, 3) seen at `pixels` (cameras, views, k, 2), NaN where missing.

    `sizes` are each camera's (width, height). Only corners that all cameras saw are used. k3 is held at zero, since few
    images can tell it from k2. Given `rational` lenses (cameras, 12), the fit starts there and keeps their k3 to k6.
    """
    seen = is_whole(pixels, (0, -1))
    points = [p_board[mask].astype(np.float32) for mask in seen]
    views = [[view[mask].astype(np.float32) for view, mask in zip(own, seen, strict=True)] for own in pixels]
    flags = cv2.CALIB_FIX_K3
    starts: list[tuple[Floats, Floats]] = [(np.eye(3), np.zeros(5)) for _ in views]
    if rational is not None:
        flags, starts = _HELD_RATIONAL, [_as_model(lens) for lens in rational]
    alone = [
        cv2.calibrateCameraExtended(points, own, size, *start, flags=flags, criteria=_STOP)
        for own, size, start in zip(views, sizes, starts, strict=True)
    ]
    misfit_px = alone[0][0]
    models = [np.asarray(part, dtype=float) for result in alone for part in result[1:3]]
    T_first_second = None
    if len(views) == 2:
        flags |= cv2.CALIB_USE_INTRINSIC_GUESS
        K1, D1, K2, D2 = models
        both = cv2.stereoCalibrate(points, views[0], views[1], K1, D1, K2, D2, sizes[0], flags=flags, criteria=_STOP)
        misfit_px, models = both[0], [np.asarray(part, dtype=float) for part in both[1:5]]
        T_first_second = invert(transform(both[5], both[6].ravel()))
    lenses = np.array([_as_lens(*models[index : index + 2]) for index in range(0, len(models), 2)])
    return CameraCalibration(lenses, np.array([result[5].ravel()[:12] for result in alone]), T_first_second, misfit_px)


def _blind_prior(lens: Floats) -> Floats:
    """The columns (terms, terms) of a prior for a lens of which nothing is known."""
    prior = _FREEDOM * wide_prior(lens * (np.arange(len(lens)) < 4))
    if is_fisheye(lens):
        return prior
    denominator = np.eye(12, 3, -9) * prior[[4, 5, 8], [4, 5, 8]] * _DENOMINATOR_SHARE
    return np.hstack([prior, denominator])


def _adjusted_lens(model: str, board: Board, corners: Floats, size: tuple[int, int]) -> tuple[Bundle, Floats]:
    centre_px, distortion = (np.array(size) - 1) / 2, np.zeros(4 if model == FISHEYE else 8)
    starts = [np.r_[focal_px, focal_px, centre_px, distortion] for focal_px in norm(centre_px) / _HALF_VIEWS_RAD]
    for _ in range(2):  # the first pass only finds a lens on which to centre the prior
        middle = starts[len(starts) // 2]
        bundle = Bundle(corners, board, 0.0, 0.0, middle, _blind_prior(middle), np.zeros(len(corners)))
        bundle, unknowns = adjusted(bundle, starts)
        starts = [bundle.lens_at(unknowns)]
    return bundle, unknowns


def zhang_wide(
    model: str, board: Board, labels: Floats, pixels: Floats, sizes: Sequence[tuple[int, int]]
) -> CameraCalibration:
    """Calibrate a "fisheye" or "rational" `model` as `zhang` does pinholes, from the corners with the columns and rows
    `labels` (k, 2). A rig's extrinsics are fitted after its lenses.

    OpenCV's own fit of a fisheye needs a good start and states no uncertainty. Its fit of a rational lens has no prior,
    and may put a pole within the image.
    """
    pixels = np.where(is_whole(pixels, (0, -1))[..., None], pixels, np.nan)
    corners = np.concatenate([np.broadcast_to(labels, pixels.shape), pixels], axis=-1)
    lenses, stds, seen = [], [], []
    for own, size in zip(corners, sizes, strict=True):
        bundle, unknowns = _adjusted_lens(model, board, own, size)
        seen.append(bundle.reproject(unknowns))
        lenses.append(bundle.lens_at(unknowns))
        stds.append(norm(bundle.prior @ bundle.posterior(seen[-1], unknowns, np.ones((1, len(own)), bool))[1][0]))
    used, T_first_second = seen[0].used, None
    misses = [seen[0].residual.reshape(*used.shape, 2)[used]]
    if len(lenses) == 2:
        rays = np.array([rays_of(lens, own)[..., :2] for lens, own in zip(lenses, pixels, strict=True)])
        T_first_second = _extrinsics(board.places(labels) @ np.eye(2, 3) * board.square_mm, rays)
        p_second = apply_inverse(T_first_second, seen[0].p_camera[used])
        misses.append(project(lenses[1], p_second) - pixels[1, used])
    misfit_px = float(np.sqrt((np.concatenate(misses) ** 2).sum(-1).mean())) if used.any() else np.inf
    return CameraCalibration(np.array(lenses), np.array(stds), T_first_second, misfit_px)


def _extrinsics(p_board: Floats, rays: Floats) -> Floats:
    """T_first_second, from both cameras' `rays` (2, views, k, 2) at z = 1."""
    seen = is_whole(rays, (0, -1))
    views = np.flatnonzero(seen.sum(-1) >= _LEAST_CORNERS)
    points = [p_board[seen[view]].astype(np.float32) for view in views]
    first, second = ([own[view, seen[view]].astype(np.float32) for view in views] for own in rays)
    K, D, flags = np.eye(3), np.zeros(5), cv2.CALIB_FIX_INTRINSIC
    both = cv2.stereoCalibrate(points, first, second, K, D, K, D, (1, 1), flags=flags, criteria=_STOP)
    return invert(transform(both[5], both[6].ravel()))
