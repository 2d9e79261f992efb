"""What a least-squares problem must provide, and its normal equations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from solvers.arrays import Batch, Floats, Ints, dot, matvec

State = TypeVar("State", bound=Batch)

# A turn of one radian counts as much as a shift of this length wherever the two must be compared.
LEVER_MM = 100.0
POSE_STEP_SCALE = np.array([1.0, 1.0, 1.0, 1 / LEVER_MM, 1 / LEVER_MM, 1 / LEVER_MM])


@dataclass(frozen=True)
class Linearization(Batch):
    """Residual blocks (trials, blocks, m) and their Jacobian (trials, blocks, m, parameters).

    The last q parameters have priors. They are measured in their prior's standard deviations, and
    `prior` (trials, q) is their present distance from its mean. `idle` of the others have no effect at all, as
    the attitude of a point has none.
    """

    residual: Floats
    jacobian: Floats
    prior: Floats
    idle: int = 0

    @property
    def free_count(self) -> int:
        return int(self.jacobian.shape[-1] - self.prior.shape[-1])

    def redundancy(self, blocks: Floats | Ints) -> Floats:
        """How many more residuals that many blocks hold than there are free unknowns; at least 1."""
        count: Floats = np.maximum(blocks * self.residual.shape[-1] - self.free_count + self.idle, 1.0)
        return count

    def whitened(self, whitener: Floats) -> "Linearization":
        return Linearization(matvec(whitener, self.residual), whitener @ self.jacobian, self.prior, self.idle)

    def stacked_jacobian(self) -> Floats:
        trials, blocks, size, parameters = self.jacobian.shape
        return self.jacobian.reshape(trials, blocks * size, parameters)

    def normal_equations(self, weight: Floats) -> tuple[Floats, Floats]:
        """The information matrix and half the cost's gradient, with blocks weighted (trials, blocks)."""
        J = self.stacked_jacobian()
        Jt_weighted = J.mT * np.repeat(weight, self.residual.shape[-1], axis=-1)[:, None, :]
        information = Jt_weighted @ J
        gradient = matvec(Jt_weighted, self.residual.reshape(J.shape[:2]))
        with_prior = np.arange(self.free_count, J.shape[-1])
        information[:, with_prior, with_prior] += 1.0
        gradient[:, with_prior] += self.prior
        return information, gradient

    def squared_lengths(self) -> Floats:
        return dot(self.residual, self.residual)


@dataclass(frozen=True)
class Problem(Batch, ABC, Generic[State]):
    """The same problem for many trials."""

    @property
    @abstractmethod
    def step_scale(self) -> Floats:
        """(parameters,): steps of about equal effect, such as 1 mm and 1 / LEVER_MM radians."""

    @abstractmethod
    def linearize(self, state: State) -> Linearization:
        """Residuals, and their derivatives with respect to the step of `retract`."""

    @abstractmethod
    def retract(self, state: State, step: Floats) -> State:
        """The state moved by step (trials, parameters), staying on its manifold."""
