"""The interface of a least-squares problem, its linearization and its normal equations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from solvers.arrays import Batch, Floats, Ints, dot, matvec
from solvers.compiled import compiled, flat, unrolled

State = TypeVar("State", bound=Batch)

# A turn of one radian counts as much as a shift of this length wherever the two must be compared.
LEVER_MM = 100.0
POSE_STEP_SCALE = np.array([1.0, 1.0, 1.0, 1 / LEVER_MM, 1 / LEVER_MM, 1 / LEVER_MM])
_IN_CACHE = 60_000  # numbers


@compiled
def _whitened_rows(
    W: Floats, weight: Floats, jacobian: Floats, residual: Floats, rows: Floats, axes: tuple[int, ...]
) -> None:
    """Fill `rows` with each block's whitened, weighted Jacobian, and its residual as a last column."""
    size, count = len(axes), jacobian.shape[2]
    for n in range(len(W)):
        root = np.sqrt(weight[n])
        for i in range(size):
            for column in range(count):
                entry = 0.0
                for k in range(size):
                    entry += W[n, i, k] * jacobian[n, k, column]
                rows[n * size + i, column] = root * entry
            entry = 0.0
            for k in range(size):
                entry += W[n, i, k] * residual[n, k]
            rows[n * size + i, count] = root * entry


@dataclass(frozen=True)
class Linearization(Batch):
    """Residual blocks (trials, blocks, m) and their Jacobian (trials, blocks, m, parameters).

    The last q parameters have priors. They are measured in their prior's standard deviations, and
    `prior` (trials, q) is their present distance from its mean. `idle` of the others have no effect at all, as
    the orientation of a point has none. The first `held` have a Jacobian, but are not fitted.
    """

    residual: Floats
    jacobian: Floats
    prior: Floats
    idle: int = 0
    held: int = 0

    @property
    def free_count(self) -> int:
        return int(self.jacobian.shape[-1] - self.prior.shape[-1])

    def redundancy(self, blocks: Floats | Ints) -> Floats:
        """How many more residuals that many blocks hold than there are free unknowns; at least 1."""
        unknowns = self.free_count - self.idle - self.held
        count: Floats = np.maximum(blocks * self.residual.shape[-1] - unknowns, 1.0)
        return count

    def stacked_jacobian(self) -> Floats:
        trials, blocks, size, parameters = self.jacobian.shape
        return self.jacobian.reshape(trials, blocks * size, parameters)

    def normal_equations(self, weight: Floats, whitener: Floats | None = None) -> tuple[Floats, Floats]:
        """The information matrix and half the cost's gradient, with blocks whitened and weighted (trials, blocks)."""
        trials, blocks, size, count = self.jacobian.shape
        whitener = np.broadcast_to(np.eye(size) if whitener is None else whitener, (trials, blocks, size, size))
        weight = np.broadcast_to(weight, (trials, blocks))  # a kernel checks no shapes
        sums = np.empty((trials, count + 1, count + 1))
        step = max(_IN_CACHE // (blocks * size * count), 1)
        white = np.empty((min(step, trials), blocks * size, count + 1))
        for rows in (slice(start, start + step) for start in range(0, trials, step)):
            own = white[: len(sums[rows])]
            scaling = flat(whitener[rows], 2), flat(weight[rows], 0)
            plain = flat(self.jacobian[rows], 2), flat(self.residual[rows], 1)
            _whitened_rows(*scaling, *plain, flat(own, 1), unrolled(size))
            np.matmul(own.mT, own, out=sums[rows])
        sums[:, : self.held] = sums[:, :, : self.held] = 0.0
        information, gradient = sums[:, :-1, :-1], sums[:, -1, :-1]
        with_prior = np.arange(self.free_count, count)
        information[:, with_prior, with_prior] += 1.0
        gradient[:, with_prior] += self.prior
        return information, gradient

    def squared_lengths(self, whitener: Floats | None = None) -> Floats:
        residual = self.residual if whitener is None else matvec(whitener, self.residual)
        return dot(residual, residual)


@dataclass(frozen=True)
class Problem(Batch, ABC, Generic[State]):
    """A least-squares problem on a manifold, with the same structure for every trial."""

    @property
    @abstractmethod
    def step_scale(self) -> Floats:
        """Steps (parameters,) of about equal effect, such as 1 mm and 1 / LEVER_MM radians."""

    @abstractmethod
    def linearize(self, state: State) -> Linearization:
        """Residuals, and their derivatives with respect to the step of `retract`."""

    @abstractmethod
    def retract(self, state: State, step: Floats) -> State:
        """The state moved by step (trials, parameters), staying on its manifold."""
