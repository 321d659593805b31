import copy
import errno
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import tomli_w
from cases import FIT_FILE, problem, write_outbreak
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import calib
from calib.cli import app
from calib.report.equations import equations
from calib.results.folder import Folder
from calib.tasks.fit.job import Job

MARKUP = '=1+1 </title><script>alert("$x$")</script>'


@pytest.fixture
def outbreak(tmp_path):
    return write_outbreak(tmp_path)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    text = FIT_FILE.replace('"A small outbreak"', json.dumps(MARKUP)).replace(
        ".cases]", f".{json.dumps(MARKUP)}]"
    )
    write_outbreak(folder).write_text(text)
    return calib.fit(folder / "outbreak.toml", out=folder / "out")


def test_a_fit_writes_its_folder_and_repeats_from_it_anywhere(cli, outbreak, tmp_path):
    run = cli(
        "fit",
        "outbreak.toml",
        "--seed",
        7,
        "--set",
        "data.cases.to=2024-W18",
        "--set",
        "derived.R0=beta / gamma",
    )
    assert (run.returncode, run.stderr) == (0, "") and "converged" in run.stdout
    moved = Path(shutil.move(tmp_path / "reports" / "outbreak", tmp_path / "moved"))
    (tmp_path / "cases.csv").unlink()
    first = json.loads((moved / "result.json").read_text(), parse_constant=pytest.fail)
    assert first["parameters"]["rho"]["value"] == pytest.approx(0.3, abs=0.01) and first["seed"] == 7
    table = pd.read_csv(moved / "fitted.csv")
    assert list(table.columns) == [
        "series",
        "start",
        "end",
        "observed",
        "fitted",
        "residual",
        "lower",
        "upper",
    ]
    assert list(table.iloc[0, :3]) == ["cases", "2023-12-31", "2024-01-06"]
    assert first["quality"]["r2"] == pytest.approx(
        1 - (table.residual**2).sum() / (18 * table.observed.var(ddof=0))
    )
    assert {path.suffix for path in (moved / "figures").glob("fit.*")} == {".png", ".svg"}
    assert cli("fit", moved / "fit.toml", "--out", "again").returncode == 0
    again = calib.Result.load("again")
    assert [again.summary[key] for key in ("parameters", "derived", "data_sha256")] == [
        first[key] for key in ("parameters", "derived", "data_sha256")
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (["observe.cases.nosie=poisson"], ["observe.cases", "nosie", "Did you mean 'noise'"]),
        (["fit.search.strats=3"], ["search", "Did you mean 'starts'"]),
        (["fit.method=newton"], ["method", "newton", "search"]),
        (["data.cases.form=2024"], ["data.cases", "Did you mean 'from'"]),
        (["paramters.N=3"], ["Did you mean 'parameters'"]),
        (["parameters.gama=3"], ["parameters.gama", "Did you mean 'gamma'"]),
        (["parameters.beta.mn=3"], ["parameters.beta", "Did you mean 'min'"]),
        (["model.use=ross-mcdonald"], ["ross-mcdonald", "Did you mean 'ross-macdonald'"]),
        (["model.sizes.k=3"], ["no size 'k'"]),
        (["model.equations.R=gama * I"], ["[equations] R", "gama", "Did you mean 'gamma'"]),
        (["parameters.beta={min=3, max=1}"], ["parameters.beta", "min = 3", "max = 1"]),
        (["parameters.beta.start=9"], ["parameters.beta", "start = 9"]),
        (["parameters.beta.max=rho"], ["parameters.beta", "depends on rho"]),
        (["parameters.beta.prior=normal(1)"], ["parameters.beta", "normal(mean, sd)"]),
        (["parameters.N=I0", "parameters.I0=N"], ["defined by itself"]),
        (["data.cases.from=2030"], ["data.cases", "2030", "2024-W01"]),
        (["data.cases.file=absent.csv"], ["data.cases", "absent.csv"]),
        (
            ["observe.cases.noise=lognormal(1)", "data.cases.file=zeros.csv"],
            ["observe.cases", "2024-W02", "poisson"],
        ),
        (["observe.cases.noise=binomial(5)"], ["observe.cases", "more than n"]),
        (["model.equations.I=I^2"], ["[equations] I", "blows up"]),
        (["model.equations.R=log(-S)"], ["[equations] R", "not a number"]),
        (["observe.cases.sum=-infections"], ["observe.cases", "poisson"]),
        (["title"], ["KEY=VALUE"]),
    ],
    ids=lambda value: value[0],
)
def test_bad_input_gets_one_message_that_names_the_place(cli, outbreak, tmp_path, changes, words):
    (tmp_path / "zeros.csv").write_text("year,week,cases\n2024,1,3\n2024,2,0\n")
    run = cli("fit", outbreak, "--out", "out", *(part for change in changes for part in ("--set", change)))
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert [word for word in words if word not in run.stderr] == []
    assert not (tmp_path / "out").exists()


