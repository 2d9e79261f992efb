"""Images of a face through a distorting lens, before blur and noise.

Rays are traced exactly on a coarse lattice of pixels and interpolated between. A pixel that an edge of the
pattern crosses is sampled many times over its area.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sim.camera import Camera
from sim.faces import Disc, TrueBoard
from sim.rays import cast
from sim.solids import Solid
from solvers.arrays import Bools, Floats, Ints
from solvers.cameras.board import DISC_RADIUS, Board
from solvers.cameras.lens import rays_of
from solvers.compiled import compiled
from solvers.geometry.transforms import invert

# Interpolating over this many pixels is good to 0.01 px, even on a slanted board through a wide lens.
_LATTICE_PX = 4
# A Fibonacci lattice: no two samples share a row or a column, so edges along the axes are not stepped.
_SAMPLES, _SAMPLE_STRIDE = 55, 34
_LIGHT, _DARK, _SURROUNDINGS = 0.85, 0.08, 0.35
# What a square shows, as flags. A circle is centred on its upper left corner. Higher bits count the markers from 1.
_IS_DARK, _HAS_DISC, _HAS_CIRCLE, _MARKER = 1, 2, 4, 8


def _squares_of(board: Board) -> Ints:
    """The flags (rows, columns) of a board's squares."""
    squares: Ints = _IS_DARK * board.is_dark + _HAS_DISC * board.bits
    squares[*(board.circles + 1).T[::-1]] += _HAS_CIRCLE
    squares[*board.marker_squares.T[::-1]] += _MARKER * (1 + np.arange(len(board.marker_squares)))
    return squares


