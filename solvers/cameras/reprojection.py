"""The reprojection error of a flat board's corners, as a least-squares problem in the board's pose."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Batch, Bools, Floats
from solvers.cameras.lens import pixel_per_point, project
from solvers.compiled import compiled, flat
from solvers.core.problem import POSE_STEP_SCALE, Linearization, Problem
from solvers.geometry.transforms import retract

_CORNERS_IN_CACHE = 6000


@compiled
def _place(T: Floats, points: Floats, p_camera: Floats) -> None:
    for view in range(len(T)):
        for k in range(points.shape[1]):
            x, y = points[view, k, 0], points[view, k, 1]
            for i in range(3):
                p_camera[view, k, i] = T[view, i, 0] * x + T[view, i, 1] * y + T[view, i, 3]


@compiled
def _fill_rows(T: Floats, points: Floats, used: Bools, J_camera: Floats, residual: Floats, rows: Floats) -> None:
    for view in range(len(T)):
        for row in range(rows.shape[1]):
            a, b, c, miss = J_camera[view, row, 0], J_camera[view, row, 1], J_camera[view, row, 2], residual[view, row]
            if not used[view, row // 2]:
                a = b = c = miss = 0.0
            x, y = points[view, row // 2, 0], points[view, row // 2, 1]
            along_x = a * T[view, 0, 0] + b * T[view, 1, 0] + c * T[view, 2, 0]
            along_y = a * T[view, 0, 1] + b * T[view, 1, 1] + c * T[view, 2, 1]
            along_z = a * T[view, 0, 2] + b * T[view, 1, 2] + c * T[view, 2, 2]
            rows[view, row, 0], rows[view, row, 1], rows[view, row, 2] = a, b, c
            rows[view, row, 3], rows[view, row, 4] = y * along_z, -x * along_z
            rows[view, row, 5], rows[view, row, 6] = x * along_y - y * along_x, miss


@compiled
def _cholesky_factors(sums: Floats, R: Floats) -> None:
    """Fill the zeros of R with upper triangular factors, R.T @ R = sums. LAPACK's would refuse singular ones."""
    for view in range(len(R)):
        for i in range(R.shape[1]):
            for j in range(i, R.shape[1]):
                entry = sums[view, i, j]
                for k in range(i):
                    entry -= R[view, k, i] * R[view, k, j]
                if j == i and entry <= 1e-15 * sums[view, i, i]:
                    break
                R[view, i, j] = np.sqrt(entry) if j == i else entry / R[view, i, i]


@compiled
def _fill_effects(T: Floats, rows: Floats, shifts: Floats, effects: Floats) -> None:
    for view in range(len(T)):
        for row in range(rows.shape[1]):
            a, b, c, k = rows[view, row, 0], rows[view, row, 1], rows[view, row, 2], row // 2
            x = a * T[view, 0, 0] + b * T[view, 1, 0] + c * T[view, 2, 0]
            y = a * T[view, 0, 1] + b * T[view, 1, 1] + c * T[view, 2, 1]
            z = a * T[view, 0, 2] + b * T[view, 1, 2] + c * T[view, 2, 2]
            for n in range(shifts.shape[-1]):
                in_plane = x * shifts[view, k, 0, n] + y * shifts[view, k, 1, n]
                effects[view, row, n] = in_plane + z * shifts[view, k, 2, n]


@dataclass(frozen=True)
class Poses(Batch):
    T_camera_points: Floats

    def place(self, points: Floats) -> Floats:
        """Points (views, k, 3) of the plane z = 0, in the camera's frame."""
        p_camera = np.empty(points.shape)
        _place(flat(self.T_camera_points, 2), flat(points, 2), p_camera)
        return p_camera

    def effects_of(self, shifts: Floats, rows: Floats) -> Floats:
        """What the corners' `shifts` (views, k, 3, n) on the board add to the residuals of `Reprojection.rows`."""
        effects = np.empty((*rows.shape[:2], shifts.shape[-1]))
        _fill_effects(flat(self.T_camera_points, 2), rows, flat(shifts, 3), effects)
        return effects


@dataclass(frozen=True)
class Reprojection(Problem[Poses]):
    """The reprojection error of `points` (views, k, 3) in z = 0, seen at `pixels` (views, k, 2), where `used`.

    Its linearization is condensed to one block of seven residuals, with the cost and the normal equations of them all.
    """

    lens: tuple[float, ...]
    points: Floats
    pixels: Floats
    used: Bools

    @property
    def step_scale(self) -> Floats:
        return POSE_STEP_SCALE

    def parts(self) -> list[slice]:
        """Runs of views that are few enough for their arrays to stay in the processor's cache."""
        views, corners = self.used.shape
        step = max(_CORNERS_IN_CACHE // max(corners, 1), 1)
        return [slice(start, start + step) for start in range(0, views, step)]

    def rows(self, state: Poses) -> Floats:
        """Each pixel coordinate's Jacobian by the step, then its residual: (views, 2 k, 7), and zero where not used."""
        lens, p_camera, views = np.array(self.lens), state.place(self.points), len(self.points)
        J_camera = flat(pixel_per_point(lens, p_camera).reshape(views, -1, 3), 2)
        residual = (project(lens, p_camera) - self.pixels).reshape(views, -1)
        rows = np.empty((*residual.shape, 7))
        _fill_rows(flat(state.T_camera_points, 2), flat(self.points, 2), self.used, J_camera, residual, rows)
        return rows

    def linearize(self, state: Poses) -> Linearization:
        sums, R = np.zeros((2, len(self.points), 7, 7))
        for part in self.parts():
            rows = self[part].rows(state[part])
            sums[part] = rows.mT @ rows
        _cholesky_factors(sums, R)
        return Linearization(R[:, None, :, 6], R[:, None, :, :6], np.zeros((len(R), 0)))

    def retract(self, state: Poses, step: Floats) -> Poses:
        return Poses(retract(state.T_camera_points, step))
