"""Where the sensor and the target really are, against the drawing that the poses were planned on."""

from dataclasses import dataclass

import numpy as np

from sim.errors.registry import error_source
from sim.randomness import Draws
from solvers.arrays import Batch, Floats


@dataclass(frozen=True)
class Departures(Batch):
    """`mounting` and `target` (trials, 6) are nudges of the drawing's poses. `size_mm` is (trials,).

    Error sources change the arrays in place.
    """

    mounting: Floats
    target: Floats
    size_mm: Floats

    @classmethod
    def none(cls, trials: int) -> "Departures":
        return cls(np.zeros((trials, 6)), np.zeros((trials, 6)), np.zeros(trials))


@error_source("placement", default=0.5)
def mounting_mm(cell: Departures, size: float, draws: Draws) -> None:
    """The sensor's place on the flange against its drawing, along each axis."""
    cell.mounting[:, :3] += size * draws.normal(3)


@error_source("placement", default=0.3, most=30)
def mounting_deg(cell: Departures, size: float, draws: Draws) -> None:
    """The sensor's attitude on the flange against its drawing, about each axis."""
    cell.mounting[:, 3:] += np.radians(size) * draws.normal(3)


@error_source("placement", default=1.0)
def target_position_mm(cell: Departures, size: float, draws: Draws) -> None:
    """The target's place against the plan, along each axis."""
    cell.target[:, :3] += size * draws.normal(3)


@error_source("placement", default=0.005, most=2)
def target_size_mm(cell: Departures, size: float, draws: Draws) -> None:
    """The sphere's radius against its certificate."""
    cell.size_mm[:] += size * draws.normal(1)[:, 0]