@dataclass(frozen=True)
class Eye:
    """The renderer for one true camera. `rays` (rows, columns, 3) pass through a lattice from the image's corner."""

    camera: Camera
    rays: Floats

    @classmethod
    def of(cls, camera: Camera, lens: Floats) -> "Eye":
        x, y = (np.arange(0, side + _LATTICE_PX, _LATTICE_PX) - 0.5 for side in (camera.width_px, camera.height_px))
        return cls(camera, rays_of(lens, np.dstack(np.meshgrid(x, y))))

    def reflectance(
        self, face: TrueBoard | Disc, T_base_camera: Floats, T_base_face: Floats, others: Sequence[Solid]
    ) -> Floats:
        """Render the face as an image (height, width) from 0 to 1. The `others` show only where they occlude it."""
        T_face_camera = invert(T_base_face) @ T_base_camera
        origin, along = T_face_camera[:3, 3], self.rays @ T_face_camera[:3, :3].T
        slope = np.where((along[..., 2] > 0.02) & (origin[2] < 0), along[..., 2], np.nan)
        reach = -origin[2] / slope
        if isinstance(face, TrueBoard) and face.warp_mm.any():
            for _ in range(2):  # fixed-point iterations onto the warped surface
                xy_mm = origin[:2] + reach[..., None] * along[..., :2]
                reach = (face.height_mm(xy_mm[None])[0] - origin[2]) / slope
        xy_mm = origin[:2] + reach[..., None] * along[..., :2]

        image = np.empty((self.camera.height_px, self.camera.width_px), np.float32)
        if isinstance(face, TrueBoard):
            board = face.board
            sizes = board.border, board.marker_share
            _paint(image, face.in_squares(xy_mm), _squares_of(board), board.marker_cells, sizes)
        else:
            _paint(image, xy_mm / face.radius_mm, np.zeros((0, 0), int), np.zeros((0, 0, 0), bool), (0.0, 0.0))
        hits = cast(others, T_base_camera[None], np.zeros(3), np.nan_to_num(self.rays).reshape(1, -1, 3).mT)
        is_before = hits.reach.reshape(reach.shape) < reach
        if is_before.any():
            rows, columns = ((np.arange(side) + _LATTICE_PX // 2) // _LATTICE_PX for side in image.shape)
            shade = np.where(is_before, 0.05 + 0.15 * hits.facing.reshape(reach.shape), np.nan)[rows][:, columns]
            np.copyto(image, shade, where=np.isfinite(shade), casting="same_kind")
        return image


@compiled
def _shade(u: float, v: float, squares: Ints, cells: Bools, sizes: tuple[float, float]) -> tuple[float, float]:
    """The reflectance at a place of a board, or of a unit disc if there are no `squares`; and how far the next edge
    is at least. `sizes` are the board's border and the share of a square that a marker or a circle takes."""
    (rows, columns), (border, share) = squares.shape, sizes
    if not rows:
        radius = np.sqrt(u * u + v * v)
        return (_LIGHT if radius < 1 else _DARK), abs(radius - 1)
    outside = max(-u, u - columns, -v, v - rows)
    if outside >= min(border, 0):
        return (_LIGHT if outside < border else _SURROUNDINGS), min(abs(outside), abs(outside - border))
    column, row = int(u), int(v)
    x, y, flags = u - column - 0.5, v - row - 0.5, squares[row, column]
    is_dark, clearance = flags & _IS_DARK > 0, min(0.5 - max(abs(x), abs(y)), border - outside)
    if flags & _HAS_DISC:
        beyond = max(np.sqrt(x * x + y * y) - DISC_RADIUS, y)
        is_dark, clearance = is_dark != (beyond < 0), min(clearance, abs(beyond))
    elif flags >= _MARKER:
        beyond, cell = max(abs(x), abs(y)) - share / 2, share / cells.shape[1]
        clearance = min(clearance, abs(beyond))
        if beyond < 0:
            across, down = (x + share / 2) / cell, (y + share / 2) / cell
            last = cells.shape[1] - 1
            is_dark = cells[flags // _MARKER - 1, min(int(down), last), min(int(across), last)]
            clearance = cell * (0.5 - max(abs(across % 1 - 0.5), abs(down % 1 - 0.5)))
    elif squares[1, 1] & _HAS_CIRCLE:
        for i in range(row, min(row + 2, rows)):
            for j in range(column, min(column + 2, columns)):
                if squares[i, j] & _HAS_CIRCLE:
                    beyond = np.sqrt((u - j) ** 2 + (v - i) ** 2) - share / 2
                    is_dark, clearance = is_dark or beyond < 0, min(clearance, abs(beyond))
    return (_DARK if is_dark else _LIGHT), clearance


@compiled
def _paint(image: Floats, lattice: Floats, squares: Ints, cells: Bools, sizes: tuple[float, float]) -> None:
    for y in range(image.shape[0]):
        i, t = y // _LATTICE_PX, (y % _LATTICE_PX + 0.5) / _LATTICE_PX
        for x in range(image.shape[1]):
            j, s = x // _LATTICE_PX, (x % _LATTICE_PX + 0.5) / _LATTICE_PX
            u, u_x, u_y = _between(lattice, i, j, 0, s, t)
            v, v_x, v_y = _between(lattice, i, j, 1, s, t)
            if not np.isfinite(u + v):
                image[y, x] = _SURROUNDINGS if len(squares) else _DARK
                continue
            shade, clearance = _shade(u, v, squares, cells, sizes)
            if 2 * clearance**2 < u_x * u_x + u_y * u_y + v_x * v_x + v_y * v_y:
                shade = 0.0
                for k in range(_SAMPLES):
                    dx, dy = (k + 0.5) / _SAMPLES - 0.5, (k * _SAMPLE_STRIDE % _SAMPLES + 0.5) / _SAMPLES - 0.5
                    at_u, at_v = u + u_x * dx + u_y * dy, v + v_x * dx + v_y * dy
                    shade += _shade(at_u, at_v, squares, cells, sizes)[0] / _SAMPLES
            image[y, x] = shade


@compiled
def _between(lattice: Floats, i: int, j: int, axis: int, s: float, t: float) -> tuple[float, float, float]:
    """Bilinear interpolation of one coordinate in a cell of the lattice, and its change per pixel along x and y."""
    a, b, c, d = lattice[i, j, axis], lattice[i, j + 1, axis], lattice[i + 1, j, axis], lattice[i + 1, j + 1, axis]
    top, bottom = a + s * (b - a), c + s * (d - c)
    return top + t * (bottom - top), (b - a + t * (d - c - b + a)) / _LATTICE_PX, (bottom - top) / _LATTICE_PX
