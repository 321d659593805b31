import numpy as np
import pytest
from systems import STIFF, Case

from calib.solve import Scheme, lanes, stages
from calib.solve.compiler import Processor

X86, MAC = "x86_64-unknown-linux-gnu", "arm64-apple-darwin"


@pytest.mark.parametrize(
    ("processor", "expected"),
    [
        (Processor(X86, "skylake-avx512"), 8),
        (Processor(X86, "haswell"), 4),
        (Processor(X86, "nehalem"), 2),
        (Processor(MAC, "apple-m1"), 2),
        (Processor(X86, "znver4", "+avx,+avx2,+avx512f"), 8),
        (Processor(X86, "znver4", "+avx,+avx2,-avx512f"), 4),  # as a virtual machine may report it
        (Processor(X86, "goldmont", "+sse2,-avx,-avx512f"), 2),
    ],
)
def test_the_lanes_fill_one_register(processor, expected):
    assert processor.lanes == expected


@pytest.mark.parametrize(
    ("scheme", "control"),
    [
        (Scheme("rk4", 0.5), "1"),
        (Scheme("rk4", 0.5), "(1 - step(I - 0.05) / 9)"),
        (Scheme("rodas", tolerance=1e-5), "1"),
    ],
)
def test_neither_the_number_of_lanes_nor_the_other_sets_change_a_digit(scheme, control, monkeypatch):
    rng = np.random.default_rng(0)
    sets, weights = rng.uniform([0.5, 0.1], [1, 0.2], (11, 2)), rng.normal(size=(11, 2, 6))

    def solved(vector, rows):
        monkeypatch.setattr(lanes, "natural_lanes", lambda: vector)
        case = Case(
            np.arange(1, 7) * 5,
            parameters={"b": 1, "g": 0.2},
            initial={"S": 1, "I": 0.001},
            define={"f": f"b * (1 + cos(t) / 3) * {control} * S * I / (S + I)"},
            equations={"S": "-f", "I": "f - g * I"},
        )
        found = [case(scheme, sets[rows]).reshape(len(rows), -1)]
        if case.solver.can_pull_back(scheme):
            found.append(case.adjoint(scheme, sets[rows], weights[rows]))
        return np.hstack(found)

    together = solved(2, np.arange(11))
    assert np.isfinite(together).all()
    np.testing.assert_array_equal(solved(1, [9, 2, 5]), together[[9, 2, 5]])


@pytest.mark.parametrize("method", ["rk4", "tsit5"])
@pytest.mark.parametrize("control", ["1", "(1 - step(t - 12.3) / 3) * (1 - step(I - 0.05) / 9)"])
def test_stages_in_a_loop_give_the_curves_and_gradients_of_an_independent_solver(
    method, control, monkeypatch
):
    monkeypatch.setattr(stages, "MOST_WRITTEN_OUT", 0)
    case = Case(
        np.arange(1, 7) * 5,
        sums=["f"],
        parameters={"b": 0.7, "g": 0.2},
        initial={"S": 1, "I": 0.001},
        define={"f": f"b * (1 + cos(t) / 3) * {control} * S * I / (S + I)"},
        equations={"S": "-f", "I": "f - g * I"},
    )
    scheme, weights = Scheme(method, 0.05), np.random.default_rng(0).normal(size=(1, 3, 6))
    np.testing.assert_allclose(case(scheme), case(None), atol=1e-6)
    moves = 1e-4 * np.eye(2)
    changes = case(None, case.defaults + moves) - case(None, case.defaults - moves)
    gradient = (changes * weights).sum(axis=(1, 2)) / 2e-4
    np.testing.assert_allclose(case.adjoint(scheme, case.defaults, weights)[0], gradient, rtol=1e-3)


def test_only_arm_leaves_a_very_long_step_unoptimised():
    long, pieces = "top:\n" + "add\n" * 30_000, ("top:\n" + "add\n" * 3_000) * 10
    mac, pc = Processor(MAC, "apple-m1"), Processor(X86, "haswell")
    assert [mac.optimises(long), mac.optimises(pieces), pc.optimises(long)] == [False, True, True]


def test_an_unoptimised_kernel_gives_the_right_curve(monkeypatch):
    monkeypatch.setattr(Processor, "optimises", lambda *_: False)
    # No other test has this constant, so no cache holds the kernel.
    case = Case([1, 2], parameters={"r": 0.5}, initial={"y": 1}, equations={"y": "-1.2345 * r * y^2"})
    assert case(STIFF)[0, 0] == pytest.approx(1 / (1 + 1.2345 * 0.5 * np.array([1, 2])), rel=1e-7)
