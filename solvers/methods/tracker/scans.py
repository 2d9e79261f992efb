"""The points of each scan on the ball and on either face, reduced without loss to their moments.

A point's distance from a plane is linear in  (|q|² / 2R, q, 1),  where q is its offset from some origin, and to
second order so is its distance from a sphere of radius R. So a 5 × 5 matrix stands for any number of points.
"""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Batch, Bools, Floats, Ints, dot
from solvers.fitting.linear import minimiser
from solvers.methods.tracker.artefact import Artefact

# Fewer are as likely to be false returns, or the rim of something else.
_LEAST_POINTS = 12


@dataclass(frozen=True)
class ScanMoments(Batch):
    """Arrays lead with (trials, scans, 3): ball, first face, second face. `origin` is in the sensor's frame.

    `root` (..., 5, 5) times a surface's coefficients has the points' RMS distance from it as its length.
    """

    count: Floats
    origin: Floats
    root: Floats
    radius_mm: float

    @classmethod
    def empty(cls, trials: int, scans: int, radius_mm: float) -> "ScanMoments":
        shape = (trials, scans, 3)
        return cls(np.zeros(shape), np.zeros((*shape, 3)), np.zeros((*shape, 5, 5)), radius_mm)

    def fill(self, trial: int, surface: int, points: Floats, scan_of_point: Ints) -> None:
        """The points are in the order of their scans."""
        scans, first, count = np.unique(scan_of_point, return_index=True, return_counts=True)
        origin = np.add.reduceat(points, first) / count[:, None]
        q = points - np.repeat(origin, count, axis=0)
        terms = np.column_stack([dot(q, q) / (2 * self.radius_mm), q, np.ones(len(q))])
        moments = np.array([part.T @ part for part in np.split(terms, first[1:])]) / count[:, None, None]
        values, vectors = np.linalg.eigh(moments)
        place = trial, scans, surface
        self.count[place], self.origin[place] = count * (count >= _LEAST_POINTS), origin
        self.root[place] = np.sqrt(np.maximum(values, 0))[..., None] * vectors.mT

    def _of_stack(self, y_mm: Floats, used: Bools) -> tuple[Floats, Floats]:
        """Each surface's centroid and moments in the cloud that has each scan shifted by y_mm (trials, scans)."""
        weight = self.count * used[..., None]
        share = weight / np.maximum(weight.sum(1, keepdims=True), 1)
        origin = self.origin + y_mm[..., None, None] * [0.0, 1.0, 0.0]
        centroid = (share[..., None] * origin).sum(1)
        shift = origin - centroid[:, None]
        recentre = np.broadcast_to(np.eye(5), self.root.shape).copy()
        recentre[..., 0, 1:4], recentre[..., 0, 4] = shift / self.radius_mm, dot(shift, shift) / (2 * self.radius_mm)
        recentre[..., 1:4, 4] = shift
        root = self.root @ recentre.mT
        return centroid, (share[..., None, None] * (root.mT @ root)).sum(1)

    def face_roughness_mm(self, y_mm: Floats, used: Bools) -> Floats:
        """(trials,): the faces' RMS distance from their own best planes, which a wrong stacking leaves flat."""
        variances = np.linalg.eigvalsh(self._of_stack(y_mm, used)[1][:, 1:, 1:4, 1:4])[..., 0]
        roughness_mm: Floats = np.sqrt(np.maximum(variances, 0).mean(-1))
        return roughness_mm

    def _ball(self, moments: Floats) -> tuple[Floats, Floats]:
        """Its centre from the points' centroid, and its radius."""
        constant_last = [1, 2, 3, 4, 0]
        terms = self.radius_mm * minimiser(moments[:, 0][:, constant_last][..., constant_last])
        return -terms[:, :3], np.sqrt(np.abs(dot(terms[:, :3], terms[:, :3]) - 2 * terms[:, 3]))

    def ball_radius_mm(self, y_mm: Floats, used: Bools) -> Floats:
        return self._ball(self._of_stack(y_mm, used)[1])[1]

    def stacked(self, y_mm: Floats, used: Bools) -> Artefact:
        """A sphere and two planes fitted to that cloud."""
        centroid, moments = self._of_stack(y_mm, used)
        ball = self._ball(moments)[0]
        return Artefact.of(centroid[:, 0] + ball, centroid[:, 1:], np.linalg.eigh(moments[:, 1:, 1:4, 1:4])[1][..., 0])
