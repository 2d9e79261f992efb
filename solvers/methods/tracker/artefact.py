"""The artefact (a ball and two faces of a cube) as each instrument sees it, and the registration of the two views."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from solvers.arrays import Batch, Floats, dot, matvec, norm
from solvers.features.cloud import Patch
from solvers.geometry.transforms import apply, transform
from solvers.methods.tracker.axes import rotation_between

# In matching, an angle of one radian counts as this distance.
_ANGLE_MM = 40.0


@dataclass(frozen=True)
class Artefact(Batch):
    """The artefact in one frame: the ball's centre (..., 3), and each face's point and outward normal (..., 2, 3)."""

    ball: Floats
    face_points: Floats
    normals: Floats

    @classmethod
    def of(cls, ball: Floats, face_points: Floats, normals: Floats) -> "Artefact":
        """Build one from normals of either sense. On a cube, each points away from the other face."""
        away = dot(normals, face_points - face_points[..., ::-1, :])
        return cls(ball, face_points, normals * np.copysign(1.0, away)[..., None])

    @property
    def angle_rad(self) -> Floats:
        angle: Floats = np.arccos(np.clip(dot(self.normals[..., 0, :], self.normals[..., 1, :]), -1, 1))
        return angle

    @property
    def ball_heights_mm(self) -> Floats:
        return dot(self.normals, self.ball[..., None, :] - self.face_points)


def transform_between(in_a: Artefact, in_b: Artefact) -> Floats:
    """T_a_b from the artefact in both frames, by the paper's equations 8, 11 and 12, with a fitted rotation."""
    R = rotation_between(*np.moveaxis(in_a.normals, -2, 0), *np.moveaxis(in_b.normals, -2, 0))
    return transform(R, in_a.ball - matvec(R, in_b.ball))


def match_faces(
    planes: list[Patch], ball: Patch, probed: Artefact, travel: Floats | None
) -> tuple[Patch, Patch, float]:
    """Find the two planes of a cloud that are the probed faces, and the sense (±1) in which to stack its profiles.

    `travel` is the sweep's direction in the tracker's frame, or None for a 3-D sensor. Stacking along -y for +y mirrors
    the cloud, and only the direction of travel tells the two apart.
    """
    senses = (1.0,) if travel is None else (1.0, -1.0)
    choices = [(a, b, sense) for a, b in permutations(planes, 2) for sense in senses]
    mirror = np.array([[1.0, sense, 1.0] for _, _, sense in choices])
    centres = np.array([[a.centre, b.centre] for a, b, _ in choices]) * mirror[:, None]
    normals = np.array([[a.normal, b.normal] for a, b, _ in choices]) * mirror[:, None]
    seen = Artefact.of(ball.centre * mirror, centres, normals)
    T_tracker_sensor = transform_between(probed, seen)
    off_travel = 0 if travel is None else norm(mirror[:, 1:2] * T_tracker_sensor[:, :3, 1] - travel)
    angles = np.abs(seen.angle_rad - probed.angle_rad) + off_travel
    heights_mm = np.abs(seen.ball_heights_mm - probed.ball_heights_mm).sum(-1)
    apart_mm = norm(apply(T_tracker_sensor[:, None], seen.face_points) - probed.face_points).sum(-1)
    return choices[int(np.argmin(_ANGLE_MM * angles + heights_mm + 0.2 * apart_mm))]


@dataclass(frozen=True)
class Unknowns:
    """The fit's parameters other than the mounting, for each trial. The faces (2, 3) are in the base frame.

    `radius` (1,) is the ball's error in units of its tolerance, and `waves` the last two joints' in their priors' σ.
    """

    T_base_tracker: Floats
    p_flange_reflector: Floats
    p_base_ball: Floats
    face_points: Floats
    normals: Floats
    radius: Floats
    waves: Floats

    def packed(self) -> Floats:
        """As `Parameters.target`, which `unpack` reverses."""
        return np.hstack([part.reshape(len(self.radius), -1) for part in vars(self).values()])

    @classmethod
    def unpack(cls, target: Floats) -> "Unknowns":
        T, reflector, ball, points, normals, radius, waves = np.split(target, [16, 19, 22, 28, 34, 35], axis=-1)
        points, normals = points.reshape(-1, 2, 3), normals.reshape(-1, 2, 3)
        return cls(T.reshape(-1, 4, 4), reflector, ball, points, normals, radius, waves)