KEYS = [
    *(
        "title",
        "model",
        "model.use",
        "model.sizes",
        "model.equations",
        "model.equations.S",
        "model.parameters",
        "model.inputs",
    ),
    *(
        "model.time_unit",
        "model.indices",
        "model.initial.S",
        "data",
        "data.cases",
        "data.cases.file",
        "data.cases.column",
    ),
    *(
        "data.cases.from",
        "data.cases.longest_gap",
        "observe",
        "observe.cases",
        "observe.cases.sum",
        "observe.cases.noise",
    ),
    *(
        "observe.cases.reporting",
        "observe.cases.sample",
        "parameters.N",
        "parameters.beta.min",
        "parameters.beta.start",
    ),
    *(
        "parameters.beta.prior",
        "parameters.beta.drift",
        "parameters.N[1]",
        "derived.x",
        "solver.step",
        "fit",
        "fit.seed",
    ),
]
LEAVES = st.sampled_from(
    [
        0,
        -1,
        1,
        2.5,
        1e300,
        float("inf"),
        float("nan"),
        True,
        "",
        "N",
        "t",
        "S",
        "1/0",
        "x[",
        "normal(",
        "beta(0,0)",
    ]
)
VALUES = (
    LEAVES
    | st.lists(LEAVES, max_size=2)
    | st.dictionaries(st.sampled_from(["every", "sd", "k", "min", "value"]), LEAVES, max_size=2)
)


@pytest.mark.slow
@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_at_any_key_is_read_or_refused(outbreak, key, value):
    tables = table = tomllib.loads(FIT_FILE)
    *path, last = key.split(".")
    for part in path:
        table = table.setdefault(part, {})
    table[last] = copy.deepcopy(value)
    outbreak.write_text(tomli_w.dumps(tables))
    try:
        job = Job.of(outbreak)
    except calib.InputError as error:
        assert len(str(error)) > 20
    else:
        assert np.isfinite(job.problem.start).all() and tomllib.loads(job.fit_toml)["observe"]


