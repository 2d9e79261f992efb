"""A point on the flange, measured by a stereo rig or a tracker that stands anywhere."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Bools, Floats, as_shares, dot, each_times, is_whole, matvec, norm, outer, unit
from solvers.fitting.estimates import Estimates
from solvers.fitting.fit import fit_mounting, judged_against, on_target
from solvers.fitting.linear import best_distinct_nodes, one_point, spread_rotations
from solvers.fitting.measurements import FramedTarget, Residuals
from solvers.fitting.parameters import REFLECTOR, Measurand, Parameters, leading_pose
from solvers.geometry import transforms
from solvers.geometry.transforms import apply, apply_inverse, nearest_rotation, transform
from solvers.methods.tool.touches import TipMeasurements, sides_of
from solvers.methods.tracker.survey import tracker_covariance
from solvers.recordings.recording import Recording

# Assumed of a stereo rig that gives only points: how far its volume is stretched or sheared, and its noise.
_STRAIN, _STEREO_NOISE_SHARE = 1e-3, 1e-3
_LEAST_SPREAD_MM = 0.5
_ROTATIONS, _GRID_STARTS = spread_rotations(70, 14), 3


@dataclass(frozen=True)
class MeasuredPoints(FramedTarget, TipMeasurements):
    """An instrument's points `p_sensor` (trials, poses, 3), with `errors` (trials, poses, 3, k) per σ of each
    tolerance. The target is T_base_sensor, the second point's distance if there is one, and those errors."""

    p_sensor: Floats
    errors: Floats

    least_poses = 4
    variance_steps = 12

    @property
    def further_counts(self) -> tuple[int, int]:
        return int(self.has_direction), self.errors.shape[-1]

    def residuals(self, T_base_tool: Floats, target: Floats) -> Residuals:
        T_base_sensor, length_mm, sizes = self.split_target(target)
        p_base, J_tool, J_length = self.measured_point(T_base_tool, length_mm)
        expected = apply_inverse(T_base_sensor[:, None], p_base)
        R = T_base_sensor[:, None, :3, :3].mT
        J_sensor = each_times(transforms.point_per_twist(expected), -transforms.step_per_twist(T_base_sensor).mT)
        J_target = np.concatenate([J_sensor, R @ J_length, self.errors], axis=-1)
        return Residuals(expected + matvec(self.errors, sizes[:, None]) - self.p_sensor, R @ J_tool, J_target)

    def rejection_reasons(self) -> dict[str, Bools]:
        """Points along one line leave the instrument's orientation unobservable, and with it the tip."""
        shares = as_shares(self.at_tip)
        offsets = (self.p_sensor - shares[:, None] @ self.p_sensor) * np.sqrt(shares)[..., None]
        spread_mm = np.linalg.svd(offsets, compute_uv=False)[:, :2].min(-1)
        is_narrow = spread_mm < _LEAST_SPREAD_MM
        return {"the measured point hardly moves, or only along a line; add poses that shift it": is_narrow}

    def describe_target(self, target: Floats) -> dict[str, Floats]:
        return {"T_base_sensor": leading_pose(target)}

    def guess(self, p_flange_tip: Floats, T_base_sensor: Floats) -> Parameters:
        T_flange_tool, length_mm = self.tool_frame(p_flange_tip, apply(T_base_sensor[:, None], self.p_sensor))
        return Parameters.of(T_flange_tool, self.join_target(T_base_sensor, length_mm))

    def given_rotation(self, R_base_sensor: Floats, weight: Floats) -> Parameters:
        """The tip and the instrument's place by linear least squares."""
        shifted = transform(t=-matvec(R_base_sensor[:, None], self.p_sensor)) @ self.arm.T_base_flange
        solution, p_base_sensor, _ = one_point(shifted, self.p_sensor[..., :0], weight)
        return self.guess(solution[:, :3], transform(R_base_sensor, p_base_sensor))

    def initial_guesses(self) -> Iterator[Parameters]:
        """The first is linear in the instrument's orientation, and needs translations or many poses. The others are
        the best nodes of a grid over that orientation."""
        weight, T = self.at_tip, self.arm.T_base_flange
        shares = as_shares(weight)
        terms = np.concatenate([T[..., :3, :3].reshape(*weight.shape, 9), self.p_sensor, T[..., :3, 3]], axis=-1)
        terms = (terms - shares[:, None] @ terms) * weight[..., None]
        # Taking out all that the flange's orientation explains leaves the moves that the instrument and the arm share.
        moves = terms[..., 9:] - terms[..., :9] @ (np.linalg.pinv(terms[..., :9], rtol=1e-6) @ terms[..., 9:])
        yield self.given_rotation(nearest_rotation(moves[..., 3:].mT @ moves[..., :3]), weight)
        for R_base_sensor in _best_rotations(terms):
            yield self.given_rotation(R_base_sensor, weight)


