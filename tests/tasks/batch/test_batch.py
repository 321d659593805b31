import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from calib import Model, __version__
from calib.errors import InputError
from calib.inference.fitfile import FitFile
from calib.inference.settings import Settings
from calib.methods.target import silent
from calib.tasks.batch import batch
from calib.tasks.batch.cluster import fit_place, outcomes
from calib.tasks.batch.places import Places

distributed = pytest.importorskip("distributed")

FIT = """
model.use = "sir"
data.cases.file = "towns.csv"
observe.cases = { sum = "infections", noise = "poisson" }
parameters = { gamma = 0.25, I0 = 10, beta = { min = 0.1, max = 3 } }
fit.search = { screen = 50, starts = 4, rounds = 0 }
"""
LOOPBACK = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
ODD = "=../<b>Vila</b>"
TOWNS = {
    "Água Fria": (0.5, 2e4),
    "Beira": (0.6, 5e3),
    "Con": (0.7, 1e5),
    "Dunas": (0.8, 4e4),
    ODD: (0.9, 1e4),
}


def write_towns(folder, outbreak):
    tables = [
        pd.DataFrame(
            {"place": name, "time": np.arange(60) + 1, "cases": outbreak(1, *truth), "population": truth[1]}
        )
        for name, truth in TOWNS.items()
    ]
    broken = tables[0].assign(place="Erro", population=np.nan)
    pd.concat([*tables, broken]).to_csv(folder / "towns.csv", index=False)
    (folder / "towns.toml").write_text(FIT)
    return folder / "towns.toml"


@pytest.fixture(scope="module")
def local(tmp_path_factory, outbreak):
    folder = tmp_path_factory.mktemp("local")
    return folder, batch(write_towns(folder, outbreak), "all", out=folder / "out", workers=1)


def places(source, *changes, population=True):
    return Places(FitFile.read(source, changes), Settings(), population, silent)


def test_each_place_is_fitted_with_its_own_population_and_a_failure_is_a_row(local):
    folder, made = local
    table = made.table().set_index("place")
    for name, (beta, _) in TOWNS.items():
        assert table.loc[name, "beta"] == pytest.approx(beta, rel=0.01)
    assert list(table["status"]) == ["converged"] * 5 + ["failed"]
    assert "no population for Erro" in table.loc["Erro", "error"]
    assert table["r2"][:5].is_monotonic_decreasing
    assert not made.converged

    page, summary = (
        (folder / "out" / name).read_text(encoding="utf-8") for name in ("index.html", "summary.csv")
    )
    assert summary.startswith("place,status,r2,")
    assert f"\n'{ODD}," in summary
    assert "<b>" not in page
    for name in table["folder"].dropna():
        assert name != "con"
        assert f'href="./{name}/report.html"' in page
        assert (folder / "out" / name / "report.html").resolve().parents[1] == (folder / "out").resolve()
        assert (folder / "out" / name / "report.html").is_file()


def test_a_places_page_says_how_to_get_the_figures_that_it_leaves_out(local, cli, tmp_path):
    folder, made = local
    place = shutil.copytree(folder / "out" / made.table()["folder"][0], tmp_path / "place")
    short = (place / "report.html").read_text(encoding="utf-8")
    assert "calib report ." in short
    assert "Hidden states" not in short

    assert cli("report", place).returncode == 0
    whole = (place / "report.html").read_text(encoding="utf-8")
    assert "calib report ." not in whole
    assert "Hidden states" in whole
    assert whole.count("<img") >= short.count("<img") + 5 > 5


def test_a_place_has_enough_draws_to_check_its_priors(client, tmp_path):
    batch("goias", "Ceres", out=tmp_path, scheduler=client)
    assert json.loads((tmp_path / "ceres" / "result.json").read_bytes())["sensitivity"]["reliable"]


