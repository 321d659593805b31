import numpy as np
import pytest

from calib.solve.roots import inverse_roots


@pytest.mark.parametrize("size", [1, 5, 8, 33, 100, 130])
def test_the_roots_are_the_inverses_of_numpys_cholesky_factors(size):
    rng = np.random.default_rng(size)
    slopes = rng.normal(size=(3, size, size // 2 + 1)) * 10.0 ** rng.uniform(-3, 3, (3, size, 1))
    matrices, extra = slopes @ slopes.swapaxes(1, 2), rng.uniform(0.1, 10, (3, 2, size))
    factors = np.linalg.cholesky(matrices[:, None] + extra[..., None] * np.eye(size))
    found = inverse_roots(matrices, extra)
    np.testing.assert_allclose(found @ factors, np.broadcast_to(np.eye(size), found.shape), atol=1e-6)


@pytest.mark.parametrize("size", [4, 130])
def test_a_matrix_that_is_not_positive_definite_spoils_only_its_own_root(size):
    extra = np.ones((1, 3, size))
    extra[0, 1, 2] = -5
    found = inverse_roots(np.eye(size)[None] * 3, extra)[0]
    assert np.isnan(found[1]).any()
    np.testing.assert_array_equal(found[[0, 2]], [np.eye(size) / 2] * 2)
