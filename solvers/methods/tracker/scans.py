"""The scanned points of the ball and the two faces, reduced to their moments in each scan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Batch, Bools, Floats, Ints, dot
from solvers.compiled import compiled, flat
from solvers.features.noise import LAGS, autocorrelate, variance_inflation
from solvers.fitting.linear import minimiser
from solvers.methods.tracker.artefact import Artefact

# Fewer are as likely to be false returns, or the rim of something else.
_LEAST_POINTS = 12


@compiled
def _centred_terms(points: Floats, rows: Ints, ends: Ints, radius_mm: float, origins: Floats, terms: Floats) -> None:
    """Fill in each scan's centroid, and its points' terms about that. The scans are runs of `rows`, up to `ends`."""
    start = 0
    for scan, end in enumerate(ends):
        x = y = z = 0.0
        for row in rows[start:end]:
            x, y, z = x + points[row, 0], y + points[row, 1], z + points[row, 2]
        x, y, z = x / (end - start), y / (end - start), z / (end - start)
        origins[scan, 0], origins[scan, 1], origins[scan, 2] = x, y, z
        for n in range(start, end):
            a, b, c = points[rows[n], 0] - x, points[rows[n], 1] - y, points[rows[n], 2] - z
            terms[n, 0] = (a * a + b * b + c * c) / (2 * radius_mm)
            terms[n, 1], terms[n, 2], terms[n, 3], terms[n, 4] = a, b, c, 1.0
        start = end


def _correlations(terms: Sequence[Floats], moments: Floats) -> Floats:
    """The autocorrelation (scans, LAGS) of one surface's residuals, each scan's from its own best surface.

    `terms` (k, 5) and `moments` are each scan's, as in ScanMoments.
    """
    is_flat = np.einsum("sii->si", moments) < 1e-18  # a profile's y, which fits exactly and shows nothing
    surfaces = np.linalg.eigh(moments + is_flat[..., None] * np.eye(5))[1][..., 0]
    correlations = np.zeros((len(terms), LAGS))
    for own, surface, row in zip(terms, surfaces, correlations, strict=True):
        autocorrelate(own @ surface, row)
    return correlations


@dataclass(frozen=True)
class ScanMoments(Batch):
    """Sufficient statistics of the points on the ball and on each face. Arrays lead with (trials, scans, 3).

    A point's distance from a plane, and to second order from a sphere of radius R, is linear in (|q|² / 2R, q, 1),
    where q is its offset from `origin` in the sensor's frame. So `root` (..., 5, 5) stands for any number of points:
    times a surface's coefficients, it has their RMS distance from that surface as its length. `count` is how many
    independent points they are worth.
    """

    count: Floats
    origin: Floats
    root: Floats
    radius_mm: float

    @classmethod
    def empty(cls, trials: int, scans: int, radius_mm: float) -> "ScanMoments":
        shape = (trials, scans, 3)
        return cls(np.zeros(shape), np.zeros((*shape, 3)), np.zeros((*shape, 5, 5)), radius_mm)

    def fill(self, trial: int, points: Floats, scan_of_point: Ints, members: list[Bools]) -> None:
        """Store the moments of one trial's `points` (k, 3), in which each scan's lie together. `members` marks those
        of each surface."""
        counts = np.zeros((3, self.count.shape[1]), int)
        correlations = np.zeros((*counts.shape, LAGS))
        for surface, rows in enumerate(map(np.flatnonzero, members)):
            scan = scan_of_point[rows]
            ends = np.flatnonzero(np.diff(scan, append=-1)) + 1
            scans, count = scan[ends - 1], np.diff(ends, prepend=0)
            origins, terms = np.empty((len(ends), 3)), np.empty((len(rows), 5))
            _centred_terms(flat(points, 1), rows, ends, float(self.radius_mm), origins, terms)
            parts = [terms[end - size : end] for end, size in zip(ends.tolist(), count.tolist(), strict=True)]
            moments = np.array([part.T @ part for part in parts]).reshape(-1, 5, 5) / count[:, None, None]
            values, vectors = np.linalg.eigh(moments)
            self.origin[trial, scans, surface] = origins
            self.root[trial, scans, surface] = np.sqrt(np.maximum(values, 0))[..., None] * vectors.mT
            counts[surface, scans] = count * (count >= _LEAST_POINTS)
            correlations[surface, scans] = _correlations(parts, moments)
        # Speckle makes neighbours err alike.
        self.count[trial] = (counts / variance_inflation(correlations, counts, parameters=3, hidden=0)).T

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
        """The faces' RMS distance (trials,) from their own best planes. A wrong stacking leaves them flat."""
        variances = np.linalg.eigvalsh(self._of_stack(y_mm, used)[1][:, 1:, 1:4, 1:4])[..., 0]
        roughness_mm: Floats = np.sqrt(np.maximum(variances, 0).mean(-1))
        return roughness_mm

    def _ball(self, moments: Floats) -> tuple[Floats, Floats]:
        """An algebraic sphere fit: the centre, from the points' centroid, and the radius."""
        constant_last = [1, 2, 3, 4, 0]
        terms = self.radius_mm * minimiser(moments[:, 0][:, constant_last][..., constant_last])
        return -terms[:, :3], np.sqrt(np.abs(dot(terms[:, :3], terms[:, :3]) - 2 * terms[:, 3]))

    def ball_radius_mm(self, y_mm: Floats, used: Bools) -> Floats:
        return self._ball(self._of_stack(y_mm, used)[1])[1]

    def stacked(self, y_mm: Floats, used: Bools) -> Artefact:
        """The artefact, fitted to the cloud that has each scan shifted by `y_mm` (trials, scans)."""
        centroid, moments = self._of_stack(y_mm, used)
        ball = self._ball(moments)[0]
        return Artefact.of(centroid[:, 0] + ball, centroid[:, 1:], np.linalg.eigh(moments[:, 1:, 1:4, 1:4])[1][..., 0])
