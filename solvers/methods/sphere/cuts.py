"""The circles that the laser plane cuts from the sphere, and their residual."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from solvers.arrays import Floats, as_shares, matvec, norm
from solvers.features.arcs import find_arcs
from solvers.fitting.evidence import Guess
from solvers.fitting.linear import in_laser_plane, mean_point, pivot_translation
from solvers.fitting.sightings import Residuals, Sightings, mounted_poses
from solvers.geometry.transforms import align_points, apply_inverse, rotation_matrix, skew, transform
from solvers.methods.sphere.start import starting_guesses
from solvers.recordings.recording import Recording

_FLIPPED_POSES = 4


@dataclass(frozen=True)
class SphereCuts(Sightings):
    """`circle` (trials, poses, 3) is each cut's centre x, centre z and radius.

    The target's parameters are the sphere's centre in the base frame, and its radius's departure from
    `radius_mm` in units of `radius_tolerance_mm`.
    """

    circle: Floats
    radius_mm: float
    radius_tolerance_mm: float

    least_poses = 5

    @classmethod
    def from_recording(cls, recording: Recording) -> "SphereCuts":
        profiles, radius_mm = recording.profiles, recording.target.radius_mm
        if profiles is None or radius_mm is None:
            raise ValueError("a sphere recording needs profiles and target.radius_mm")
        arcs = find_arcs(profiles.x_mm, profiles.z_mm, radius_mm)
        circle = np.where(arcs.found[..., None], arcs.circle, [0.0, 0.0, radius_mm / 2])
        by_circle = np.ones_like(circle)
        by_circle[..., 2] = -circle[..., 2] / radius_mm
        covariance = arcs.covariance * by_circle[..., :, None] * by_circle[..., None, :]
        return cls(recording.arm, arcs.found, covariance, circle, radius_mm, recording.target.radius_tolerance_mm)

    @property
    def target_step_scale(self) -> Floats:
        return np.ones(4)

    def sphere_radius_mm(self, target: Floats) -> Floats:
        return self.radius_mm + self.radius_tolerance_mm * target[..., 3:]

    def target_prior(self, target: Floats) -> Floats:
        return target[:, 3:]

    def describe_target(self, target: Floats) -> dict[str, Floats]:
        return {"p_base_target": target[:3]}

    def outline(self, pose: int) -> Floats:
        angles = np.linspace(0, 2 * np.pi, 121)
        x, z, radius = self.circle[0, pose]
        return np.stack([x + radius * np.cos(angles), z + radius * np.sin(angles)], axis=-1)

    def residuals(self, T_base_sensor: Floats, target: Floats) -> Residuals:
        """The centre's x and z against the circle's, and the circle's distance from the sphere's surface.

        The third needs no side and stays smooth at the equator, where the cut's distance from the
        centre, sqrt(R² - r²), has no derivative.
        """
        centre = apply_inverse(T_base_sensor, target[:, None, :3])
        rim_mm = np.hypot(centre[..., 1], self.circle[..., 2])
        value = np.stack(
            [
                centre[..., 0] - self.circle[..., 0],
                centre[..., 2] - self.circle[..., 1],
                rim_mm - self.sphere_radius_mm(target),
            ],
            axis=-1,
        )
        gain = np.ones_like(centre)
        gain[..., 2] = centre[..., 1] / rim_mm
        rows = [0, 2, 1]
        by_sensor = np.zeros((*value.shape, 6))
        by_sensor[..., :3] = -np.eye(3)[rows]
        by_sensor[..., 3:] = skew(centre)[..., rows, :]
        by_target = np.zeros((*value.shape, 4))
        by_target[..., :3] = T_base_sensor[..., :3, rows].mT * gain[..., None]
        by_target[..., 2, 3] = -self.radius_tolerance_mm
        return Residuals(value, by_sensor * gain[..., None], by_target)

    def feature_noise(self) -> Floats:
        """The cut's radius: real arcs depart from a circle by more than their noise."""
        return np.diag([0.0, 0.0, 1.0])

    def centres(self, side: Floats, radius_mm: Floats | float) -> Floats:
        """(trials, poses, 3): the sphere's centre in the sensor's frame, on the side that `side`'s sign gives."""
        depth_mm = np.sqrt(np.maximum(radius_mm**2 - self.circle[..., 2] ** 2, 0.0))
        return np.stack([self.circle[..., 0], np.copysign(depth_mm, side), self.circle[..., 1]], axis=-1)

    def distances_mm(self, guess: Guess) -> Floats:
        """Between the centre that each cut gives and the fitted one."""
        centre = apply_inverse(mounted_poses(self.arm, guess), guess.target[:, None, :3])
        return norm(centre - self.centres(centre[..., 1], self.sphere_radius_mm(guess.target)))

    def starts(self) -> list[Guess]:
        return starting_guesses(self.arm.T_base_flange, self.centres(np.ones(1), self.radius_mm), self.seen)

    @property
    def p_mounted_view(self) -> Floats:
        return in_laser_plane(mean_point(self.circle[..., :2], self.seen))

    def wide_starts(self, best: Guess) -> list[Guess]:
        """Where few poses turn, the translation can make up for a cut that is put on the wrong side. So the most
        turned poses are tried on either side, in all combinations."""
        T_base_flange, R = self.arm.T_base_flange, best.T_flange_mounted[:, :3, :3]
        side = apply_inverse(mounted_poses(self.arm, best), best.target[:, None, :3])[..., 1]
        orientations = T_base_flange[..., :3, :3].reshape(*self.seen.shape, 9)
        turn = norm(orientations - mean_point(orientations, self.seen)[:, None]) * self.seen
        most_turned, guesses = np.argsort(-turn, axis=-1)[:, :_FLIPPED_POSES], []
        for signs in product([1.0, -1.0], repeat=most_turned.shape[1]):
            flips = np.ones_like(side)
            np.put_along_axis(flips, most_turned, signs, axis=-1)
            centres = self.centres(side * flips, self.radius_mm)
            t, p_base_target = pivot_translation(T_base_flange, R, centres, 1.0 * self.seen)
            guesses.append(Guess.of(transform(R, t), np.pad(p_base_target, ((0, 0), (0, 1)))))
        return guesses

    def twins(self, guess: Guess) -> list[Guess]:
        """Every cut on its other side fits as well when the centres lie in one plane of the sensor's frame.
        When they lie near one line, so does half a turn about it."""
        centre = apply_inverse(mounted_poses(self.arm, guess), guess.target[:, None, :3])
        fits = self.seen & (norm(centre[..., ::2] - self.circle[..., :2]) < self.radius_mm / 2)
        mean = matvec(centre.mT, as_shares(fits))
        centre = np.where(fits[..., None], centre, mean[:, None])
        mirrored = align_points(centre, centre * [1.0, -1.0, 1.0])
        offsets = centre - mean[:, None]
        half_turn = rotation_matrix(np.pi * np.linalg.eigh(offsets.mT @ offsets)[1][..., -1])
        turned = transform(half_turn, mean - matvec(half_turn, mean))
        return [Guess.of(guess.T_flange_mounted @ T, guess.target) for T in (mirrored, turned, turned @ mirrored)]