def test_a_model_file_and_the_same_model_inline_give_the_built_ins_answer(outbreak, tmp_path):
    tables = 'time_unit = "day"\n[{0}define]\ninfections = "beta * S * I / N"\n[{0}initial]\nS = "N - I0"\nI = "I0"\n'
    tables += '[{0}equations]\nS = "-infections"\nI = "infections - gamma * I"\n'
    (tmp_path / "own.toml").write_text(tables.format(""))
    (tmp_path / "inline.toml").write_text(FIT_FILE.replace('use = "sir"', tables.format("model.")))
    expected = calib.fit(outbreak).values["beta"]
    for result in (calib.fit(outbreak, set=["model.use=own.toml"]), calib.fit(tmp_path / "inline.toml")):
        assert result.values["beta"] == pytest.approx(expected, rel=1e-6)
        assert result.problem.model.states == ["S", "I"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_fit_file_saved_on_windows_is_read(outbreak, encoding):
    text = (
        FIT_FILE.replace("A small outbreak", "SÃO JOÃO, região")
        .replace("N = ", "N\xa0= ")
        .replace("\n", "\r\n")
    )
    outbreak.write_bytes(text.encode(encoding))
    assert Job.of(outbreak).title == "SÃO JOÃO, região"
    outbreak.write_bytes(FIT_FILE.replace("small", "малая").encode("cp1251"))
    with pytest.raises(calib.InputError, match=r"line 2.*UTF-8"):
        Job.of(outbreak)


@pytest.mark.slow
@pytest.mark.parametrize("rate", ["1000 * r * y", "r * y^2", "exp(r * y)"])
def test_a_model_that_blows_up_everywhere_names_its_equation(rate):
    tables = {"parameters": {"r": 1}, "initial": {"y": 1}, "equations": {"y": rate}}
    with pytest.raises(calib.InputError, match=r"\[equations\] y blows up"):
        calib.fit(problem(tables, [1, 2, 10], [1, 2, 3], {"r": {"min": 1, "max": 5}}))


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import calib
for change in sys.argv[1:]:
    try:
        calib.fit("goiania", set=change.split(";"))
    except calib.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
@pytest.mark.slow
def test_input_beyond_the_limits_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    (tmp_path / "long.csv").write_text("date,cases\n1600-01-01,1\n1600-01-02,1\n1600-01-03,1\n2400-01-01,1\n")
    refusals = {
        "model.sizes.k=1000": "10,000 names",
        "model.sizes.k=40": "limit is 1000",
        "model.sizes.k=60;parameters.beta=0.01": "operations",
        "model.define.season=" + "(" * 9000 + "t" + ")" * 9000: "nesting",
        "parameters.rho=9^9^9^9": "finite",
        "parameters.ab.drift={every=1e-9, sd=1}": "knots",
        "observe.cases.sample=1e-12": "readings",
        "solver.step=1e-12": "steps",
        f"data.cases.file={tmp_path / 'long.csv'};data.cases.from=1600;data.cases.to=2400": "200,000",
    }
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run([sys.executable, "-c", CAPPED, *refusals], capture_output=True, text=True, env=env)
    assert run.returncode == 0, run.stderr
    for line, words in zip(run.stdout.splitlines(), refusals.values(), strict=True):
        assert words in line


def test_a_survey_can_set_a_parameter(outbreak, tmp_path):
    (tmp_path / "survey.csv").write_text("date,IIP\n2024-01-10,2\n2024-03-21,4\n2024-04-02,9\n")
    job = Job.of(outbreak, ["data.IIP.file=survey.csv", "parameters.I0=2 * mean(IIP) + first(IIP)"])
    assert job.problem.parts[0].experiment.fixed["I0"] == 12 and "IIP" in job.problem.used_data


@pytest.mark.parametrize("command", [command.callback.__name__ for command in app.registered_commands])
def test_each_commands_help_has_an_example(cli, command):
    assert f"Example: calib {command}" in " ".join(cli(command, "--help").stdout.split())


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "calib", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "pandas", "pydantic", "matplotlib", "llvmlite"}


def test_models_are_listed_and_shown(cli):
    assert "ross-macdonald" in cli("models").stdout
    assert all(
        text in cli("models", "sir").stdout for text in ("dS/dt = -infections", "1/day", "recovery rate")
    )


def test_the_weekly_fit_says_how_to_get_its_data_and_then_finds_them(cli, tmp_path):
    run = cli("fit", "goiania-weekly")
    assert run.returncode == 2 and "calib fetch sinan --place 5208707" in run.stderr
    (tmp_path / run.stderr.split()[-1]).write_text("year,week,cases\n2000,1,3\n2000,2,5\n")
    assert list(Job.of("goiania-weekly").problem.data["cases"].values) == [3, 5]


