"""Hand-eye calibration of a 3-D camera, from one point that it measures at each flange pose."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri

from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Floats, dot, median_where, norm, outer, per_trial, unit
from solvers.fitting.diagnostics import Diagnostic
from solvers.fitting.estimates import Estimates
from solvers.fitting.eye_to_hand import inverted
from solvers.fitting.fit import fit_mounting, judged_against, on_target, solution_of
from solvers.fitting.linear import mean_point, one_point, pivot_translation
from solvers.fitting.measurements import NOISE_FLOOR_MM, MeasurementModel, Measurements, Residuals
from solvers.fitting.parameters import Parameters, leading_pose
from solvers.geometry.transforms import apply_inverse, frame_with_z, nearest_rotation, transform
from solvers.methods.point import PointTarget
from solvers.methods.tool.points import StereoPoints, given_points
from solvers.recordings.recording import Recording

# The lens's errors, each as a share of the depth scale's tolerance.
LENS_SHARE = 0.3
# A 3-D camera's point may be off by this share of its distance.
_USUAL_ERROR_SHARE, _MOST_USUAL_ERROR_MM = 0.005, 10.0
_FALSE_ALARM_RATE = 1e-4
_LEAST_LIKELY_MM = 2.0
_SURPRISING_SIGMAS = 3.0


@dataclass(frozen=True)
class CameraPoints(PointTarget):
    """A 3-D camera's points `p_sensor` (trials, poses, 3), and the tolerances of its depth's scale and offset.

    If the point's place is `known_mm`, that is a prior of `known_tolerance_mm`, and the target's step is in its σ.
    """

    p_sensor: Floats
    scale_tolerance: float
    offset_tolerance_mm: float
    known_mm: tuple[float, float, float] | None
    known_tolerance_mm: float

    least_poses = 4
    convincing_mm = 0.75
    variance_steps = 4
    variance_caution = 0.75

    @classmethod
    def from_recording(cls, recording: Recording) -> Self:
        (points, weight), sensor, target = given_points(recording), recording.sensor, recording.target
        return cls(
            arm=recording.arm,
            seen=(weight > 0) & points.any(-1),  # many cameras report a pixel without depth as the origin
            covariance=np.zeros((*points.shape, 3)),
            p_sensor=points,
            scale_tolerance=sensor.depth_scale_tolerance_mm_per_m / 1000,
            offset_tolerance_mm=sensor.depth_offset_tolerance_mm,
            known_mm=target.point_mm,
            known_tolerance_mm=max(target.point_tolerance_mm, NOISE_FLOOR_MM),
        )

    def measured_points(self) -> Floats:
        return self.p_sensor

    @property
    def _mm_per_step(self) -> float:
        return 1.0 if self.known_mm is None else self.known_tolerance_mm

    def residuals(self, T_base_sensor: Floats, target: Floats) -> Residuals:
        plain = super().residuals(T_base_sensor, target)
        return replace(plain, J_target=plain.J_target * self._mm_per_step)

    def retract_target(self, target: Floats, step: Floats) -> Floats:
        return target + step * self._mm_per_step

    def target_prior(self, target: Floats) -> Floats:
        return target[:, :0] if self.known_mm is None else (target - self.known_mm) / self.known_tolerance_mm

    def noise_shapes(self, J_flange: Floats) -> list[Floats]:
        """A shift of the flange; noise along the line of sight, which grows with distance²; and noise across it."""
        distance_mm, along = norm(self.p_sensor), outer(unit(self.p_sensor), unit(self.p_sensor))
        growth = (distance_mm / (median_where(distance_mm, self.seen)[:, None] + 1e-9))[..., None, None]
        return [np.eye(3), along * growth**4, (np.eye(3) - along) * growth**2]

    @property
    def sensor_noise_mm(self) -> Floats:
        noise_mm: Floats = np.minimum(_USUAL_ERROR_SHARE * norm(self.p_sensor), _MOST_USUAL_ERROR_MM)
        return noise_mm

    def unfitted_errors(self, residual: Floats) -> Floats:
        """The depth's scale and offset, the focal length, the image's centre (2) and a tilt of the depth map (2).

        The camera will be used as it is calibrated, so they are not fitted. They are taken at the expected points,
        lest noise pass for a scale, and about the mean line of sight, so that the camera's axes may be any.
        """
        points = self.p_sensor + residual
        *across, axis = np.moveaxis(frame_with_z(mean_point(points, self.seen) + 1e-9)[:, None], -1, 0)
        depth = dot(points, axis)[..., None]
        of_lens = [points - depth * axis, *(depth * each for each in across)]
        of_lens += [dot(points, each)[..., None] * unit(points) for each in across]
        columns = [self.scale_tolerance * points, self.offset_tolerance_mm * unit(points)]
        return np.stack(columns + [LENS_SHARE * self.scale_tolerance * each for each in of_lens], axis=-1)

    def as_a_tip(self, arm: ArmPoses) -> StereoPoints:
        """The same points as those of an unknown tip on the flange of `arm`, before a camera that stands still."""
        errors, along = self.unfitted_errors(0 * self.p_sensor), outer(unit(self.p_sensor), unit(self.p_sensor))
        return StereoPoints(arm, self.seen, self.covariance, (0.0,) * self.seen.shape[1], self.p_sensor, errors, along)

    def by_kabsch(self, weight: Floats) -> Parameters:
        """The mounting that takes the measured points nearest to the known one, as the flange sees it."""
        p_base = per_trial(np.array(self.known_mm, float), len(weight)).copy()
        p_flange = apply_inverse(self.arm.T_base_flange, p_base[:, None])
        flange_middle, sensor_middle = mean_point(p_flange, weight), mean_point(self.p_sensor, weight)
        R = nearest_rotation(((p_flange - flange_middle[:, None]) * weight[..., None]).mT @ self.p_sensor)
        return Parameters.of(transform(R, flange_middle) @ transform(t=-sensor_middle), p_base)

    def initial_guesses(self) -> Iterator[Parameters]:
        """Seen from the flange, the point is a tip that the base carries past the camera."""
        if self.known_mm is not None:
            yield self.by_kabsch(1.0 * self.seen)
            return
        for guess in self.as_a_tip(inverted(self.arm)).initial_guesses():
            yield Parameters.of(leading_pose(guess.target).copy(), guess.T_flange_mounted[:, :3, 3].copy())


def kabsch_or_linear(points: CameraPoints) -> Estimates:
    """The usual closed form: Kabsch's SVD if the point is known, and else linear least squares.

    That takes the rotation's nine entries as free. The translation is then solved again, for the nearest rotation.
    """
    best, T = fit_mounting(points), points.arm.T_base_flange
    used = on_target(points, best)
    weight = 1.0 * used
    if points.known_mm is not None:
        return judged_against(best, points.by_kabsch(weight), used)
    offsets = points.p_sensor - mean_point(points.p_sensor, weight)[:, None]
    solution, _, rank = one_point(T, offsets, weight)
    R = nearest_rotation(solution[:, :9].reshape(-1, 3, 3).mT)
    p_flange_sensor, p_base_target = pivot_translation(T, R, points.p_sensor, weight)
    solvable = rank - one_point(T, offsets[..., :0], weight)[2] == 9
    needs = "it needs five poses or more, whose points are not in one plane"
    return judged_against(best, Parameters.of(transform(R, p_flange_sensor), p_base_target), used, solvable, needs)


def _lie_in_a_plane(points: CameraPoints) -> bool:
    """Whether the first trial's points leave their plane by no more than the camera may err."""
    seen = points.seen[0]
    thickness_mm2 = np.linalg.eigvalsh(np.cov(points.p_sensor[0, seen].T))[0]
    return bool(thickness_mm2 < points.sensor_noise_mm[0, seen].mean() ** 2)


