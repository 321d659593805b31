import json
from dataclasses import replace
from pathlib import Path

import pytest

from calib import InputError
from calib.files import shipped
from calib.methods.target import silent
from calib.tasks.studies import read_studies, reproduce, rios
from calib.tasks.studies.claims import Claim, Measure, Row, judge
from calib.tasks.studies.page import cells
from calib.tasks.studies.study import Task

DOCS = (Path(__file__).parents[3] / "docs" / "studies.md").read_text(encoding="utf-8")


def by_claim(rows):
    return {row["claim"]: row for row in rows}


@pytest.mark.parametrize(
    ("keys", "ours", "stood_in", "verdict"),
    [
        ({"printed": 200, "tolerance": 0.01}, 201.9, False, "reproduced"),
        ({"printed": 200, "tolerance": 0.01}, 197.9, False, "not reproduced"),
        ({"printed": 200, "within": 0}, 200, True, "reproduced with a change"),
        ({"printed": 200, "within": 3, "change": "x"}, 203, False, "reproduced with a change"),
        ({"printed": 200, "within": 3, "change": "x"}, 204, False, "not reproduced"),
        ({"printed": "small", "below": 1}, 1, False, "not reproduced"),
        ({"printed": "small", "below": 1}, float("nan"), False, "not reproduced"),
        ({"printed": "large", "above": 0}, 0.1, False, "reproduced"),
    ],
)
def test_verdicts(keys, ours, stood_in, verdict):
    assert judge(Claim(claim="c", measure="m", **keys), Measure(ours), stood_in).verdict == verdict


@pytest.mark.parametrize("keys", [{"printed": 1}, {"printed": "x", "within": 1}, {"printed": 1, "below": 1}])
def test_a_claim_needs_a_test_that_suits_it(keys):
    with pytest.raises(InputError, match="expected a printed number"):
        Claim(claim="c", measure="m", **keys)


@pytest.fixture(scope="module")
def rows():
    return {name: reproduce(name).rows for name in ("cunha", "levy", "sousa", "rosa-cruz")}


@pytest.mark.slow
def test_the_manual_has_the_figures_and_verdicts_computed_now(rows):
    for row in (row for study in rows.values() for row in study):
        claim, printed, ours, verdict = cells(
            Row(**{key: entry for key, entry in row.items() if key != "study"})
        )
        assert f"| {claim} | {printed} | " in DOCS
        line = next(line for line in DOCS.splitlines() if line.startswith(f"| {claim} |"))
        _, _, documented_ours, documented_verdict = line.strip("| ").split(" | ")[:4]
        assert documented_verdict == verdict
        assert documented_ours == ours or abs(row["ours"]) < 1e-7  # a rounding error has no fixed digits


@pytest.mark.slow
def test_cunha_matches_with_five_days_of_incubation_and_not_with_seven(rows):
    for row in rows["cunha"]:
        assert (abs(row["ours"] / row["printed"] - 1) < 1e-3) == ("1/7" not in row["claim"])
    assert len(rows["cunha"]) == 15


@pytest.mark.slow
def test_levy_matches_to_seven_digits(rows):
    numbers = [row for row in rows["levy"] if row["claim"].endswith(("leg", "coupled", "crosses 1"))]
    assert len(numbers) == 21
    assert [row["ours"] for row in numbers] == pytest.approx([row["printed"] for row in numbers], rel=1e-9)


@pytest.mark.slow
def test_sousa_on_its_own_temperatures_and_tables(shared):
    data = {
        "temperature": shared / "series" / "vitoria_da_conquista_temperature_daily_2023.csv",
        "rate-tables": shared / "series" / "sousa2025_rate_tables.csv",
    }
    found = by_claim(reproduce("sousa", data).rows)
    # From a separate program that evaluates the monograph's formula.
    for source, greatest, digits in (
        ("printed tables", [2.1, 6.7, 4.7, 15], 0.02),
        ("its program's tables", [0.144, 0.454, 0.321, 1.016], 0.004),
        ("Yang's rates", [0.165, 0.522, 0.369, 1.168], 0.004),
    ):
        ours = [found[f"Scenario {n}, {source}: greatest R0"]["ours"] for n in (1, 2, 3, 4)]
        assert ours == pytest.approx(greatest, rel=digits)
    assert "on 11 of 365 days" in found["Scenario 4, its program's tables: greatest R0"]["note"]
    assert not any("stand-in" in row["note"] for row in found.values())


@pytest.mark.slow
def test_the_command_prints_json_and_writes_a_page(cli, shared):
    done = cli(
        "reproduce", "cunha", "--json", "--data", f"rs-cases={shared}/series/rs_state_dengue_weekly_2024.csv"
    )
    found = by_claim(json.loads(done.stdout))
    assert list(found["Counted: total cases"]) == ["study", "claim", "printed", "ours", "verdict", "note"]
    assert found["Counted: total cases"]["ours"] == 222_998
    assert "counts is 0.70" in found["RK4, rho_m = 1/7 as printed: total cases"]["note"]
    assert "Counted: total cases" in Path("reports/studies/studies.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_command_says_what_stood_in(cli):
    done = cli("reproduce", "sousa")
    assert done.returncode == 0 and "--data temperature=FILE" in " ".join(done.stdout.split())
    assert "1.298e-5, 7.978e-6 and 5.926e-6" in " ".join(done.stdout.split())
    assert len(list(Path("reports/studies/figures").glob("sousa-*.png"))) == 3


@pytest.mark.slow
def test_two_patches_fit_three_outbreaks():
    """The whole study takes minutes, so this is its first window, with two patches."""
    study = read_studies()["rios"]
    whole = Task(shipped("fits") / "studies" / "rios.toml", study.figures, {}, 1, silent)
    window = study.figures["windows"][0] | {"fits": {"2": ["lm", "search"]}}
    measures = rios.measure(replace(whole, given=study.figures | {"windows": [window]})).measures
    assert measures["outbreaks, 2000-2003, 2, search"].value == 3
    assert measures["R2, 2000-2003, 2, search"].value > 0.95
    assert set(measures) >= {claim.measure for claim in study.claims if "2000-2003, 2," in claim.measure}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["levi"], "Did you mean 'levy'"),
        (["sousa", "--data", "temperature"], "expected NAME=FILE"),
        (["sousa", "--data", "temp=x.csv"], "takes no data named 'temp'"),
        (["sousa", "--data", "temperature=x.csv"], "no file x.csv"),
        (
            ["sousa", "--data", f"rate-tables={shipped('datasets') / 'gurupi.csv'}"],
            "not the program's tables",
        ),
        (["cunha", "--data", f"rs-cases={shipped('datasets') / 'gurupi.csv'}"], "2024"),
    ],
)
def test_bad_input(cli, arguments, message):
    done = cli("reproduce", *arguments)
    assert done.returncode == 2 and message in done.stderr