def test_a_rerun_does_only_what_is_missing_or_changed(local, client, tmp_path):
    shutil.copytree(local[0], tmp_path, dirs_exist_ok=True)
    out = tmp_path / "out"
    (out / "beira/report.html").unlink()
    table = pd.read_csv(tmp_path / "towns.csv")
    table.loc[(table["place"] == "Dunas") & (table["time"] == 9), "cases"] += 1
    table.to_csv(tmp_path / "towns.csv", index=False)
    before = {path: path.stat().st_mtime_ns for path in out.glob("*/result.json")}
    again = batch(tmp_path / "towns.toml", pd.Series(["beira,dunas", "agua fria"]), out=out, scheduler=client)
    assert {path.parent.name for path in before if path.stat().st_mtime_ns != before[path]} == {
        "beira",
        "dunas",
    }
    assert (again.kept, len(again.rows), again.converged) == (3, 5, True)


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_when_a_worker_is_killed(local, tmp_path):
    folder, expected = local
    with ExitStack() as stack:
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **LOOPBACK))
        workers = []
        for name in ("a", "b"):
            (home := tmp_path / name).mkdir()
            command = [
                sys.executable,
                "-m",
                "dask",
                "worker",
                cluster.scheduler_address,
                "--host",
                "127.0.0.1",
            ]
            command += [
                "--nthreads",
                "1",
                "--no-nanny",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            environment = os.environ | {"CALIB_CACHE": str(home)}
            workers.append(
                subprocess.Popen(
                    [*command, "--name", name], cwd=home, env=environment, stderr=subprocess.DEVNULL
                )
            )
            stack.callback(workers[-1].wait)
            stack.callback(workers[-1].kill)
        cluster.wait_for_workers(2, timeout=120)
        lost, kernels = [], []

        def kill_a_busy_worker(what, done):
            if done > 0 and not lost:
                busy = max(
                    list(cluster.scheduler.workers.values()), key=lambda worker: len(worker.processing)
                )
                lost.append((busy.name, len(busy.processing)))
                workers["ab".index(busy.name)].kill()
            elif lost:
                kernels.append(len(list(tmp_path.glob(f"[!{lost[0][0]}]/kernels/*"))))

        made = batch(
            folder / "towns.toml",
            list(TOWNS),
            out=tmp_path / "out",
            scheduler=cluster.scheduler_address,
            progress=lambda what, done: kill_a_busy_worker(what, done * (" of " in what)),
        )
    assert lost[0][1] > 0
    assert kernels[-1] == kernels[-3] > 0  # later places compile nothing
    assert made.rows == expected.rows[:5]
    for row in made.rows:
        ours, theirs = (
            json.loads((root / "out" / row["folder"] / "result.json").read_bytes()) | {"seconds": 0}
            for root in (tmp_path, folder)
        )
        assert ours == theirs


@pytest.fixture(scope="module")
def client():
    options = LOOPBACK | {"processes": False, "protocol": "tcp"}
    with distributed.Client(n_workers=1, threads_per_worker=2, set_as_default=False, **options) as client:
        yield client


def stand_ins(monkeypatch, work, *names):
    """Jobs whose fit is `work(name)`."""
    monkeypatch.setattr("calib.tasks.batch.cluster.fit_place", lambda name, *_: work(name))
    return [(name, SimpleNamespace(fit_toml=name, problem=SimpleNamespace(data=None))) for name in names]


def test_a_place_blamed_for_a_dead_worker_is_tried_alone_and_a_timeout_is_a_failure(
    client, monkeypatch, tmp_path
):
    def work(name):
        if name == "late":
            raise TimeoutError("the disk")
        if name == "guilty" or not (tmp_path / name).exists():
            (tmp_path / name).touch()
            raise distributed.KilledWorker(name, SimpleNamespace(address="a worker"), 3)
        return {}

    found = dict(outcomes(client, stand_ins(monkeypatch, work, "guilty", "beside", "late"), 5))
    assert (found["beside"], found["late"]) == ({}, "TimeoutError: the disk")
    assert "died on every try" in found["guilty"]


def test_a_stopped_batch_leaves_no_work_on_the_users_client(client, monkeypatch):
    def jobs():
        yield from stand_ins(monkeypatch, str, "a", "b")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as held:  # as a notebook holds the traceback
        list(outcomes(client, jobs(), 5))
    client.nthreads()  # releases are queued on the client's loop, ahead of this call
    assert held.tb and not client.futures


def test_a_scheduler_without_workers_is_given_up(local, tmp_path):
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        pytest.raises(InputError, match="no worker for"),
    ):
        batch(
            local[0] / "towns.toml",
            "Beira",
            out=tmp_path,
            scheduler=cluster.scheduler_address,
            set="batch.wait=0.1",
        )


