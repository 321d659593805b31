"""The released fit files and model files, of which users have copies, still mean the same."""

import pytest
from released import surface

import calib

FITS, MODELS = surface.expected("fits"), surface.expected("models")
DATA_NOT_SHIPPED = {
    "goiania-weekly": "goiania-2000-2007.csv",
    "manaus": "manaus-malaria.csv",
    "rio-grande-do-sul": "rio-grande-do-sul-2024.csv",
    "vitoria-da-conquista": "vitoria-da-conquista-2023.csv",
}
SOLVER_ERROR = 1e-4  # well above what a change of step does to a curve


def assert_same_bounds(now, released):
    assert list(now) == list(released)  # the order is that of the columns of Result.draws
    for name, bounds in released.items():
        assert now[name] == pytest.approx(bounds), name


def assert_same_values(now, released, rel):
    assert {name: now.get(name) for name in released} == pytest.approx(released, rel=rel, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS["free"])
def test_a_fit_file_frees_the_same_parameters_within_the_same_bounds(here, name):
    assert_same_bounds(surface.free_in_fit_file(name), FITS["free"][name])


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS["simulated"])
def test_a_study_without_counts_runs_the_same(here, name):
    assert_same_values(surface.first_days_of(f"fits/{name}.toml"), FITS["simulated"][name], SOLVER_ERROR)


@pytest.mark.parametrize("name", DATA_NOT_SHIPPED)
def test_a_fit_file_without_its_data_asks_for_them(here, name):
    with pytest.raises(calib.InputError, match=DATA_NOT_SHIPPED[name]):
        calib.fit(f"fits/{name}.toml")


def test_every_released_fit_still_ships():
    shipped = surface.named("files.shipped")("fits")
    assert set(surface.contents(surface.HERE / "shipped" / "fits")) <= set(surface.contents(shipped))


@pytest.mark.parametrize("name", MODELS)
def test_a_model_file_has_the_same_values(here, name):
    assert_same_values(surface.defaults_of(f"models/{name}.toml"), MODELS[name]["defaults"], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_model_file_has_the_same_limits_and_curves(here, name):
    path, released = f"models/{name}.toml", MODELS[name]
    assert_same_bounds(surface.limits_of(path, released["defaults"]), released["limits"])
    assert_same_values(surface.first_days_of(surface.problem_of(path)), released["first_days"], SOLVER_ERROR)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_built_in_model_keeps_its_name_and_its_parameters(name):
    assert set(MODELS[name]["defaults"]) <= set(surface.defaults_of(name))
