"""A board's pose from its corners' pixels: the perspective-n-point (PnP) problem."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Batch, Bools, Floats, as_shares, is_whole, median_where, outer, per_trial, unit
from solvers.cameras.board import Board
from solvers.cameras.lens import CameraFacts, pixel_per_lens, project, rays_of
from solvers.cameras.pnp_start import initial_poses
from solvers.cameras.reprojection import Poses, Reprojection
from solvers.core.covariance import pseudo_inverse
from solvers.core.least_squares import Fit, minimize
from solvers.core.problem import POSE_STEP_SCALE
from solvers.geometry.transforms import transform

_LEAST_CORNERS = 8
# A view's second pose is out of the question once it adds this many variances to the squared residuals. It is not
# even refined if it starts from the second number.
_MOST_EXCESS, _MOST_FIRST_EXCESS = 100.0, 3000.0
# Two poses whose rotation matrices differ by less are the same minimum.
_SAME_TURN = 0.01
# Exposure and gamma move a dark edge. That cancels at a saddle point and round a circle, but changes a tag's size.
_EDGE_TOLERANCE_PX = 0.3
# Corners that are farther than this from the best pose were misnumbered, or belong to another board.
_MOST_MISFIT_PX = 5.0
# A print that is scaled to fit, or measured badly, is off alike along x and y. Only its feed makes them differ.
_MOST_ASPECT_MM_PER_M = 1.0
# A board's warp as Legendre polynomials along x and y, and the share of its flatness that each is expected to have.
_WARP_ORDERS = np.array([[2, 1, 0, 3, 2, 1, 0], [0, 1, 2, 0, 1, 2, 3]])
_WARP_SHARES = np.where(_WARP_ORDERS.sum(0) == 2, 0.5, 0.25)


@dataclass(frozen=True)
class BoardViews(Batch):
    """The board's pose in each view, with its uncertainty.

    The anchor frame has the board's axes, and its origin at `p_board_anchor`, the centroid of the corners seen. In the
    coordinates of `retract`, `covariance` (6, 6) is due to pixel noise, and `errors` (6, k) are the pose's errors per σ
    of each tolerance of the camera and the board.
    """

    found: Bools
    T_camera_anchor: Floats
    p_board_anchor: Floats
    covariance: Floats
    errors: Floats
    misfit_px: Floats


@dataclass(frozen=True)
class PlanarPoses:
    """The two poses that a plane's image allows, mirrored about the line of sight (Collins and Bartoli, 2014).

    Where a view `is_ambiguous`, its `second` pose fits the pixels nearly as well as the `first`: it adds `excess`
    variances to the squared residuals, which may be negative. Elsewhere the two are the same.
    """

    first: BoardViews
    second: BoardViews
    is_ambiguous: Bools
    excess: Floats


def errors_of_print(p_board: Floats, board: Board, scale_mm_per_m: float, flatness_mm: float) -> Floats:
    """A corner's shift (..., 3, 9) per σ of the print's scale and aspect, and of bow, twist and waviness."""
    offset = p_board - board.centre_mm
    u, v = np.moveaxis(offset[..., :2] / board.half_size_mm, -1, 0)
    errors = np.zeros((*p_board.shape, 9))
    errors[..., :2, 0] = offset[..., :2] * scale_mm_per_m / 1000
    errors[..., :2, 1] = offset[..., :2] * [1, -1] * min(scale_mm_per_m, _MOST_ASPECT_MM_PER_M) / 1000
    along_u, along_v = (np.polynomial.legendre.legvander(part, 3) * np.sqrt([1, 3, 5, 7]) for part in (u, v))
    errors[..., 2, 2:] = along_u[..., _WARP_ORDERS[0]] * along_v[..., _WARP_ORDERS[1]] * _WARP_SHARES * flatness_mm
    return errors


def _edge_effects(pixels: Floats) -> Floats:
    """The shifts (views, 8, 1) of a tag's pixels (views, 4, 2) if all its edges move outwards by their tolerance."""
    outwards = unit(pixels - pixels.mean(1, keepdims=True))
    effects: Floats = np.sqrt(2) * _EDGE_TOLERANCE_PX * outwards.reshape(len(pixels), -1, 1)
    return effects


def _mirrored(T: Floats) -> Floats:
    """The poses (views, 4, 4) with the plane tilted the other way about the line of sight. From afar it looks alike."""
    sight = unit(T[:, :3, 3])
    return transform((np.eye(3) - 2 * outer(sight, sight)) @ T[:, :3, :3] * [1, 1, -1], T[:, :3, 3])


def _refined(problem: Reprojection, start: Poses) -> Fit[Poses]:
    weights = per_trial(np.eye(7)[None], len(problem.used))
    return minimize(problem, start, weights, tolerance=1e-9)