def _best_rotations(terms: Floats) -> list[Floats]:
    """The distinct R_base_sensor of the grid that fit best, each with its own best tip.

    `terms` (trials, poses, 15) are the flange's rotation, the measured point and the flange's position, less their
    means. With the tip eliminated, the misfit is a quadratic form in the entries of R_base_sensor.
    """
    trials, poses, _ = terms.shape
    J_tip = terms[..., :9].reshape(trials, -1, 3)
    J_rotation = -(np.eye(3)[..., None] * terms[..., None, None, 9:12]).reshape(trials, poses, 3, 9)
    rows = np.concatenate([J_rotation, terms[..., 12:, None]], axis=-1).reshape(trials, -1, 10)
    rows = rows - J_tip @ (np.linalg.pinv(J_tip, rtol=1e-6) @ rows)
    nodes = np.pad(_ROTATIONS.reshape(-1, 9), ((0, 0), (0, 1)), constant_values=1.0)
    cost = dot(nodes @ (rows.mT @ rows), nodes)
    return [_ROTATIONS[best] for best in best_distinct_nodes(cost, _ROTATIONS, _GRID_STARTS)]


def given_points(recording: Recording) -> tuple[Floats, Floats]:
    """The points with zeros for gaps, and 1 where there is one."""
    assert recording.points is not None
    seen = is_whole(recording.points)
    return np.where(seen[..., None], recording.points, 0.0), 1.0 * seen


@dataclass(frozen=True)
class StereoPoints(MeasuredPoints):
    """A stereo rig's points. `scatter` (trials, poses, 3, 3) is the shape of its noise, whose size is not known."""

    scatter: Floats

    @classmethod
    def from_recording(cls, recording: Recording) -> "StereoPoints":
        if recording.points is None:
            from solvers.features.views import marker_points  # OpenCV is slow to import

            markers = marker_points(recording)
            points, seen, scatter, errors = markers.p_first, markers.found, markers.covariance, markers.errors
        else:
            points, weight = given_points(recording)
            seen, scatter = weight > 0, outer(unit(points), unit(points))
            strains = np.array([outer(np.eye(3)[i], np.eye(3)[j]) for i, j in zip(*np.triu_indices(3), strict=True)])
            offsets = points - (weight[:, None] @ points) / np.maximum(weight.sum(-1), 1)[:, None, None]
            errors = _STRAIN * matvec(strains + strains.mT * (1 - np.eye(3)), offsets[:, :, None]).mT
        scatter = scatter / (np.einsum("tpii->t", scatter) / seen.shape[1] + 1e-100)[:, None, None, None]
        return cls(recording.arm, seen, np.zeros_like(scatter), sides_of(recording), points, errors, scatter)

    def noise_shapes(self, J_flange: Floats) -> list[Floats]:
        return [np.eye(3), self.scatter]

    @property
    def sensor_noise_mm(self) -> Floats:
        return _STEREO_NOISE_SHARE * norm(self.p_sensor)


@dataclass(frozen=True)
class TrackedPoints(MeasuredPoints):
    """A laser tracker's points of a reflector, while the arm goes through its workspace."""

    hides_backlash = may_be_a_stream = False
    convincing_mm = 0.75
    # A reflector's centring is about as large as the tracker's noise, so a strict test would often overlook it.
    false_alarm_rate = 0.5

    @classmethod
    def from_recording(cls, recording: Recording) -> "TrackedPoints":
        points, weight = given_points(recording)
        covariance = tracker_covariance(points, recording.tracker.across_mm, recording.tracker.along_mm)
        sides = (0.0,) * len(recording.ids)
        return cls(recording.arm, weight > 0, covariance, sides, points, covariance[..., :0])

    @property
    def measurand(self) -> Measurand:
        return REFLECTOR

    def noise_shapes(self, J_flange: Floats) -> list[Floats]:
        """Isotropic noise. Weighing by the joints' backlash would predict worse: what the model lacks is smooth."""
        return [np.eye(3)]


_NEEDS = "it needs four poses of one orientation that are not in a line, and three more of other orientations"


def _of_commonest_orientation(R_base_flange: Floats, used: Bools) -> Bools:
    same = np.einsum("tpij,tqij->tpq", R_base_flange, R_base_flange) > 3 - np.radians(0.1) ** 2
    same &= used[:, None] & used[..., None]
    members: Bools = same[np.arange(len(used)), same.sum(-1).argmax(-1)]
    return members


def two_steps(points: StereoPoints) -> Estimates:
    """The method of Liu et al. (2015): the rig's orientation by Kabsch's SVD, then the tip by linear least squares.

    Differences between all pairs of poses are used, which is the same as taking each from the mean.
    """
    best, T = fit_mounting(points), points.arm.T_base_flange
    used = on_target(points, best)
    at_tip = used & (points.at_tip > 0)
    translated = _of_commonest_orientation(T[..., :3, :3], at_tip)
    shares = as_shares(translated)
    moves = (T[..., :3, 3] - shares[:, None] @ T[..., :3, 3]) * translated[..., None]
    answer = points.given_rotation(nearest_rotation(moves.mT @ points.p_sensor), 1.0 * (at_tip & ~translated))
    is_spread = np.linalg.svd(moves, compute_uv=False)[:, 1] > 1.0
    solvable = (translated.sum(-1) >= 4) & is_spread & ((at_tip & ~translated).sum(-1) >= 3)
    return judged_against(best, answer, used, solvable, _NEEDS)
