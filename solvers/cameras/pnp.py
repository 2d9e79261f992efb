"""A board's pose from its corners' pixels: the perspective-n-point (PnP) problem."""

from dataclasses import dataclass, fields, replace

import cv2
import numpy as np

from solvers.arrays import Batch, Bools, Floats, median_where, outer, per_trial, unit
from solvers.cameras.board import Board
from solvers.cameras.lens import CameraFacts, pixel_per_lens, pixel_per_point, project, rays_of
from solvers.core.covariance import pseudo_inverse
from solvers.core.least_squares import Fit, minimize
from solvers.core.problem import POSE_STEP_SCALE, Linearization, Problem
from solvers.geometry.transforms import retract, rotation_matrix, transform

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
class _Poses(Batch):
    T_camera_points: Floats

    def place(self, points: Floats) -> Floats:
        return points @ self.T_camera_points[:, :3, :3].mT + self.T_camera_points[:, None, :3, 3]


@dataclass(frozen=True)
class _Reprojection(Problem[_Poses]):
    """The reprojection error of `points` (views, k, 3) seen at `pixels` (views, k, 2), where `used`."""

    lens: tuple[float, ...]
    points: Floats
    pixels: Floats
    used: Bools

    @property
    def step_scale(self) -> Floats:
        return POSE_STEP_SCALE

    def linearize(self, state: _Poses) -> Linearization:
        lens, p_camera, views = np.array(self.lens), state.place(self.points), len(self.points)
        J_camera = pixel_per_point(lens, p_camera) * self.used[..., None, None]
        J_board = (J_camera.reshape(views, -1, 3) @ state.T_camera_points[:, :3, :3]).reshape(J_camera.shape)
        jacobian = np.concatenate([J_camera, np.cross(self.points[:, :, None], J_board)], axis=-1)
        residual = (project(lens, p_camera) - self.pixels) * self.used[..., None]
        return Linearization(residual.reshape(views, -1, 1), jacobian.reshape(views, -1, 1, 6), np.zeros((views, 0)))

    def retract(self, state: _Poses, step: Floats) -> _Poses:
        return _Poses(retract(state.T_camera_points, step))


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


def _initial_pose(points: Floats, rays: Floats, least: int) -> Floats | None:
    if len(points) < least or np.linalg.svd(points, compute_uv=False)[1] < 0.1 * np.abs(points).max():
        return None
    try:
        found, turn, shift = cv2.solvePnP(points, rays[:, :2].copy(), np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP)
    except cv2.error:  # the pixels hardly differ
        return None
    T = transform(rotation_matrix(np.nan_to_num(turn.ravel())), shift.ravel())
    return T if found and (points @ T[2, :3] + T[2, 3] > 0).all() else None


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


def _refined(problem: _Reprojection, start: _Poses) -> Fit[_Poses]:
    weights = per_trial(np.ones((2 * problem.used.shape[1], 1, 1)), len(problem.used))
    return minimize(problem, start, weights, tolerance=1e-9)


def _second_fit(problem: _Reprojection, first: Fit[_Poses], variance: Floats) -> tuple[Fit[_Poses], Bools]:
    """The other local minimum of each view that has one which fits nearly as well, and which views those are."""
    start, second = _Poses(_mirrored(first.state.T_camera_points)), first.copy()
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
    """Solve PnP by SQPnP and Levenberg-Marquardt. `corners` (trials, poses, k, 4): column, row and pixel, or NaN."""
    shape, corners = corners.shape[:2], corners.reshape(-1, *corners.shape[2:])
    lens, views, least = camera.lens, len(corners), min(_LEAST_CORNERS, int(np.prod(board.inner_corners)))
    rays = rays_of(lens, corners[..., 2:])
    used = np.isfinite(rays.sum(-1) + corners.sum(-1))
    p_board = board.places(np.nan_to_num(corners[..., :2])) @ np.eye(2, 3) * board.square_mm * used[..., None]
    anchor = p_board.sum(1) / np.maximum(used.sum(-1), 1)[:, None]
    points = (p_board - anchor[:, None]) * used[..., None]
    starts = [_initial_pose(points[view, used[view]], rays[view, used[view]], least) for view in range(views)]
    found = np.array([start is not None for start in starts])
    used &= found[:, None]

    problem = _Reprojection(tuple(lens), points * used[..., None], np.nan_to_num(corners[..., 2:]), used)
    first = _refined(problem, _Poses(np.array([transform(t=[0, 0, 100.0]) if T is None else T for T in starts])))
    freedom = np.maximum(2 * used.sum(-1) - 6, 1)
    variance = first.cost / freedom
    if least == 4:  # too few for a view to tell its own noise
        variance = _pooled(variance.reshape(shape), found.reshape(shape)).ravel()
    second, is_ambiguous = _second_fit(problem, first, variance)
    board_errors = errors_of_print(p_board, board, scale_mm_per_m, flatness_mm)

    def views_of(fit: Fit[_Poses]) -> BoardViews:
        unit_covariance = pseudo_inverse(fit.information, POSE_STEP_SCALE)
        J = fit.linearization.stacked_jacobian()
        J_board = (J[..., :3] @ fit.state.T_camera_points[:, :3, :3]).reshape(views, -1, 2, 3)
        J_lens = pixel_per_lens(lens, fit.state.place(problem.points)).reshape(views, -1, len(lens))
        effects: list[Floats] = [J_lens @ camera.errors, (J_board @ board_errors).reshape(views, -1, 9)]
        if board.is_tag:
            effects.append(_edge_effects(problem.pixels))
        flat = BoardViews(
            found=found & (fit.cost / freedom < _MOST_MISFIT_PX**2),
            T_camera_anchor=fit.state.T_camera_points,
            p_board_anchor=anchor,
            covariance=variance[:, None, None] * unit_covariance,
            errors=unit_covariance @ (J.mT @ np.concatenate(effects, axis=-1)),
            misfit_px=np.sqrt(2 * (fit.cost / freedom)),
        )
        values = {field.name: getattr(flat, field.name) for field in fields(flat)}
        return replace(flat, **{key: value.reshape(*shape, *value.shape[1:]) for key, value in values.items()})

    of_first, excess = views_of(first), (second.cost - first.cost) / (variance + 1e-100)
    of_second = views_of(second) if is_ambiguous.any() else of_first
    return PlanarPoses(of_first, of_second, is_ambiguous.reshape(shape), excess.reshape(shape))