def known_point_diagnostics(measurements: Measurements) -> list[Diagnostic]:
    """Warn if the flange's turns put the point elsewhere than the recording states, or cannot check it."""
    points = measurements.eye_in_hand
    if not isinstance(points, CameraPoints) or points.known_mm is None:
        return []
    is_fixed = measurements.measurand.is_fixed
    free = fit_mounting(points.as_a_tip(measurements.arm if is_fixed else inverted(measurements.arm)))
    checked = 3 - free.open_count[0] if free.answered[0] else 0
    if checked:
        gap = free.gap_to(transform(t=points.known_mm)[None])[0, :3]
        covariance = free.covariance[0, :3, :3] + points.known_tolerance_mm**2 * np.eye(3)
        if gap @ np.linalg.solve(covariance, gap) > chdtri(checked, _FALSE_ALARM_RATE):
            place = ", ".join(f"{mm:z.1f}" for mm in points.known_mm - gap)
            text = (
                f"The flange's turns put the point at ({place}) mm in the {'flange' if is_fixed else 'base'}'s frame, "
                f"{norm(gap):.1f} mm from point_mm under [target]. Correct that key, remove it, or raise "
                "point_tolerance_mm."
            )
            return [Diagnostic(text, is_severe=True)]
    text = "The motion cannot check all of point_mm under [target]. An error in it moves the camera by as much."
    if 0 < norm(np.array(points.known_mm)) < _LEAST_LIKELY_MM:
        text += " It is so small that it may be in metres; give it in mm."
    if not checked and _lie_in_a_plane(points):
        text += " The points lie in one plane, so the other mounting would fit as well. Add moves out of that plane."
    return [Diagnostic(text, is_severe=False)] if checked < 3 else []


def depth_diagnostics(measurements: Measurements) -> list[Diagnostic]:
    """Warn if the arm's moves show the depth's scale to be off by far more than its tolerance."""
    points = measurements.eye_in_hand
    if not isinstance(points, CameraPoints) or not isinstance(measurements, MeasurementModel):
        return []
    sigmas = np.sqrt(solution_of(measurements).sizes.tolerances[0, 0, 0])
    if not sigmas > _SURPRISING_SIGMAS:
        return []
    text = (
        f"The camera's distances are about {100 * sigmas * points.scale_tolerance:.1f} % off those that the arm moved; "
        "the uncertainty allows for that. Calibrate the camera's depth, or check its unit."
    )
    return [Diagnostic(text, is_severe=False)]
