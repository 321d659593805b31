"""Backtest fits/season-forecast.toml on Brazil's states, and print its scores against climatology.

python benchmarks/season.py states_dengue_weekly_2010_2022.csv

The file has the columns place, date, cases and population. The seasons are its newest whole ones.
"""

import argparse
import time

import numpy as np
import pandas as pd

import calib
from calib.tasks.forecast.backtest import Backtest
from calib.tasks.forecast.season import TARGETS

# What the fit file and the pool's prior were tuned on. The other states and seasons were kept apart.
TUNED_STATES = ["AC", "AM", "BA", "DF", "MA", "MS", "PA", "PE", "PR", "RN", "RR", "SC", "SP"]
TUNED_SEASONS = ["2014-15", "2015-16", "2016-17", "2018-19", "2020-21", "2021-22"]
SHOWN = ("model", "unpooled", "regression", "climatology")


def forecast(file: str, place: str, population: float, backtest: int = 0):
    changes = [f"data.cases.file={file}", f"data.cases.place={place}", f"parameters.population={population}"]
    return calib.forecast("season-forecast", backtest=backtest, set=changes, workers=1)


def print_speed(file: str, people: pd.Series) -> None:
    """From the file to the pooled forecast. The first state also pays for imports and compiling."""
    seconds = []
    for place, population in people.items():
        began = time.perf_counter()
        forecast(file, place, population)
        seconds.append(time.perf_counter() - began)
    first, *rest = seconds
    print(
        f"The first took {first:.1f} s. The others' median was {np.median(rest):.1f} s, and the most {max(rest):.1f} s."
    )


def seasons_of(file: str, place: str, population: float, count: int) -> list[dict]:
    made = forecast(file, place, population, count)
    rows = []
    for past in made.backtest.forecasts:
        scores = {name: Backtest([past], "raw").score(name) for name in SHOWN}
        row = {"place": place, "season": past.season.label, "converged": made.converged}
        row |= {name: score.wis / scores["climatology"].wis for name, score in scores.items()}
        row |= {f"{name} held": score.coverage[90] for name, score in scores.items()}
        rows.append(row | {f"{target} held": past.season.held(target, 90) for target in TARGETS})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--seasons", type=int, default=5)
    parser.add_argument("--without", nargs="*", default=["ES"], help="its counts are unreliable from 2020")
    parser.add_argument("--csv", help="where to keep each state's and season's figures")
    parser.add_argument("--speed", action="store_true", help="only time each state's next season")
    arguments = parser.parse_args()
    people = pd.read_csv(arguments.file).groupby("place")["population"].median()
    people = people.drop(arguments.without, errors="ignore")
    if arguments.speed:
        return print_speed(arguments.file, people)
    began, rows = time.process_time(), []
    for place, population in people.items():
        rows += seasons_of(arguments.file, place, population, arguments.seasons)
    table = pd.DataFrame(rows)
    if arguments.csv:
        table.to_csv(arguments.csv, index=False)

    state, season = table["place"].isin(TUNED_STATES), table["season"].isin(TUNED_SEASONS)
    groups = {
        "all": table,
        "tuned on": table[state & season],
        "states kept apart": table[~state],
        "seasons kept apart": table[~season],
        "both kept apart": table[~state & ~season],
        **dict(list(table.groupby("season"))),
    }
    print("| seasons | count | the pool | the model alone | the regression | climatology |")
    print("| --- " * 6 + "|")
    for label, own in groups.items():
        cells = [
            f"{np.exp(np.log(own[name]).mean()):.3f}, {own[f'{name} held'].mean():.0%}" for name in SHOWN
        ]
        print(f"| {label} | {len(own)} | {' | '.join(cells)} |")
    print(
        "In the 90% band:", ", ".join(f"{target} {table[f'{target} held'].mean():.0%}" for target in TARGETS)
    )
    print(f"Converged: {table['converged'].mean():.0%}. CPU seconds: {time.process_time() - began:.0f}.")


if __name__ == "__main__":
    main()