def test_profile_adds_to_the_folder_of_its_fit(cli, outbreak, tmp_path):
    assert cli("profile", outbreak, "--out", "out", "--parameter", "rho").returncode == 0
    first = (tmp_path / "out" / "result.json").read_bytes()
    assert cli("profile", outbreak, "--out", "out").returncode == 0
    found = json.loads((tmp_path / "out" / "profile.json").read_text())
    assert found["beta"]["lower"] < found["beta"]["value"] < found["beta"]["upper"]
    assert (tmp_path / "out" / "result.json").read_bytes() == first
    assert "not a free parameter" in cli("profile", outbreak, "--parameter", "gamma").stderr


def test_profile_leaves_a_posterior_in_its_folder_alone(tmp_path, outbreak):
    folder = shutil.copytree(Path(__file__).parents[1] / "format-1", tmp_path / "stored")
    before = contents(folder)
    calib.profile(outbreak, "rho", out=folder)
    assert {name for name, content in before.items() if contents(folder).get(name) != content} == {
        Path(".files")
    }
    assert calib.Result.load(folder / "profile-fit").title == "A small outbreak"
    assert 'href="./profile-fit/report.html"' in (folder / "profile.html").read_text(encoding="utf-8")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_saving_keeps_a_users_files_and_refuses_to_overwrite_them(saved, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    saved.save(tmp_path), saved.save(tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "data.csv").write_text("mine")
    with pytest.raises(calib.InputError, match=r"already holds data\.csv"):
        saved.save(tmp_path / "other")


def test_a_copied_folder_without_its_index_keeps_a_users_figures(saved, tmp_path):
    (saved.save(tmp_path) / ".files").unlink()
    (tmp_path / "figures" / "map.png").write_text("mine")
    saved.save(tmp_path)
    assert (tmp_path / "figures" / "map.png").read_text() == "mine"


def test_a_write_can_follow_one_that_was_interrupted(tmp_path, monkeypatch):
    def interrupt(source, target):
        if ".commit" in str(source):
            raise KeyboardInterrupt
        os.rename(source, target)

    with Folder.open(tmp_path) as folder:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(os, "replace", interrupt)
            folder.write({"a": "first", "b": "first"})
        folder.write({"a": "second"})
    assert (tmp_path / "a").read_text() == "second" and not (tmp_path / "b").exists()


def test_figures_ignore_the_users_matplotlib_settings(saved):
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True}):
        (axis,) = saved.plot().axes
    assert axis.get_facecolor() == (1, 1, 1, 1) and not axis.yaxis.label.get_usetex()


def test_a_rate_is_shown_with_brackets_round_its_argument():
    model = calib.Model(
        parameters={"T": 300},
        rates={"r": {"of": "T - 273", "points": [[0, 1], [1, 0], [2, 1]], "degree": 2}},
        equations={"y": "r"},
    )
    rate = re.sub("<.*?>", "", equations(model)[-1][0])
    assert rate == "r=1−2·(T−273)+1·(T−273)2"


def test_python_arguments_of_the_wrong_kind_are_explained():
    with pytest.raises(calib.InputError, match="Give a Problem"):
        calib.fit(calib.Model.load("sir"))


def test_a_full_disk_loses_no_earlier_result(cli, saved, outbreak, tmp_path, monkeypatch):
    before, calls = contents(saved.save(tmp_path / "out")), iter(range(4))

    def fsync(file):
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    run = cli("fit", outbreak, "--out", "out")
    assert run.returncode == 2 and "No space left" in run.stderr
    assert contents(tmp_path / "out") == before


def test_a_write_that_died_midway_is_finished_on_loading(saved, tmp_path, monkeypatch):
    saved.save(tmp_path)
    with monkeypatch.context() as patch, Folder.open(tmp_path) as folder:
        patch.setattr(Folder, "_finish", lambda self: None)
        folder.write(saved.files() | {"result.json": json.dumps(saved.summary | {"seed": 99})})
    (tmp_path / ".commit" / "fitted.csv").replace(tmp_path / "fitted.csv")
    assert calib.Result.load(tmp_path).seed == 99 and not (tmp_path / ".commit").exists()


