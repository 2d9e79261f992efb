import numpy as np
import pytest
from scipy.linalg import block_diag

from solvers.core.covariance import inverse_root, whitener_of
from solvers.core.problem import Linearization
from solvers.core.variances import NoiseModel


@pytest.mark.parametrize("size", [3, 40])
def test_the_root_inverts_its_matrix_and_an_indefinite_one_spoils_no_other(size):
    J = np.random.default_rng(0).normal(size=(3, 2 * size, size))
    J[1, :, -1] = J[1, :, 0]
    information = J.mT @ J
    information[1, -1, -1] *= 1 - 1e-12
    root = inverse_root(information)
    assert (root @ root.mT)[::2] == pytest.approx(np.linalg.inv(information[::2]))
    assert np.isfinite(root[1]).all()


@pytest.mark.parametrize("unknowns", [4, 20])
def test_the_noise_shares_are_those_of_the_textbooks_dense_reml(unknowns):
    random = np.random.default_rng(0)
    roots = random.normal(size=(1, 3, 12, 3, 3))
    shapes, variances = roots @ roots.mT, np.array([[0.5, 2.0]])
    known, used = shapes[:, 0] + np.eye(3), np.arange(12)[None] > 0
    J, residual = random.normal(size=(1, 12, 3, unknowns)), random.normal(size=(1, 12, 3))
    model = NoiseModel(Linearization(residual, J, np.zeros((1, 0))), known, shapes[:, 1:], used)
    shares = model.shares(variances, np.ones(unknowns))

    dense = np.array([block_diag(*each[1:]) for each in shapes[0, 1:]])
    W = whitener_of(block_diag(*known[0, 1:]) + np.tensordot(variances[0], dense, 1))
    X, y = W @ J[0, 1:].reshape(-1, unknowns), residual[0, 1:].ravel()
    P = W.T @ (np.eye(len(X)) - X @ np.linalg.pinv(X)) @ W
    assert shares.seen[0] == pytest.approx([y @ P @ S @ P @ y for S in dense])
    assert shares.expected[0] == pytest.approx([np.trace(P @ S) for S in dense])
