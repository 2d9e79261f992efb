"""A serial arm's kinematics, batched over any leading axes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.arrays import Bools, Floats, norm
from solvers.geometry.transforms import adjoint, from_twist, invert


@dataclass(frozen=True, eq=False)
class Robot:
    """T_base_flange = links[0] Z(q1) links[1] ... Z(qn) links[n].

    Z turns about z (radians) or, on a prismatic joint, slides along it (mm). `links` is (n + 1, 4, 4)
    and `limits` (n, 2).

    Where a method takes `misplacement` (..., n, 6), it is a twist for each joint, in the joint's own
    frame, by which that joint sits off its nominal place on the link before it.
    """

    name: str
    links: Floats
    prismatic: Bools
    limits: Floats

    @property
    def joint_count(self) -> int:
        return len(self.prismatic)

    def frames(self, q: Floats, misplacement: Floats | None = None) -> Floats:
        """(..., n + 1, 4, 4) in the base frame: each joint's frame before it moves, then the flange."""
        n = self.joint_count
        to_joint = self.links[:n] if misplacement is None else self.links[:n] @ from_twist(misplacement)
        frames = np.empty((n + 1, *np.broadcast_shapes(q.shape[:-1], to_joint.shape[:-3]), 4, 4))
        frames[0] = to_joint[..., 0, :, :]
        for joint in range(n):
            onward = to_joint[..., joint + 1, :, :] if joint + 1 < n else self.links[n]
            np.matmul(frames[joint] @ self.motion(joint, q[..., joint]), onward, out=frames[joint + 1])
        return np.moveaxis(frames, 0, -3)

    def motion(self, joint: int, value: Floats) -> Floats:
        Z = np.broadcast_to(np.eye(4), (*np.shape(value), 4, 4)).copy()
        if self.prismatic[joint]:
            Z[..., 2, 3] = value
        else:
            Z[..., 0, 0] = Z[..., 1, 1] = np.cos(value)
            Z[..., 1, 0] = np.sin(value)
            Z[..., 0, 1] = -Z[..., 1, 0]
        return Z

    def flange(self, q: Floats, misplacement: Floats | None = None) -> Floats:
        """T_base_flange (..., 4, 4) for joint values q (..., n)."""
        return self.frames(q, misplacement)[..., -1, :, :]

    def twist_jacobian(self, frames: Floats) -> Floats:
        """(..., n, 6, 6): the flange's twist, in its own frame, per twist of each joint's frame."""
        return adjoint(invert(frames[..., -1:, :, :]) @ frames[..., :-1, :, :])

    def joint_columns(self, twist_jacobian: Floats) -> Floats:
        """(..., 6, n): the part of `twist_jacobian` that belongs to the joints' own motion."""
        return np.where(self.prismatic[:, None], twist_jacobian[..., 2], twist_jacobian[..., 5]).mT

    @property
    def spans(self) -> Floats:
        """(n,): each joint's range, or one turn if that is less."""
        span = np.ptp(self.limits, axis=1)
        spans: Floats = np.where(self.prismatic, span, np.minimum(span, 2 * np.pi))
        return spans

    def spread_joints(self, count: int) -> Floats:
        """(count, n) joint values that fill the spans; the same on every call."""
        shares = np.random.default_rng(0).uniform(-0.5, 0.5, (count, self.joint_count))
        joints: Floats = self.limits.mean(1) + self.spans * shares
        return joints

    @cached_property
    def reach_mm(self) -> float:
        """The flange's greatest distance from the base's z axis, or half its greatest height if more."""
        p_base = self.flange(self.spread_joints(512))[:, :3, 3]
        return float(max(norm(p_base[:, :2]).max(), np.abs(p_base[:, 2]).max() / 2, 1.0))

    @property
    def file_scale(self) -> Floats:
        """Multiplies joint values into the units of files: degrees, and mm on prismatic joints."""
        return np.where(self.prismatic, 1.0, 180 / np.pi)