def _second_fit(problem: Reprojection, first: Fit[Poses], variance: Floats) -> tuple[Fit[Poses], Bools]:
    """The other local minimum of each view that has one which fits nearly as well, and which views those are."""
    start, second = Poses(_mirrored(first.state.T_camera_points)), first.copy()
    p_camera = start.place(problem.points)
    is_open = np.asarray(problem.used.any(-1) & (p_camera[..., 2] > 0).all(-1))
    misses = project(np.array(problem.lens), p_camera[is_open]) - problem.pixels[is_open]
    cost = ((misses * problem.used[is_open, :, None]) ** 2).sum((1, 2))
    is_open[is_open] = cost - first.cost[is_open] < _MOST_FIRST_EXCESS * variance[is_open]
    if is_open.any():
        fit = _refined(problem[is_open], start[is_open])
        apart = np.abs(fit.state.T_camera_points - first.state.T_camera_points[is_open])[:, :3, :3].max((1, 2))
        is_other = (apart > _SAME_TURN) & (fit.cost - first.cost[is_open] < _MOST_EXCESS * variance[is_open])
        is_open[is_open] = is_other
        second[is_open] = fit[is_other]
    return second, is_open


def _pooled(variance: Floats, found: Bools) -> Floats:
    """The variance (trials, poses) of all views of each trial, from theirs with two degrees of freedom each."""
    return np.broadcast_to(median_where(variance, found)[:, None] / np.log(2), variance.shape)


def planar_poses(
    corners: Floats, board: Board, camera: CameraFacts, scale_mm_per_m: float, flatness_mm: float
) -> PlanarPoses:
    """Solve PnP by Levenberg-Marquardt. `corners` (trials, poses, k, 4) hold column, row and pixel, or NaN."""
    shape, corners = corners.shape[:2], corners.reshape(-1, *corners.shape[2:])
    lens, views, least = camera.lens, len(corners), min(_LEAST_CORNERS, int(np.prod(board.inner_corners)))
    rays, lens_errors = rays_of(lens, corners[..., 2:]), camera.errors
    used = np.isfinite(rays[..., 0] + rays[..., 1] + corners[..., 0] + corners[..., 1])
    corners, rays = corners.copy(), rays[..., :2].copy()
    corners[~used], rays[~used] = 0.0, 0.0
    p_board = board.places(corners[..., :2]) @ (np.eye(2, 3) * board.square_mm)
    anchor = (as_shares(used)[:, None] @ p_board)[:, 0]
    points = (p_board - anchor[:, None]) * used[..., None]
    starts = initial_poses(points, rays, used, least)
    found = is_whole(starts, (1, 2))
    used[~found], points[~found], starts[~found] = False, 0.0, transform(t=[0, 0, 100.0])

    problem = Reprojection(tuple(lens), points, corners[..., 2:].copy(), used)
    first = _refined(problem, Poses(starts))
    freedom = np.maximum(2 * used.sum(-1) - 6, 1)
    variance = first.cost / freedom
    if least == 4:  # too few for a view to tell its own noise
        variance = _pooled(variance.reshape(shape), found.reshape(shape)).ravel()
    second, is_ambiguous = _second_fit(problem, first, variance)

    def pulls_of(own: Reprojection, poses: Poses, p_board: Floats) -> Floats:
        """The gradient (views, 6, k) of half the cost per σ of each tolerance."""
        rows = own.rows(poses)
        Jt = rows[..., :6].mT
        J_lens = pixel_per_lens(lens, poses.place(own.points)).reshape(len(rows), -1, len(lens))
        of_print = poses.effects_of(errors_of_print(p_board, board, scale_mm_per_m, flatness_mm), rows)
        of_edges = [Jt @ _edge_effects(own.pixels)] if board.is_tag else []
        return np.concatenate([Jt @ J_lens @ lens_errors, Jt @ of_print, *of_edges], axis=-1)

    def views_of(fit: Fit[Poses], rows: Bools | slice) -> BoardViews:
        unit_covariance = pseudo_inverse(fit.information[rows], POSE_STEP_SCALE)
        own, poses, places = problem[rows], fit.state[rows], p_board[rows]
        pulls = np.concatenate([pulls_of(own[part], poses[part], places[part]) for part in own.parts()])
        mean_square = (fit.cost / freedom)[rows]
        return BoardViews(
            found=found[rows] & (mean_square < _MOST_MISFIT_PX**2),
            T_camera_anchor=poses.T_camera_points,
            p_board_anchor=anchor[rows],
            covariance=variance[rows, None, None] * unit_covariance,
            errors=unit_covariance @ pulls,
            misfit_px=np.sqrt(2 * mean_square),
        )

    of_first, excess = views_of(first, slice(None)), (second.cost - first.cost) / (variance + 1e-100)
    of_second = of_first.copy()
    if is_ambiguous.any():
        of_second[is_ambiguous] = views_of(second, is_ambiguous)
    by_trial = np.arange(views).reshape(shape)
    return PlanarPoses(of_first[by_trial], of_second[by_trial], is_ambiguous[by_trial], excess[by_trial])
