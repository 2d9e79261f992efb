"""The measurement model of hand-eye calibration: a board's pose as a camera measured it, at each flange pose."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from solvers.arrays import Bools, Floats, as_shares, dot, each_times, is_whole, matvec, median_where, norm, outer, unit
from solvers.cameras.lens import FittedCamera
from solvers.compiled import compiled, flat
from solvers.core.problem import LEVER_MM, POSE_STEP_SCALE
from solvers.fitting.measurements import FramedTarget, Residuals, mounted_poses
from solvers.fitting.parameters import FIXED_CAMERA, MOUNTING, Measurand, Parameters, leading_pose
from solvers.fitting.shah import closed_form, mean_pose
from solvers.geometry.transforms import apply, invert, local_coordinates, step_per_twist, transform
from solvers.methods.camera import start
from solvers.recordings.recording import Recording

# The image's centre is off by this many radians for each share of the scale's tolerance.
_CENTRE_SHARE = 0.2


def _steadiest_point(T_sensor_board: Floats, seen: Bools) -> Floats:
    """The point (trials, 3) of the board's frame that moves least in the view. It stands in for the board's middle,
    which is not known, and is the place at which an error in depth hides best."""
    rows, shares = T_sensor_board[..., :3, :], as_shares(seen)[..., None, None]
    offsets = rows - (shares * rows).sum(1, keepdims=True)
    moments = (shares * offsets.mT @ offsets).sum(1)
    p_board: Floats = -np.linalg.solve(moments[:, :3, :3] + 1e-6 * np.eye(3), moments[:, :3, 3:])[..., 0]
    return p_board


def errors_of_given_poses(T_sensor_board: Floats, seen: Bools, share: float) -> Floats:
    """The change (trials, poses, 6, 6) in the residuals per σ of the board's scale, the focal length, the image's
    centre along x and y, and two turns of the board. There are no columns if `share` is 0.

    The scale and the focal length may be off by `share`. The first stretches all distances, and the second only the
    depths. It also turns the board with the line of sight and changes its tilt, but by amounts that depend on the
    board's size. Those are therefore errors of their own, and cannot vouch for the focal length.
    """
    if not share:
        return np.zeros((*seen.shape, 6, 0))
    R, origin = T_sensor_board[..., :3, :3], T_sensor_board[..., :3, 3]
    lever = matvec(R, _steadiest_point(T_sensor_board, seen)[:, None])
    middle = origin + lever
    shifts, turns = np.zeros((2, *seen.shape, 6, 3))
    sight, normal = unit(middle), R[..., 2]
    shifts[..., 1, 2] = middle[..., 2]
    turns[..., 2:4, :] = _CENTRE_SHARE * np.eye(2, 3)
    shifts[..., 2:4, :] = np.cross(turns[..., 2:4, :], middle[..., None, :])
    turns[..., 4, :] = np.cross(sight, [0, 0, 1])
    turns[..., 5, :] = np.cross(sight, normal) * dot(sight, normal)[..., None]
    shifts -= np.cross(turns, lever[..., None, :])
    shifts[..., 0, :] = origin
    errors: Floats = share * np.concatenate([shifts, turns @ R / POSE_STEP_SCALE[3:]], axis=-1).mT
    return errors


@compiled
def _pose_jacobians(T: Floats, anchor: Floats, step: Floats, J_sensor: Floats, J_board: Floats) -> None:
    """Fill the zeros of the residuals' Jacobians (n, 6, 6) by the twists of the sensor and of the board. T is the
    expected T_sensor_anchor, and `step` leads there from the measured one."""
    for n in range(len(T)):
        squared_angle = step[n, 3] ** 2 + step[n, 4] ** 2 + step[n, 5] ** 2
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            # A row of the logarithm's derivative, I + S / 2 + S² / 12, where S is the cross product with the turn.
            x, y, z = step[n, 3 + i], step[n, 3 + j], step[n, 3 + k]
            J_board[n, 3 + i, 3 + i] = ii = LEVER_MM * (1 + (x * x - squared_angle) / 12)
            J_board[n, 3 + i, 3 + j] = ij = LEVER_MM * (x * y / 12 - z / 2)
            J_board[n, 3 + i, 3 + k] = ik = LEVER_MM * (x * z / 12 + y / 2)
            J_sensor[n, i, i], J_sensor[n, i, 3 + j], J_sensor[n, i, 3 + k] = -1.0, -T[n, k, 3], T[n, j, 3]
            for row in range(3):
                J_sensor[n, 3 + i, 3 + row] = -(ii * T[n, row, i] + ij * T[n, row, j] + ik * T[n, row, k])
                J_board[n, row, i] = T[n, row, i]
                J_board[n, row, 3 + i] = T[n, row, k] * anchor[n, j] - T[n, row, j] * anchor[n, k]


# A camera's own pose of a board may be off by this share of their distance, through its calibration.
_USUAL_ERROR_SHARE, _MOST_USUAL_ERROR_MM = 0.01, 5.0


@dataclass(frozen=True)
class BoardPoses(FramedTarget):
    """A board's measured poses. `T_sensor_anchor` (trials, poses, 4, 4) holds the board's axes at `p_board_anchor`, the
    middle of what was seen of it. `errors` (trials, poses, 6, k) are the residuals per σ of each tolerance of the
    camera and the board. From pixels, the first `lens_count` are the lens's, and the board's follow, its scale first.
    `labels` name the poses' parts in a plan.

    A residual is the step from the measured pose to the expected one, with turns in mm at LEVER_MM. The camera is the
    mounted frame and the board the target (eye-in-hand), or the reverse if the camera `is_fixed` (eye-to-hand).
    """

    T_sensor_anchor: Floats
    p_board_anchor: Floats
    errors: Floats
    is_fixed: bool
    labels: tuple[str, ...] | None
    lens_count: int = field(default=0, kw_only=True)
    is_lens_fitted: bool = field(default=False, kw_only=True)

    least_poses = 3
    start_miss_mm = 20.0
    convincing_mm = 0.75
    variance_steps = 4
    variance_caution = 0.75

    @classmethod
    def from_recording(cls, recording: Recording) -> Self:
        arm, is_fixed, labels = recording.arm, recording.mounting == "fixed", recording.features
        T = recording.target_poses
        if T is not None:
            zeros = np.zeros((*T.shape[:2], 6, 6))
            seen = is_whole(T, (-1, -2))
            T = np.where(seen[..., None, None], T, np.eye(4))
            errors = errors_of_given_poses(T, seen, recording.target.scale_tolerance_mm_per_m / 1000)
            return cls(arm, seen, zeros, T, zeros[..., 0, :3], errors, is_fixed, labels)
        from solvers.features.views import seen_boards  # OpenCV is slow to import

        views, in_mm = seen_boards(recording), 1 / POSE_STEP_SCALE
        covariance, errors = views.covariance * outer(in_mm, in_mm), views.errors * in_mm[:, None]
        camera, T, anchor = recording.camera, views.T_camera_anchor, views.p_board_anchor
        assert camera is not None
        poses = cls(arm, views.found, covariance, T, anchor, errors, is_fixed, labels)
        return replace(poses, lens_count=camera.errors.shape[1], is_lens_fitted=isinstance(camera, FittedCamera))

    @property
    def measurand(self) -> Measurand:
        return FIXED_CAMERA if self.is_fixed else MOUNTING

    @property
    def is_from_pixels(self) -> bool:
        return self.lens_count > 0

    @property
    def distance_columns(self) -> list[int]:
        """Which of `errors` are the board's scale and the focal length."""
        return [self.lens_count, 0] if self.is_from_pixels else [0, 1][: self.errors.shape[-1]]

    @property
    def lens_errors(self) -> Floats:
        """`errors`, with those of the board at zero."""
        columns = np.arange(self.errors.shape[-1])
        return self.errors * (columns < self.lens_count if self.is_from_pixels else columns > 0)

    @property
    def further_counts(self) -> tuple[int, int]:
        return 0, 0

    @cached_property
    def _stretch(self) -> Floats:
        """The share (trials, 1, 6, k) by which each error stretches the measured positions along each axis. The board's
        scale stretches all three, and the focal length only the depth."""
        depth = self.T_sensor_anchor[..., 2, 3] * self.seen
        stretch = np.zeros_like(self.errors[:, :1])
        for column, axes in zip(self.distance_columns, (slice(0, 3), slice(2, 3)), strict=False):
            share = dot(self.errors[..., 2, column], depth) / (dot(depth, depth) + 1.0)
            stretch[:, 0, axes, column] = share[:, None]
        return stretch

    def _errors_as_expected(self, residual: Floats) -> Floats:
        """`errors` at the expected poses; at the measured ones, shrinking the scene would shrink its noise too."""
        return self.errors + self._stretch * residual[..., None]

    def unfitted_errors(self, residual: Floats) -> Floats:
        """The camera will be used as it is calibrated, so the mounting must go with that calibration."""
        return self._errors_as_expected(residual)

    @property
    def T_sensor_board(self) -> Floats:
        return self.T_sensor_anchor @ transform(t=-self.p_board_anchor)

    @property
    def T_mounted_target(self) -> Floats:
        """The target's measured pose in the mounted frame: B in A X B = Y."""
        return invert(self.T_sensor_board) if self.is_fixed else self.T_sensor_board

    def residuals(self, T_base_mounted: Floats, target: Floats) -> Residuals:
        T_base_target = leading_pose(target)[:, None]
        sensor, board = (T_base_target, T_base_mounted) if self.is_fixed else (T_base_mounted, T_base_target)
        expected = invert(sensor) @ board
        expected[..., :3, 3] = apply(expected, self.p_board_anchor)
        value = local_coordinates(self.T_sensor_anchor, expected)
        J_sensor, J_board = np.zeros((2, *value.shape, 6))
        anchors = flat(np.broadcast_to(self.p_board_anchor, (*value.shape[:-1], 3)), 1)
        _pose_jacobians(flat(expected, 2), anchors, flat(value, 1), flat(J_sensor, 2), flat(J_board, 2))
        J_mounted, J_target = (J_board, J_sensor) if self.is_fixed else (J_sensor, J_board)
        J_target = each_times(J_target, step_per_twist(T_base_target[:, 0]).mT)
        return Residuals(value / POSE_STEP_SCALE, J_mounted, J_target)

    def noise_shapes(self, J_flange: Floats) -> list[Floats]:
        """A shift and a turn of the flange; then more of the pixels' noise, or if that is not known, a turn of the
        board, a tilt of it and an error in its distance."""
        J_turn = J_flange[..., 3:] / (3 * LEVER_MM)
        shapes = [np.diag([1.0, 1, 1, 0, 0, 0]), J_turn @ J_turn.mT]
        if self.is_from_pixels:
            size = median_where(np.einsum("tpii->tp", self.covariance), self.seen) + 1e-100
            return [*shapes, self.covariance / size[:, None, None, None]]
        sight = unit(self.T_sensor_anchor[..., :3, 3]) @ np.eye(3, 6)
        return [*shapes, np.diag([0.0, 0, 0, 1, 1, 1]), np.diag([0.0, 0, 0, 1, 1, 0]), outer(sight, sight)]

    @property
    def sensor_noise_mm(self) -> Floats:
        noise_mm: Floats = np.minimum(_USUAL_ERROR_SHARE * norm(self.T_sensor_anchor[..., :3, 3]), _MOST_USUAL_ERROR_MM)
        return noise_mm

    def distances_mm(self, guess: Parameters) -> Floats:
        return norm(self.residuals(mounted_poses(self.arm, guess), guess.target).value[..., :3])

    def describe_target(self, target: Floats) -> dict[str, Floats]:
        return {"T_base_target": leading_pose(target)}

    def describe_rest(self, guess: Parameters) -> dict[str, Floats]:
        return {"T_flange_target": guess.T_flange_mounted[0]} if self.is_fixed else super().describe_rest(guess)

    def guess(self, T_flange_mounted: Floats, weight: Floats) -> Parameters:
        """The parameters for this mounting, with the target at its mean pose over the poses."""
        T_base_target = self.arm.T_base_flange @ T_flange_mounted[:, None] @ self.T_mounted_target
        return Parameters.of(T_flange_mounted, self.join_target(mean_pose(T_base_target, weight)))

    def initial_guesses(self) -> Iterator[Parameters]:
        A, B = self.arm.T_base_flange, self.T_mounted_target
        weight = start.agreeing_turns(A, B, self.seen)
        return (self.guess(solve(A, B, weight), weight) for solve in (closed_form, start.from_places))


@dataclass(frozen=True)
class BoardPosesForGeometry(BoardPoses):
    """Board poses for an arm's calibration. The camera's and the board's errors are fitted too, or would bias it."""

    may_be_a_stream = False

    @property
    def further_counts(self) -> tuple[int, int]:
        return 0, self.errors.shape[-1]

    @property
    def tolerated_mm(self) -> float:
        """Where most poses are alike, the few that differ fit worse, and they tell the most."""
        return self.arm.accuracy_mm

    def unfitted_errors(self, residual: Floats) -> Floats:
        return self.errors[..., :0]

    def residuals(self, T_base_mounted: Floats, target: Floats) -> Residuals:
        plain = super().residuals(T_base_mounted, target)
        sizes = self.target_prior(target)[:, None]
        errors = self._errors_as_expected(plain.value)
        gain = 1 + matvec(self._stretch, sizes)[..., None]
        J_target = np.concatenate([gain * plain.J_target, errors], axis=-1)
        return Residuals(plain.value + matvec(errors, sizes), gain * plain.J_mounted, J_target)
