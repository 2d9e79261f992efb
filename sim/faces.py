"""The printed faces that cameras look at. Each lies near z = 0 of its frame, and is seen from -z."""

from dataclasses import dataclass

import numpy as np

from sim.warp import warp_height
from solvers.arrays import Batch, Floats, Ints
from solvers.cameras.board import BORDER, Board


@dataclass(frozen=True)
class TrueBoard(Batch):
    """A board as it was printed, which error sources change in place. `columns_mm` and `rows_mm` (trials, lines) are
    the positions of its grid's lines, from the outer edge of the border on. `warp_mm` is as in sim.warp."""

    board: Board
    columns_mm: Floats
    rows_mm: Floats
    warp_mm: Floats

    @classmethod
    def nominal(cls, board: Board, warp_mm: Floats) -> "TrueBoard":
        columns, rows = (np.tile(_lines(count) * board.square_mm, (len(warp_mm), 1)) for count in board.squares)
        return cls(board, columns, rows, warp_mm)

    def height_mm(self, xy_mm: Floats) -> Floats:
        """The warped surface's z at the points `xy_mm` (trials, ..., 2)."""
        u, v = np.moveaxis(np.clip((xy_mm - self.board.centre_mm[:2]) / self.board.half_size_mm, -1, 1), -1, 0)
        return warp_height(u, v, self.warp_mm.T.reshape(*self.warp_mm.T.shape, *[1] * (u.ndim - 1)))

    def corners_mm(self, labels: Ints) -> Floats:
        """The true positions (trials, poses, k, 3) of the corners with these columns and rows (trials, poses, k, 2)."""
        trial, lines = np.arange(len(labels))[:, None, None], self.board.places(labels) + 2
        xy_mm = np.stack([self.columns_mm[trial, lines[..., 0]], self.rows_mm[trial, lines[..., 1]]], axis=-1)
        return np.concatenate([xy_mm, self.height_mm(xy_mm)[..., None]], axis=-1)

    def in_squares(self, xy_mm: Floats) -> Floats:
        """Points (..., 2) of the first trial's board counted in squares; the square (0, 0) runs from 0 to 1."""
        places = []
        for axis, lines_mm in enumerate((self.columns_mm[0], self.rows_mm[0])):
            nominal = _lines(self.board.squares[axis]) * self.board.square_mm
            places.append(xy_mm[..., axis] - np.interp(xy_mm[..., axis], lines_mm, lines_mm - nominal))
        in_squares: Floats = np.stack(places, axis=-1) / self.board.square_mm + 1
        return in_squares


def _lines(squares: int) -> Floats:
    return np.array([-1 - BORDER, *range(-1, squares), squares - 1 + BORDER], dtype=float)


@dataclass(frozen=True)
class Disc:
    """A bright round marker at the origin, on a dark tool."""

    radius_mm: float
