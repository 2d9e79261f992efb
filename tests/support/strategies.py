import numpy as np
from hypothesis import strategies as st

from solvers.geometry.transforms import rotation_matrix, transform, unit

seeds = st.integers(0, 2**31)
_axes = st.one_of(
    st.sampled_from(list(np.eye(3))), seeds.map(lambda seed: unit(np.random.default_rng(seed).normal(size=3)))
)
_angles = st.one_of(st.sampled_from([0, 1e-9, np.pi / 2, np.pi - 1e-9, np.pi]), st.floats(-np.pi, np.pi))
rotations = st.builds(lambda axis, angle: rotation_matrix(axis * angle), _axes, _angles)


def transforms(size_mm=500):
    return st.builds(transform, rotations, st.tuples(*[st.integers(-size_mm, size_mm)] * 3))
