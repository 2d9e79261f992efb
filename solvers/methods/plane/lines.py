"""The lines that the laser draws on planes, and their residual."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, dot, matvec, outer, unit
from solvers.core.covariance import pseudo_inverse
from solvers.core.problem import LEVER_MM
from solvers.features.segments import find_segments
from solvers.fitting.evidence import Guess
from solvers.fitting.flats import FlatSightings, each_on_its_own, unpack
from solvers.fitting.linear import in_laser_plane
from solvers.fitting.sightings import Residuals, mounted_poses
from solvers.geometry.transforms import apply, frame_with_z, transform
from solvers.methods.plane.start import starting_guesses
from solvers.recordings.recording import Recording


@dataclass(frozen=True)
class PlaneLines(FlatSightings):
    """`pair` (trials, poses, 2, 3) stands for each line in the sensor's frame: two points on it, placed so
    that their errors are independent and hold all that the profile says."""

    pair: Floats

    least_poses = 6
    start_miss_mm = 30.0
    dimensions = 2

    @classmethod
    def from_recording(cls, recording: Recording) -> "PlaneLines":
        if recording.profiles is None:
            raise ValueError("a plane recording needs profiles")
        segments = find_segments(recording.profiles.x_mm, recording.profiles.z_mm, 2)
        longest = (*np.indices(segments.count.shape[:2]), segments.count.argmax(-1))
        seen = segments.found[longest]
        half = np.where(seen[..., None], segments.direction[longest] * segments.spread_mm[longest][..., None], 1.0)
        pair = in_laser_plane(segments.centre[longest][..., None, :] + half[..., None, :] * [[-1.0], [1.0]])
        covariance = 2 * segments.variance_mm2[longest][..., None, None] * np.eye(2)
        return cls(recording.arm, seen, covariance, recording.labels("plane"), pair)

    @property
    def points_xz(self) -> Floats:
        return self.pair[..., ::2]

    @property
    def target_step_scale(self) -> Floats:
        return np.tile([1.0, 1 / LEVER_MM, 1 / LEVER_MM], len(self.names))

    def motions(self, vectors: Floats) -> Floats:
        blocks = np.zeros((*vectors.shape[:2], 6, 3))
        blocks[..., :3, 0], blocks[..., 3:, 1:] = vectors, frame_with_z(vectors)[..., :2]
        return each_on_its_own(blocks)

    def residuals(self, T_base_sensor: Floats, target: Floats) -> Residuals:
        """Each point's distance from the plane, measured within the laser plane, as the sensor's noise is."""
        points, normals = unpack(target)
        normal, R = normals[:, self.flat_of_pose, None], T_base_sensor[..., None, :3, :3]
        from_point = apply(T_base_sensor[..., None, :, :], self.pair) - points[:, self.flat_of_pose, None]
        n_sensor = matvec(R.mT, normal)
        slant = np.sqrt(1 - n_sensor[..., 1] ** 2 + 1e-12)
        value = dot(normal, from_point) / slant
        # A turn also changes the slant, as if the point were moved out of the laser plane by this.
        lift = (value * n_sensor[..., 1] / slant)[..., None] * [0.0, 1.0, 0.0]
        by_turn = np.cross(self.pair + lift, n_sensor)
        by_sensor = np.concatenate([np.broadcast_to(n_sensor, by_turn.shape), by_turn], axis=-1) / slant[..., None]
        by_tilt = np.cross(normal, from_point + matvec(R, lift))
        by_motion = np.concatenate([np.broadcast_to(-normal, by_tilt.shape), by_tilt], axis=-1) / slant[..., None]
        return Residuals(value, by_sensor, by_motion @ self.motions(normals)[:, self.flat_of_pose])

    def feature_noise(self) -> Floats:
        """The line's slope, which an error in the flange's attitude or the plane's flatness changes."""
        return np.array([[1.0, -1.0], [-1.0, 1.0]])

    def distances_mm(self, guess: Guess) -> Floats:
        """The RMS distance of the profile's line from the plane."""
        points, normals = (part[:, self.flat_of_pose, None] for part in unpack(guess.target))
        p_base = apply(mounted_poses(self.arm, guess)[..., None, :, :], self.pair)
        distances: Floats = np.sqrt((dot(p_base - points, normals) ** 2).mean(-1))
        return distances

    def describe_target(self, target: Floats) -> dict[str, Floats]:
        planes = zip(self.names, *unpack(target), strict=True)
        return {f"{kind}_base_{name}": v for name, p, n in planes for kind, v in [("p", p), ("normal", n)]}

    def outline(self, pose: int) -> Floats:
        ends: Floats = np.array([[1.5, -0.5], [-0.5, 1.5]]) @ self.pair[0, pose, :, ::2]
        return ends

    def starts(self) -> list[Guess]:
        return starting_guesses(self.arm.T_base_flange, self.points_xz, self.membership, self.p_mounted_view)

    def twins(self, guess: Guess) -> list[Guess]:
        """Lines that all pass through one point of the view fit as well after half a turn about that point."""
        along = unit(self.pair[:, :, 1] - self.pair[:, :, 0])
        across = (np.eye(3) - outer(along, along)) * self.seen[..., None, None]
        hub = matvec(pseudo_inverse(across.sum(1)), matvec(across, self.pair[:, :, 0]).sum(1))
        return [Guess.of(guess.T_flange_mounted @ transform(np.diag([-1.0, 1, -1]), 2 * hub), guess.target)]
