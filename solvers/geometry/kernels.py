"""The arithmetic of `transforms` that fits repeat most, for flat batches. The tests hold it to SciPy's, which is
twenty times slower. Each writes into its last argument."""

import numpy as np

from solvers.arrays import Floats
from solvers.compiled import compiled


@compiled
def exponentials(vectors: Floats, R: Floats) -> None:
    """Rodrigues's formula, in half angles so that small turns keep their digits."""
    for n in range(len(R)):
        x, y, z = vectors[n, 0], vectors[n, 1], vectors[n, 2]
        angle = np.sqrt(x * x + y * y + z * z)
        scale, w = (np.sin(angle / 2) / angle if angle > 1e-100 else 0.5), np.cos(angle / 2)
        x, y, z = scale * x, scale * y, scale * z
        R[n, 0, 0], R[n, 0, 1], R[n, 0, 2] = 1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)
        R[n, 1, 0], R[n, 1, 1], R[n, 1, 2] = 2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)
        R[n, 2, 0], R[n, 2, 1], R[n, 2, 2] = 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)


@compiled
def logarithms(R: Floats, vectors: Floats) -> None:
    """Through a quaternion, taken from its largest component (Shepperd, 1978)."""
    for n in range(len(R)):
        trace, i = R[n, 0, 0] + R[n, 1, 1] + R[n, 2, 2], int(R[n, 1, 1] > R[n, 0, 0])
        i = 2 if R[n, 2, 2] > R[n, i, i] else i
        j, k = (i + 1) % 3, (i + 2) % 3
        if trace > R[n, i, i]:
            a, b, c, w = R[n, k, j] - R[n, j, k], R[n, i, k] - R[n, k, i], R[n, j, i] - R[n, i, j], 1 + trace
        else:
            a, b, c = 1 - trace + 2 * R[n, i, i], R[n, j, i] + R[n, i, j], R[n, k, i] + R[n, i, k]
            w = R[n, k, j] - R[n, j, k]
        length = np.sqrt(a * a + b * b + c * c) + 1e-100
        scale = 2 * np.arctan2(length, abs(w)) / (-length if w < 0 else length)
        vectors[n, i], vectors[n, j], vectors[n, k] = scale * a, scale * b, scale * c


@compiled
def inverses(T: Floats, inverse: Floats) -> None:
    for n in range(len(T)):
        for i in range(3):
            x, y, z = T[n, 0, i], T[n, 1, i], T[n, 2, i]
            inverse[n, i, 0], inverse[n, i, 1], inverse[n, i, 2], inverse[n, 3, i] = x, y, z, 0.0
            inverse[n, i, 3] = -(x * T[n, 0, 3] + y * T[n, 1, 3] + z * T[n, 2, 3])
        inverse[n, 3, 3] = 1.0


@compiled
def adjoints(T: Floats, A: Floats) -> None:
    for n in range(len(T)):
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            for column in range(3):
                A[n, i, column] = A[n, i + 3, column + 3] = T[n, i, column]
                A[n, i, column + 3] = T[n, j, 3] * T[n, k, column] - T[n, k, 3] * T[n, j, column]
                A[n, i + 3, column] = 0.0
