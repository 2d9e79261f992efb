"""Bundle adjustment of one lens on a board's corners, by variable projection: each view's pose is eliminated.

The unknowns are the lens's terms and the board's shape, both with priors. A bent board would otherwise pass for
distortion.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Batch, Bools, Floats, norm
from solvers.cameras.board import Board
from solvers.cameras.lens import (
    CameraFacts,
    is_fisheye,
    lens_errors,
    pixel_per_lens,
    pixel_per_point,
    project,
    table_of,
)
from solvers.cameras.pnp import errors_of_print, planar_poses
from solvers.core.covariance import pseudo_inverse
from solvers.core.least_squares import minimize
from solvers.core.problem import POSE_STEP_SCALE, Linearization, Problem

# The prior's σ: this share of the focal length, for it and the centre, and of the image's corner's distance from the
# centre for each radial term. Tangential terms are a tenth of that, since no lens is built so far askew.
_PRIOR_SHARE, _TANGENTIAL_SHARE = 0.1, 0.1
# No corner is taken to be better than this, so that exact data still have finite weights.
_LEAST_NOISE_PX = 1e-3
# A view that fits this many times worse than the median one is not of this board.
_MOST_FACTOR = 10.0
_MOST_ROUNDS = 6


def wide_prior(lens: Floats) -> Floats:
    """The columns (terms, n) of a prior that is wide enough for a lens that is far off. It holds k4 to k6 of a
    rational lens; another pinhole's radial terms may be wholly wrong, as when they are a rational lens's first half."""
    sizes = _PRIOR_SHARE * np.array([100, lens[:2].mean(), norm(lens[2:4])])
    columns = lens_errors(lens, *sizes)[:, : len(lens)]
    if is_fisheye(lens):
        return columns
    columns[:, 6:8] *= _TANGENTIAL_SHARE
    if not lens[9:].any():
        terms = np.arange(4, 9)
        columns[terms, terms] = np.hypot(columns[terms, terms], lens[terms])
    return columns


@dataclass(frozen=True)
class _Unknowns(Batch):
    in_sigmas: Floats


@dataclass(frozen=True)
class Reprojection:
    """The corners `p_camera` (views, k, 3) where `used`, their `residual` (views, 2k) in pixels, and its `jacobian`
    (views, 2k, unknowns). Both are what is left once each view's pose has taken up all it can."""

    used: Bools
    p_camera: Floats
    residual: Floats
    jacobian: Floats

    @property
    def variances_px2(self) -> Floats:
        """The variance (views,) of a corner's coordinate; NaN for a view without a pose."""
        spare = 2.0 * self.used.sum(-1) - 6
        variances: Floats = (self.residual**2).sum(-1) / np.where(spare > 0, spare, np.nan)
        return variances


@dataclass(frozen=True)
class Bundle:
    """The `corners` (views, k, 4) of a board, as column, row and pixel, and the priors of the unknowns.

    The first unknowns move the lens from `stated` along the columns of `prior`; the board's errors follow. All are in
    their prior's σ. `weights` (views,) are the inverse variances of the corners.
    """

    corners: Floats
    board: Board
    scale_mm_per_m: float
    flatness_mm: float
    stated: Floats
    prior: Floats
    weights: Floats

    @property
    def terms(self) -> int:
        """The number of unknowns that are the lens's."""
        return int(self.prior.shape[1])

    def lens_at(self, unknowns: Floats) -> Floats:
        return self.stated + self.prior @ unknowns[: self.terms]

    def board_errors(self, p_board: Floats) -> Floats:
        return errors_of_print(p_board, self.board, self.scale_mm_per_m, self.flatness_mm)

    def unknowns_of(self, lens: Floats) -> Floats:
        """The unknowns that give this lens and a perfect board."""
        of_board = np.zeros(self.board_errors(np.zeros(3)).shape[-1])
        return np.concatenate([np.linalg.lstsq(self.prior, lens - self.stated)[0], of_board])

    def reproject(self, unknowns: Floats) -> Reprojection:
        lens, count = self.lens_at(unknowns), len(self.corners)
        # Not validated, since a trial step may be any nonsense.
        camera = CameraFacts.model_construct(**table_of(lens))
        views = planar_poses(self.corners[None], self.board, camera, 0.0, 0.0).first
        has_pose = (views.found | (views.misfit_px > 0))[0]  # a wrong lens may fit too badly for a view to be found
        used = np.isfinite(self.corners).all(-1) & has_pose[:, None]
        p_board = self.board.places(np.nan_to_num(self.corners[..., :2])) @ np.eye(2, 3) * self.board.square_mm
        errors = self.board_errors(p_board)
        points = (p_board + errors @ unknowns[self.terms :] - views.p_board_anchor[0, :, None]) * used[..., None]
        R, t = views.T_camera_anchor[0, :, None, :3, :3], views.T_camera_anchor[0, :, None, :3, 3]
        p_camera = points @ R[:, 0].mT + t
        J_point = pixel_per_point(lens, p_camera) @ R
        miss = project(lens, p_camera) - np.nan_to_num(self.corners[..., 2:])
        J_turn, J_lens = np.cross(points[:, :, None], J_point), pixel_per_lens(lens, p_camera) @ self.prior
        rows = np.concatenate([J_point, J_turn, J_lens, J_point @ errors, miss[..., None]], axis=-1)
        rows = np.nan_to_num(rows * used[..., None, None]).reshape(count, -1, rows.shape[-1])
        J_pose, rest = rows[..., :6], rows[..., 6:]
        rest = rest - J_pose @ (pseudo_inverse(J_pose.mT @ J_pose, POSE_STEP_SCALE) @ (J_pose.mT @ rest))
        return Reprojection(used, p_camera, rest[..., -1], rest[..., :-1])

    def posterior(self, seen: Reprojection, unknowns: Floats, views: Bools) -> tuple[Floats, Floats]:
        """The mean (sets, terms) and a lower triangular root (sets, terms, terms) of the covariance of the lens's
        unknowns, given each set of `views` (sets, views). It is linearised at `unknowns`, which gave `seen`."""
        weights = self.weights * views
        information = np.tensordot(weights, seen.jacobian.mT @ seen.jacobian, 1) + np.eye(len(unknowns))
        gradient = weights @ (seen.residual[:, None] @ seen.jacobian)[:, 0] + unknowns
        mean = unknowns - np.linalg.solve(information, gradient[..., None])[..., 0]
        # Factored in reverse, the information gives the covariance's root without ever being inverted whole.
        root = np.linalg.inv(np.linalg.cholesky(information[:, ::-1, ::-1])).mT[:, ::-1, ::-1]
        return mean[:, : self.terms], root[:, : self.terms, : self.terms]


