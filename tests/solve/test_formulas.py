import numpy as np
import pytest
from scipy import special

from calib.methods.transport import Transport
from calib.models.expr import symbol
from calib.solve.formulas import Formulas, Untraceable, traced

X = symbol("x")


@pytest.mark.parametrize(
    "function",
    [
        special.gammaln,
        lambda x: special.betaln(x, 2.5),
        lambda x: special.expit(x - 20),
        lambda x: special.log_expit(-x),
        lambda x: np.where(x > 1, np.log1p(x), np.square(x)),
    ],
)
def test_a_compiled_function_gives_what_numpy_and_scipy_give(function):
    x = np.geomspace(1e-3, 500, 23)
    found = Formulas([X], [traced(function, X)])(x[None])[0]
    np.testing.assert_allclose(found, function(x), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("function", [special.ndtr, np.sort, lambda x: 1 if x > 0 else 2, lambda x: x[0]])
def test_what_cannot_be_compiled_is_refused(function):
    with pytest.raises(Untraceable):
        traced(function, X)


def test_compiled_shears_undo_numpys_and_carry_a_gradient_back():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 3))
    x[:, 1] = x[:, 0] ** 2 + x[:, 1] / 10
    x[:, 2] = x[:, 0] * x[:, 1] + x[:, 2] / 10
    transport = Transport.learn(x, rng.normal(size=x.shape), np.zeros(len(x)), np.eye(3), bend=True)
    assert len(transport.weights) > 1
    z, weights = transport.to_normal(x[:5]), rng.normal(size=(5, 3))
    back, factors = transport.from_normal(z)
    np.testing.assert_allclose(back, x[:5], atol=1e-9)
    changes = [transport.from_normal(z + h)[0] - transport.from_normal(z - h)[0] for h in 1e-6 * np.eye(3)]
    expected = (np.array(changes) * weights).sum(axis=2).T / 2e-6
    np.testing.assert_allclose(transport.pull_back(weights, factors), expected, rtol=1e-5, atol=1e-7)


def test_log1p_keeps_its_digits_near_zero_and_its_values_at_the_ends():
    sizes = np.geomspace(1e-300, 1e300, 601)
    x = np.r_[sizes, -sizes, np.linspace(-1, 3, 401), np.inf, -np.inf, np.nan]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(Formulas([X], [traced(np.log1p, X)])(x[None])[0], np.log1p(x), rtol=1e-15)
