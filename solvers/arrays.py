"""Array types, batches of trials, and small vectorised helpers that broadcast over leading axes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.integer[Any]]


@dataclass(frozen=True)
class Batch:
    """A dataclass that is indexed by trial. Arrays and nested batches have a row for each; other fields are shared."""

    def _rows(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray | Batch)}

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        return replace(self, **{name: value[rows] for name, value in self._rows().items()})

    def __setitem__(self, rows: Ints | Bools | slice, other: Self) -> None:
        for name, value in self._rows().items():
            value[rows] = getattr(other, name)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate the trials of all parts, in order."""
        columns = {name: [getattr(part, name) for part in parts] for name in parts[0]._rows()}
        joined: dict[str, Any] = {
            name: values[0].join(values) if isinstance(values[0], Batch) else np.concatenate(values)
            for name, values in columns.items()
        }
        return replace(parts[0], **joined)

    def copy(self) -> Self:
        """A batch with copies of the arrays."""
        return replace(self, **{name: value.copy() for name, value in self._rows().items()})


def chosen(rows: Ints, trials: int) -> Ints | slice:
    """An index for sorted, distinct `rows`: a slice, which copies nothing, if they are all the trials."""
    return slice(None) if len(rows) == trials else rows


def per_trial(shared: NDArray[Any], trials: int) -> NDArray[Any]:
    """A read-only view that repeats `shared` along a new leading axis."""
    return np.broadcast_to(shared, (trials, *shared.shape))


def once(rows: NDArray[Any]) -> NDArray[Any]:
    """The first trial alone if all trials are equal, as in a plan; it still broadcasts against the others."""
    return rows[:1] if (rows == rows[:1]).all() else rows


def matvec(matrix: Floats, vector: Floats) -> Floats:
    """The matrix-vector product of (..., m, n) and (..., n)."""
    if matrix.ndim == vector.ndim + 1 == 4 and matrix.shape[1] == 1:  # einsum is slow to broadcast
        return vector @ matrix[:, 0].mT
    product: Floats = np.einsum("...ij,...j->...i", matrix, vector)
    return product


def each_times(blocks: Floats, matrix: Floats) -> Floats:
    """The product of blocks (trials, poses, m, k) and a matrix (trials, k, n), in one multiplication a trial."""
    _, poses, rows, columns = blocks.shape
    product = blocks.reshape(len(blocks), poses * rows, columns) @ matrix
    return product.reshape(len(product), poses, rows, matrix.shape[-1])


def outer(a: Floats, b: Floats) -> Floats:
    """The outer product (..., m, n) of (..., m) and (..., n)."""
    return a[..., :, None] * b[..., None, :]


def dot(a: Floats, b: Floats) -> Floats:
    """The dot product along the last axis."""
    product: Floats = np.einsum("...i,...i->...", a, b)
    return product


def norm(vector: Floats) -> Floats:
    """The Euclidean length along the last axis."""
    return np.sqrt(dot(vector, vector))


def root_mean_square(values: Floats, axis: int = -1) -> Floats:
    """The RMS along the axis."""
    rms: Floats = np.sqrt((values**2).mean(axis))
    return rms


def is_whole(values: Floats, axis: int | tuple[int, ...] = -1) -> Bools:
    """Whether there is no NaN or infinity along the axis."""
    return np.asarray(np.isfinite(values).all(axis))


def unit(vector: Floats) -> Floats:
    """The direction of each vector; a zero vector stays zero."""
    return vector / np.maximum(norm(vector), 1e-150)[..., None]


def as_shares(weights: Floats | Bools) -> Floats:
    """The weights normalised to a sum of one along the last axis, unless all are zero."""
    shares: Floats = weights / np.maximum(weights.sum(-1, keepdims=True), 1e-100)
    return shares


def median_where(values: Floats, mask: Bools) -> Floats:
    """Upper median along the last axis of the entries under `mask`; 0 where there are none."""
    count = mask.sum(-1, keepdims=True)
    ordered = np.sort(np.where(mask, values, np.inf), axis=-1)
    return np.where(count > 0, np.take_along_axis(ordered, count // 2, axis=-1), 0.0)[..., 0]
