"""A few of the models of benchmarks/correctness.py."""

import pytest
from random_models import judge


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=() if seed == 1 else pytest.mark.slow) for seed in range(16)]
)
def test_a_random_model_has_scipys_curves_gradient_and_r0(seed):
    verdict = judge(seed)
    assert (verdict.curves, verdict.gradient) == ("right", "right"), verdict.detail
    assert verdict.r0 in ("right", None)