def test_a_result_loads_prints_plots_and_pickles(saved, tmp_path):
    loaded = pickle.loads(pickle.dumps(calib.Result.load(saved.save(tmp_path))))
    assert loaded.files().keys() >= saved.files().keys() and repr(loaded) == repr(saved)
    assert loaded.table().loc["beta", "value"] == saved.values["beta"]
    np.testing.assert_array_equal(loaded.plot().axes[0].lines[0].get_ydata(), saved.fitted["fitted"])
    assert "<script>" not in loaded._repr_html_() and set(loaded.fitted["series"]) == {MARKUP}
    assert loaded.draws(4000).std(axis=0) == pytest.approx(
        [saved.parameters[n]["stderr"] for n in ("beta", "rho")], rel=0.05
    )
    for name in ("fitted.csv", "data.csv"):
        assert pd.read_csv(tmp_path / name)["series"][0] == "'" + MARKUP
    (tmp_path / "result.json").write_text('{"format": 2}')
    with pytest.raises(calib.InputError, match="Upgrade calib"):
        calib.Result.load(tmp_path)


def test_the_report_opens_offline_in_a_browser(saved, tmp_path, browser):
    alone = Path(shutil.copy(saved.save(tmp_path / "out") / "report.html", tmp_path))
    page = browser.new_page(offline=True)
    requests, trouble = [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.goto(alone.as_uri())
    assert page.inner_text("h1") == page.title() == MARKUP and page.locator("script").count() == 0
    assert page.inner_text("main").startswith("The model follows the data closely")
    assert page.locator("h2").all_inner_texts() == [
        *(
            "Data and fit",
            "Infections and reported cases",
            "Reproduction numbers",
            "Seasons",
            "Parameters",
            "Hidden states",
            "Residuals",
            "Equations",
            "Repeat this run",
        )
    ]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    assert page.locator("mfrac").first.bounding_box()["height"] > 20
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()] and not trouble


def exit_status_of(command, folder):
    """`command` is the source of a function of that name, which `main` runs in place of the real ones."""
    (folder / "stopped.py").write_text(
        "import signal, sys, time\n"
        "from calib import cli\n"
        f"{command}"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "cli.app = command\n"
        "cli.main()\n"
    )
    return subprocess.run([sys.executable, "-m", "stopped"], cwd=folder).returncode


def test_an_interrupt_that_came_during_an_import_leaves_our_exit_status(tmp_path):
    """Dataclasses and SciPy's distributions are made by `exec`, so an import is often there."""
    command = (
        "def command():\n"
        "    try:\n"
        "        exec('signal.raise_signal(signal.SIGINT)')\n"
        "    except KeyboardInterrupt:\n"
        "        sys.exit(130)\n"
    )
    assert exit_status_of(command, tmp_path) == 130


def test_an_interrupt_waits_for_the_end_of_an_import(tmp_path):
    (tmp_path / "library.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    command = (
        "def command():\n"
        "    try:\n"
        "        import library\n"
        "        for _ in range(3000):\n"
        "            time.sleep(0.01)\n"
        "    except KeyboardInterrupt:\n"
        "        sys.exit(130 if 'library' in sys.modules else 1)\n"
    )
    assert exit_status_of(command, tmp_path) == 130


def test_a_point_fit_leaves_the_slow_imports_alone(tmp_path):
    """Its curve is still checked by SciPy's LSODA, which can be imported in the usual way afterwards."""
    program = (
        "import sys, calib\n"
        "result = calib.fit(sys.argv[1], out=sys.argv[2])\n"
        "assert 0 < result.solver['error'] < 1e-5\n"
        "slow = {'scipy.integrate', 'scipy.optimize', 'scipy.sparse', 'scipy.stats', 'pandas', 'arviz'}\n"
        "assert not slow & set(sys.modules), slow & set(sys.modules)\n"
        "from scipy.integrate import odeint\n"
        "assert abs(odeint(lambda y, t: -y, 1.0, [0, 1])[1, 0] - 0.3678794) < 1e-6\n"
    )
    subprocess.run([sys.executable, "-c", program, write_outbreak(tmp_path), tmp_path / "out"], check=True)
