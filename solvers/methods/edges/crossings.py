"""The points at which straight edges cross the laser plane, and their residual."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Floats, dot, matvec, norm, unit
from solvers.core.problem import LEVER_MM
from solvers.fitting.evidence import Guess
from solvers.fitting.flats import FlatSightings, each_on_its_own, pack, unpack
from solvers.fitting.linear import in_laser_plane
from solvers.fitting.sightings import Residuals, mounted_poses
from solvers.geometry.transforms import apply, apply_inverse, frame_with_z, rotation_matrix, skew
from solvers.messages import InputError, listed
from solvers.methods.edges.reading import edge_sightings
from solvers.methods.edges.start import starting_guesses
from solvers.recordings.recording import Recording

_LEAST_CROSSING_SINE = 0.02


def cross_mark(xz_mm: Floats) -> Floats:
    """An outline that marks one point."""
    strokes: Floats = 7.0 * np.array([[-1, -1], [1, 1], [0, 0], [-1, 1], [1, -1]])
    return xz_mm + strokes


@dataclass(frozen=True)
class EdgeCrossings(FlatSightings):
    """`point` (trials, poses, 2) is x and z. With a `squareness_rad`, there are two edges, and that is the
    standard deviation of their angle from a right one."""

    point: Floats
    squareness_rad: float | None

    least_poses = 7
    start_miss_mm = 20.0
    dimensions = 1

    @classmethod
    def from_recording(cls, recording: Recording) -> "EdgeCrossings":
        labels, facts = recording.labels("edge"), recording.target
        if facts.right_angle and len(names := list(dict.fromkeys(labels))) != 2:
            raise InputError(
                f"right_angle = true needs two edges, but the poses name {len(names)} ({listed(names)}). "
                "Give each pose's edge in a column called feature."
            )
        squareness = float(np.radians(facts.right_angle_tolerance_deg)) if facts.right_angle else None
        return edge_sightings(
            recording, lambda edges: cls(recording.arm, edges.found, edges.covariance, labels, edges.point, squareness)
        )

    @property
    def points_xz(self) -> Floats:
        return self.point[:, :, None]

    @property
    def target_step_scale(self) -> Floats:
        if self.squareness_rad is None:
            return np.tile([1.0, 1.0, 1 / LEVER_MM, 1 / LEVER_MM], len(self.names))
        return np.array([1.0] * 4 + [1 / LEVER_MM] * 3 + [1.0])

    def motions(self, vectors: Floats) -> Floats:
        across = frame_with_z(vectors)[..., :2]
        blocks = np.zeros((*vectors.shape[:2], 6, 4))
        blocks[..., :3, :2] = blocks[..., 3:, 2:] = across
        if self.squareness_rad is None:
            return each_on_its_own(blocks)
        # The pair turns as one, and a last step opens the angle between them.
        turns = np.zeros_like(blocks)
        turns[..., 3:, :3] = np.eye(3)
        turns[:, 1, 3:, 3] = self.squareness_rad * unit(np.cross(vectors[:, 0], vectors[:, 1]))
        return np.concatenate([each_on_its_own(blocks[..., :2]), turns], axis=-1)

    def retract_target(self, target: Floats, step: Floats) -> Floats:
        if self.squareness_rad is None:
            return super().retract_target(target, step)
        # One after the other, so that turning the pair leaves their angle exactly as it was.
        points, vectors = unpack(super().retract_target(target, step * [1, 1, 1, 1, 0, 0, 0, 1]))
        return pack(points, matvec(rotation_matrix(step[:, None, 4:7]), vectors))

    def target_prior(self, target: Floats) -> Floats:
        if self.squareness_rad is None:
            return target[:, :0]
        vectors = unpack(target)[1]
        opening = -np.arcsin(np.clip(dot(vectors[:, :1], vectors[:, 1:]), -1, 1))
        return opening / self.squareness_rad if self.squareness_rad else 0 * opening

    def residuals(self, T_base_sensor: Floats, target: Floats) -> Residuals:
        """Where the edge should cross the laser plane, less where it did."""
        points, vectors = unpack(target)
        R_sensor_base = T_base_sensor[..., :3, :3].mT
        start = apply_inverse(T_base_sensor, points[:, self.flat_of_pose])
        along = matvec(R_sensor_base, vectors[:, self.flat_of_pose])
        steepness = np.copysign(np.maximum(np.abs(along[..., 1]), _LEAST_CROSSING_SINE), along[..., 1])
        run = -(start[..., 1] / steepness)[..., None]
        crossing = start + run * along
        # A shift of the edge at the crossing moves the crossing by this, since it slides along the edge.
        slide = np.zeros((*steepness.shape, 2, 3))
        slide[..., ::2], slide[..., 1] = np.eye(2), -along[..., ::2] / steepness[..., None]
        by_sensor = np.concatenate([-slide, slide @ skew(crossing)], axis=-1)
        by_shift = slide @ R_sensor_base
        by_motion = np.concatenate([by_shift, -by_shift @ skew(run * vectors[:, self.flat_of_pose])], axis=-1)
        by_target = by_motion @ self.motions(vectors)[:, self.flat_of_pose]
        return Residuals(crossing[..., ::2] - self.point, by_sensor, by_target)

    def in_base(self, guess: Guess) -> Floats:
        """(trials, poses, 3): the measured points."""
        return apply(mounted_poses(self.arm, guess), in_laser_plane(self.point))

    def distances_mm(self, guess: Guess) -> Floats:
        points, vectors = (part[:, self.flat_of_pose] for part in unpack(guess.target))
        return norm(np.cross(self.in_base(guess) - points, vectors))

    def describe_target(self, target: Floats) -> dict[str, Floats]:
        edges = zip(self.names, *unpack(target), strict=True)
        return {f"{kind}_base_{name}": v for name, p, u in edges for kind, v in [("p", p), ("direction", u)]}

    def outline(self, pose: int) -> Floats:
        return cross_mark(self.point[0, pose])

    def starts(self) -> list[Guess]:
        return [self._squared(guess) for guess in starting_guesses(self)]

    def wide_starts(self, best: Guess) -> list[Guess]:
        return [self._squared(guess) for guess in super().wide_starts(best)]

    def _squared(self, guess: Guess) -> Guess:
        """With the edges at a right angle, if they are known to be."""
        if self.squareness_rad is None:
            return guess
        points, vectors = unpack(guess.target)
        U, _, Vt = np.linalg.svd(vectors, full_matrices=False)
        return replace(guess, target=pack(points, U @ Vt))
