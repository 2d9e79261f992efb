"""What the data determine, and how well."""

import numpy as np

from solvers.arrays import Floats, outer
from solvers.compiled import flat
from solvers.core import kernels
from solvers.core.problem import LEVER_MM, Linearization

# Below this, moving 1 mm (or turning 0.57°) changes the residuals by under 2 µm RMS. A spread of 0.1°
# among the poses gives about as much, so rounded or jittering poses cannot pass for real motion.
_LEAST_GAIN = 2e-3
# Residuals that call for a higher threshold than this are a misfit, not noise.
_MOST_GAIN = 2e-2


def whitener_of(covariance: Floats) -> Floats:
    """The lower triangular W with W @ covariance @ W.T the identity, for small blocks (..., m, m)."""
    kernels.inverse_cholesky_factors(flat(covariance, 2), flat(W := np.zeros(covariance.shape), 2))
    return W


def pseudo_inverse(information: Floats, step_scale: Floats | None = None) -> Floats:
    """The covariance in the directions that have any information, and zero in the others.

    Zero is no statement of certainty: pass the result on only together with `open_directions`.
    """
    scale = 1.0 if step_scale is None else outer(step_scale, step_scale)
    values, vectors = np.linalg.eigh(information * scale)
    informed = values > 1e-13 * values[..., -1:]
    inverse = np.divide(1.0, values, out=np.zeros_like(values), where=informed)
    covariance: Floats = (vectors * inverse[..., None, :]) @ vectors.mT * scale
    return covariance


def open_directions(linearization: Linearization, weight: Floats, step_scale: Floats, asked: slice) -> Floats:
    """Directions of the `asked` parameters that the other free parameters can make up for.

    The residuals must be in mm and not whitened. Judging the geometry alone matters twice: a precise
    sensor cannot make a direction look determined, and the jitter of noisy data, which lifts a zero
    singular value to about σ / LEVER_MM, stays under a threshold that rises with σ.

    Returns (trials, asked, asked): the projector onto the open directions, in units of `step_scale`.
    """
    free = np.arange(linearization.free_count)
    count, order = len(free[asked]), np.concatenate([free[asked], np.delete(free, asked)])
    information, _ = linearization.normal_equations(weight)
    blocks = np.maximum(weight.sum(-1), 1.0)
    scaled = (information * outer(step_scale, step_scale))[:, order[:, None], order] / blocks[:, None, None]
    own, cross, others = scaled[:, :count, :count], scaled[:, :count, count:], scaled[:, count:, count:]
    if len(free) > count:
        own = own - cross @ pseudo_inverse(others) @ cross.mT
    squared_gains, directions = np.linalg.eigh(own)

    sigma_mm = np.sqrt((weight * linearization.squared_lengths()).sum(-1) / linearization.redundancy(blocks))
    threshold = np.clip(3 * sigma_mm / LEVER_MM, _LEAST_GAIN, _MOST_GAIN)
    is_open = squared_gains < threshold[:, None] ** 2
    projector: Floats = (directions * is_open[:, None, :]) @ directions.mT
    return projector
