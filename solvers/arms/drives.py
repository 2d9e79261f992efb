"""The joints that a controller drives, and those that follow them, as in a palletiser's parallelogram."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Drives:
    """The n joints of a chain as functions of d driven ones: joints = ratios @ driven + offsets.

    `ratios` is (n, d), with one entry in each row. `slots` (d,) gives the place in the chain of each driven joint, or
    of its first follower if it is off the chain. `prismatic` and `names` are those of the driven joints.
    """

    ratios: Floats
    offsets: Floats
    slots: Ints
    prismatic: Bools
    names: tuple[str, ...]

    @classmethod
    def direct(cls, prismatic: Bools) -> Self:
        """Of an arm whose every joint is driven."""
        n = len(prismatic)
        return cls(np.eye(n), np.zeros(n), np.arange(n), prismatic, tuple(f"joint{i + 1}" for i in range(n)))

    @property
    def count(self) -> int:
        return len(self.slots)

    @property
    def file_scale(self) -> Floats:
        """As Robot.file_scale, for the driven joints."""
        return np.where(self.prismatic, 1.0, 180 / np.pi)

    def joints(self, driven: Floats) -> Floats:
        """(..., n) from (..., d)."""
        return driven @ self.ratios.T + self.offsets

    def driven(self, joints: Floats) -> Floats:
        """(..., d) from (..., n)."""
        driven: Floats = (joints - self.offsets)[..., self.slots] / self.ratios[self.slots].diagonal()
        return driven