def test_other_files_are_matched_by_place_or_shared(tmp_path):
    names = {"Bom Jesus (RS)": 11, "Bom Jesus (PI)": 22, "Vacaria (RS)": 33}
    cases = [(name, year, count) for name, count in names.items() for year in (2020, 2021)]
    pd.DataFrame(cases, columns=["place", "year", "cases"]).to_csv(tmp_path / "towns.csv", index=False)
    people = [(name.upper(), year, 1000 * count) for name, year, count in cases[::-1]]
    pd.DataFrame(people, columns=["place", "year", "population"]).to_csv(tmp_path / "people.csv", index=False)
    (tmp_path / "rain.csv").write_text("year,rain\n2020,7\n2021,9\n")
    (tmp_path / "towns.toml").write_text(FIT)
    with pytest.raises(InputError, match="population=false"):
        places(tmp_path / "towns.toml")
    assert (
        places(tmp_path / "towns.toml", population=False)
        .job("Vacaria")
        .problem.parts[0]
        .experiment.fixed["N"]
        == 763
    )

    source = places(tmp_path / "towns.toml", "data.population.file=people.csv", "data.rain.file=rain.csv")
    assert source.chosen(["RS"]) == ["Bom Jesus (RS)", "Vacaria"]
    with pytest.raises(InputError, match="could be any of"):
        source.chosen(["Bom Jesus"])
    for place in source.chosen(["all"]):
        problem = source.job(place).problem
        assert problem.parts[0].experiment.fixed["N"] == 1000 * problem.data["cases"].values[0]
        assert list(problem.data["rain"].values) == [7, 9]


def test_a_place_with_nothing_in_the_range_fails_and_is_not_dropped(tmp_path):
    rows = ["place,year,cases,population", "Nova,2020,5,90", "Nova,2021,6,90", "Velha,2019,4,80"]
    rows += ["Vazia,2019,3,70", "Vazia,2020,,70", "Vazia,2021,,70"]
    (tmp_path / "towns.csv").write_text("\n".join(rows))
    (tmp_path / "towns.toml").write_text(FIT)
    source = places(tmp_path / "towns.toml", "data.cases.from=2020")
    assert source.chosen(["all"]) == ["Nova", "Velha", "Vazia"]
    for place, message in (("Velha", "no data from 2020"), ("Vazia", "no cases for Vazia")):
        with pytest.raises(InputError, match=message):
            source.job(place)


@pytest.mark.slow
def test_the_documented_commands_fit_microregions_of_goias(cli, documented):
    every, some = documented("batch.md", "sh")[:2]
    assert len(places(every[1]).chosen(every[3:])) == 18
    done = cli(*some, "--workers", 1)
    table = pd.read_csv("reports/goias/summary.csv")
    assert (done.returncode, len(table)) == (0, 2)
    assert (table["r2"] > 0.7).all()
    assert "2 kept from an earlier run" in cli(*some).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("goias", "--places all"),
        ("goias --places Cerez", "Did you mean Ceres"),
        ("goiania --places all", "name no places"),
        ("goias --places all --set batch.populaton=N", "Did you mean 'population'"),
        ("goias --places Ceres --set parameters.gama=1", "no such parameter"),
        ("goias --places Ceres --scheduler x --workers 2", "Leave one out"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(cli, arguments, message):
    done = cli("batch", *arguments.split())
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(Path().glob("reports/*"))


def test_without_dask_the_message_names_the_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[batch]" in cli("batch", "goias", "--places", "all").stderr


@pytest.mark.parametrize(
    ("model", "name"), [("seir-sei", "K_h"), ("sir-asi", "N_h"), ("esteva-vargas", "P_H")]
)
def test_each_place_gets_its_own_population_whatever_the_model_calls_it(tmp_path, outbreak, model, name):
    write_towns(tmp_path, outbreak)
    (tmp_path / "weather.csv").write_text("time,T\n" + "".join(f"{day},25\n" for day in range(61)))
    weather = 'data.T.file = "weather.csv"\n' if Model.load(model).inputs else ""
    text = (
        f'model.use = "{model}"\ndata.cases.file = "towns.csv"\nobserve.cases.sum = "infections"\n{weather}'
    )
    (tmp_path / "towns.toml").write_text(text)
    places = Places(FitFile.read(tmp_path / "towns.toml"), Settings(), True, silent)
    for town, (_, people) in TOWNS.items():
        assert places.job(town).problem.parts[0].experiment.fixed[name] == people


def test_a_fit_of_several_experiments_is_refused(tmp_path, outbreak):
    with pytest.raises(InputError, match=r"\[experiments\] fits several together.*calib fit"):
        batch(write_towns(tmp_path, outbreak), "all", out=tmp_path / "out", set=["experiments.by=place"])


def test_a_worker_that_is_given_another_model_does_not_keep_the_last(tmp_path, outbreak):
    fit, betas = write_towns(tmp_path, outbreak), []
    for changes in ([], ['model.define.infections="beta / 2 * S * I / N"'], []):
        job = places(fit, *changes).job("Beira")
        files = fit_place(job.fit_toml, job.problem.data, __version__)
        betas.append(json.loads(files["result.json"])["parameters"]["beta"]["value"])
    assert betas == pytest.approx([0.6, 1.2, 0.6], rel=0.05)
