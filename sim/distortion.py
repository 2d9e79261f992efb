"""A profiler's distortion: how it reports the points of its view, apart from noise, on every occasion."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leg2poly

from sim.profiler import Profiler
from solvers.arrays import Batch, Floats
from solvers.compiled import compiled

# The non-linearity is a polynomial of the place in the view, with powers below this.
ORDERS = 6
_BLOCK = 640  # points that stay in the first cache
# Row n holds the coefficients of the Legendre polynomial of degree n, scaled to an RMS of 1 from -1 to 1.
_LEGENDRE = np.array(
    [np.pad(leg2poly(np.eye(n + 1)[n]), (0, ORDERS - n - 1)) * np.sqrt(2 * n + 1) for n in range(ORDERS)]
)


@dataclass(frozen=True)
class Distortion(Batch):
    """The distortion of each trial's profiler, which error sources change in place. Arrays lead with trials.

    `scale` (2,) multiplies x and z, and x gains `shear` times z, both about the reported origin. `bend_mm`
    (2, ORDERS, ORDERS) moves x and z: each entry is the RMS of a product of Legendre modes, across and along the view.
    """

    scale: Floats
    shear: Floats
    bend_mm: Floats

    @classmethod
    def none(cls, trials: int) -> "Distortion":
        return cls(np.ones((trials, 2)), np.zeros(trials), np.zeros((trials, 2, ORDERS, ORDERS)))

    def report(self, profiler: Profiler, x_mm: Floats, z_mm: Floats) -> None:
        """Turn contiguous x and z (trials, ...), given from the middle of the view, into the reported ones in place."""
        x_mm, z_mm = x_mm.reshape(len(x_mm), -1), z_mm.reshape(len(z_mm), -1)
        if self.bend_mm.any():
            view_mm = profiler.half_width_mm(0.0), float(profiler.emitter_mm[2]), profiler.range_mm / 2
            _bend(x_mm, z_mm, _LEGENDRE.T @ self.bend_mm @ _LEGENDRE, *view_mm)
        _stretch(x_mm, z_mm, self.scale, self.shear, *profiler.origin_mm)


@compiled
def _polynomial(coefficients: Floats, u: Floats, v: Floats, inner: Floats, total: Floats) -> None:
    """Fill `total` by Horner's scheme, for the terms whose total degree is below ORDERS. `inner` is scratch."""
    total[:] = 0.0
    for i in range(ORDERS - 1, -1, -1):
        inner[:] = coefficients[i, ORDERS - 1 - i]
        for j in range(ORDERS - 2 - i, -1, -1):
            coefficient = coefficients[i, j]
            for point in range(len(v)):
                inner[point] = inner[point] * v[point] + coefficient
        for point in range(len(u)):
            total[point] = total[point] * u[point] + inner[point]


@compiled
def _bend(x: Floats, z: Floats, coefficients: Floats, half_width: float, emitter_z: float, half_range: float) -> None:
    """Gather the points that have a return, a block at a time, so that the loops over them are vectorised."""
    work, places = np.empty((4, _BLOCK)), np.empty(_BLOCK, np.uint64)
    for trial in range(len(x)):
        for first in range(0, x.shape[1], _BLOCK):
            x_row, z_row, count = x[trial, first : first + _BLOCK], z[trial, first : first + _BLOCK], 0
            for i in range(len(z_row)):
                if not np.isnan(z_row[i]):
                    places[count], work[0, count], work[1, count] = i, x_row[i], z_row[i]
                    count += 1
            u, v, inner, shift = work[0, :count], work[1, :count], work[2, :count], work[3, :count]
            for i in range(count):
                across = u[i] / (half_width * (1 - v[i] / emitter_z))
                # A polynomial runs away beyond the view, where exact features may lie.
                u[i], v[i] = min(max(across, -1.0), 1.0), min(max(v[i] / half_range, -1.0), 1.0)
            for axis, row in enumerate((x_row, z_row)):
                _polynomial(coefficients[trial, axis], u, v, inner, shift)
                for i in range(count):
                    row[places[i]] += shift[i]


@compiled
def _stretch(x: Floats, z: Floats, scale: Floats, shear: Floats, origin_x: float, origin_z: float) -> None:
    for trial in range(len(x)):
        x_row, z_row, x_scale, z_scale, slant = x[trial], z[trial], scale[trial, 0], scale[trial, 1], shear[trial]
        for i in range(len(x_row)):
            height = z_row[i] - origin_z
            x_row[i] = (x_row[i] - origin_x) * x_scale + slant * (-origin_z if np.isnan(height) else height)
            z_row[i] = height * z_scale
