"""Losses on the squared whitened length of a residual block."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Batch, Floats


@dataclass(frozen=True)
class Loss(Batch):
    """Plain squares."""

    def cost(self, squared: Floats) -> Floats:
        """(trials, blocks) to (trials, blocks)."""
        return squared

    def weight(self, squared: Floats) -> Floats:
        """The derivative of `cost`."""
        return np.ones_like(squared)


@dataclass(frozen=True)
class Cauchy(Loss):
    """Never quite lets go of a block, so it suits a rough start. `knee` (trials, 1) is a squared length."""

    knee: Floats

    def cost(self, squared: Floats) -> Floats:
        return self.knee * np.log1p(squared / self.knee)

    def weight(self, squared: Floats) -> Floats:
        return 1 / (1 + squared / self.knee)


@dataclass(frozen=True)
class Tapered(Loss):
    """Plain squares up to `knee` (trials, blocks or 1), so clean data lose nothing; no weight from twice that."""

    knee: Floats

    def cost(self, squared: Floats) -> Floats:
        capped = np.minimum(squared, 2 * self.knee)
        cost: Floats = capped - np.maximum(capped - self.knee, 0) ** 2 / (2 * self.knee)
        return cost

    def weight(self, squared: Floats) -> Floats:
        return np.clip(2 - squared / self.knee, 0, 1)