@dataclass(frozen=True)
class _Adjustment(Problem[_Unknowns]):
    bundle: Bundle
    count: int

    @property
    def step_scale(self) -> Floats:
        return np.ones(self.count)

    def linearize(self, state: _Unknowns) -> Linearization:
        seen, roots = self.bundle.reproject(state.in_sigmas[0]), np.sqrt(self.bundle.weights)[:, None]
        loses_a_view = (~seen.used.any(-1) & (self.bundle.weights > 0)).any()
        residual = seen.residual * roots + (np.inf if loses_a_view else 0.0)
        jacobian = seen.jacobian * roots[..., None]
        return Linearization(residual.reshape(1, -1, 1), jacobian.reshape(1, -1, 1, self.count), state.in_sigmas)

    def retract(self, state: _Unknowns, step: Floats) -> _Unknowns:
        return _Unknowns(state.in_sigmas + step)


def _birge_ratio(seen: Reprojection, weights: Floats) -> float:
    """How much more the views disagree about the unknowns than white noise would make them; at least 1.

    A real detector's errors are smooth over the board, and so do not average out over its corners.
    """
    bases, gains, _ = np.linalg.svd(seen.jacobian, full_matrices=False)
    is_telling = (gains > 1e-7 * gains[:, :1]) & (weights[:, None] > 0)
    squares = weights @ ((seen.residual[:, None] @ bases)[:, 0] ** 2 * is_telling).sum(-1)
    count = is_telling.sum()
    return max(float(squares / max(count - seen.jacobian.shape[-1], count / 2, 1)), 1.0)


def _weights(seen: Reprojection) -> Floats:
    """Each view's weight (views,): by its own residuals if they are worse than usual, and 0 if they are far worse."""
    variances = seen.variances_px2
    if np.isnan(variances).all():
        return np.zeros(len(variances))
    usual = max(float(np.nanmedian(variances)), _LEAST_NOISE_PX**2)
    # A view of few corners says little of its own noise, and the median of such views understates it.
    usual = max(usual, float(variances[variances < _MOST_FACTOR**2 * usual].mean()))
    weights = np.where(variances < _MOST_FACTOR**2 * usual, 1 / np.fmax(variances, usual), 0.0)
    return weights / _birge_ratio(seen, weights)


def adjusted(bundle: Bundle, starts: Iterable[Floats]) -> tuple[Bundle, Floats]:
    """Fit the corners by iteratively reweighted least squares, from the best of the lenses `starts`.

    Returns the bundle with its learnt weights, and the unknowns.
    """

    def misfit(unknowns: Floats) -> float:
        variances = bundle.reproject(unknowns).variances_px2
        return float(np.log(np.nan_to_num(variances, nan=1e6) + _LEAST_NOISE_PX**2).sum())

    with np.errstate(all="ignore"):
        unknowns = min((bundle.unknowns_of(lens) for lens in starts), key=misfit)
        whitener = np.ones((1, bundle.corners[..., 2:].size, 1, 1))
        for _ in range(_MOST_ROUNDS):
            before, bundle = bundle.weights, replace(bundle, weights=_weights(bundle.reproject(unknowns)))
            if np.allclose(before, bundle.weights, rtol=0.1, atol=0):
                break
            fit = minimize(_Adjustment(bundle, len(unknowns)), _Unknowns(unknowns[None]), whitener, tolerance=1e-5)
            unknowns = fit.state.in_sigmas[0]
    return bundle, unknowns
