"""Rigid transforms as (..., 4, 4) arrays in millimetres; `T_a_b` takes points from frame b to frame a.

A twist is (..., 6): a translation in mm, then a rotation vector in radians.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from solvers.arrays import Floats, matvec, unit


def rotation_matrix(rotation_vector: ArrayLike) -> Floats:
    vectors = np.array(rotation_vector, dtype=float)
    return Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(*vectors.shape, 3)


def rotation_vector(R: Floats) -> Floats:
    return Rotation.from_matrix(np.array(R).reshape(-1, 3, 3)).as_rotvec().reshape(R.shape[:-1])


def transform(R: ArrayLike | None = None, t: ArrayLike = (0.0, 0.0, 0.0)) -> Floats:
    """The transform that turns by R (..., 3, 3) and then shifts by t (..., 3)."""
    rotation, shift = np.eye(3) if R is None else np.asarray(R), np.asarray(t)
    T = np.zeros((*np.broadcast_shapes(rotation.shape[:-2], shift.shape[:-1]), 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = rotation, shift, 1.0
    return T


def from_xyz_rpy(xyz_mm: ArrayLike, rpy_rad: ArrayLike) -> Floats:
    """Roll, pitch and yaw about the fixed x, y and z axes, as in URDF."""
    return transform(Rotation.from_euler("xyz", np.array(rpy_rad, dtype=float)).as_matrix(), xyz_mm)


def from_twist(twist: Floats) -> Floats:
    return transform(rotation_matrix(twist[..., 3:]), twist[..., :3])


def invert(T_a_b: Floats) -> Floats:
    R_b_a = T_a_b[..., :3, :3].mT
    return transform(R_b_a, -matvec(R_b_a, T_a_b[..., :3, 3]))


def apply(T_a_b: Floats, p_b: Floats) -> Floats:
    return matvec(T_a_b[..., :3, :3], p_b) + T_a_b[..., :3, 3]


def apply_inverse(T_a_b: Floats, p_a: Floats) -> Floats:
    return matvec(T_a_b[..., :3, :3].mT, p_a - T_a_b[..., :3, 3])


def skew(vector: Floats) -> Floats:
    """The matrix of the cross product: skew(a) @ b == a × b."""
    S = np.zeros((*vector.shape, 3))
    x, y, z = vector[..., 0], vector[..., 1], vector[..., 2]
    S[..., 2, 1], S[..., 0, 2], S[..., 1, 0] = x, y, z
    S[..., 1, 2], S[..., 2, 0], S[..., 0, 1] = -x, -y, -z
    return S


def adjoint(T_a_b: Floats) -> Floats:
    """(..., 6, 6): rewrites a small twist given in frame b as the same motion given in frame a."""
    R = T_a_b[..., :3, :3]
    A = np.zeros((*R.shape[:-2], 6, 6))
    A[..., :3, :3] = A[..., 3:, 3:] = R
    A[..., :3, 3:] = skew(T_a_b[..., :3, 3]) @ R
    return A


def nudge(T_a_b: Floats, step: Floats) -> Floats:
    """Shift b's origin along a's axes by step[:3] and turn b about its own axes by step[3:].

    Every stated uncertainty and every scored error of a transform is in these coordinates.
    """
    return transform(T_a_b[..., :3, :3] @ rotation_matrix(step[..., 3:]), T_a_b[..., :3, 3] + step[..., :3])


def step_between(T_from: Floats, T_to: Floats) -> Floats:
    """The step for which nudge(T_from, step) == T_to."""
    turn = rotation_vector(T_from[..., :3, :3].mT @ T_to[..., :3, :3])
    return np.concatenate([T_to[..., :3, 3] - T_from[..., :3, 3], turn], axis=-1)


def step_per_twist(T_a_b: Floats) -> Floats:
    """(..., 6, 6): the nudge that a small twist of b, in its own frame, amounts to. Its transpose undoes it."""
    M = np.zeros((*T_a_b.shape[:-2], 6, 6))
    M[..., :3, :3], M[..., 3:, 3:] = T_a_b[..., :3, :3], np.eye(3)
    return M


def point_per_twist(point: Floats) -> Floats:
    """(..., 3, 6): how a small twist of a frame moves a point fixed in it, along that frame's axes."""
    return np.concatenate(np.broadcast_arrays(np.eye(3), -skew(point)), axis=-1)


def nearest_rotation(M: Floats) -> Floats:
    U, _, Vt = np.linalg.svd(M)
    U[..., 2] *= np.sign(np.linalg.det(U @ Vt))[..., None]
    R: Floats = U @ Vt
    return R


def align_points(p_a: Floats, p_b: Floats) -> Floats:
    """The T_a_b that best takes the points p_b (..., n, 3) onto p_a."""
    centre_a, centre_b = p_a.mean(-2), p_b.mean(-2)
    R = nearest_rotation((p_a - centre_a[..., None, :]).mT @ (p_b - centre_b[..., None, :]))
    return transform(R, centre_a - matvec(R, centre_b))


def frame_with_z(z: Floats) -> Floats:
    """A rotation whose third column points along z (..., 3); the identity for +z."""
    z = unit(z)
    helper = np.where(np.abs(z[..., 1:2]) < 0.9, [0.0, 1.0, 0.0], [0.0, 0.0, -1.0])
    x = unit(np.cross(helper, z))
    return np.stack([x, np.cross(z, x), z], axis=-1)


def spread_directions(count: int) -> Floats:
    """(count, 3) unit vectors spread evenly over the sphere, on a Fibonacci spiral."""
    index = np.arange(count) + 0.5
    z, azimuth = 1 - 2 * index / count, np.pi * (1 + 5**0.5) * index
    return np.stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z], axis=-1)
