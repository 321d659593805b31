"""Backtest fits/weekly-forecast.toml on weekly series, and print its scores against the baselines.

python benchmarks/forecast.py goiania.csv:1.4e6:2018 bahia.csv:14.5e6

Each argument is a file, its population and, if wanted, the last year to use.
"""

import argparse
import time
from pathlib import Path

from calib.tasks.forecast import forecast
from calib.tasks.forecast.backtest import BASELINES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("series", nargs="+", metavar="FILE:POPULATION[:YEAR]")
    parser.add_argument("--origins", type=int, default=40)
    parser.add_argument("--horizon", type=int, default=12)
    arguments = parser.parse_args()
    print(
        "| series | score | the model alone | / seasonal | / last value | / climatology | / regression | in 90% band | status | CPU s |"
    )
    print("| --- " * 10 + "|")
    for text in arguments.series:
        drive = Path(text).drive
        file, population, *year = text.removeprefix(drive).split(":")
        changes = [f"data.cases.file={drive}{file}", f"parameters.population={population}"]
        changes += [f"data.cases.to={last}" for last in year]
        began = time.process_time()
        made = forecast(
            "weekly-forecast", arguments.horizon, backtest=arguments.origins, set=changes, workers=1
        )
        model = made.scores["model"]
        ratios = " | ".join(f"{made.scores[name]['ratio']:.2f}" for name in BASELINES)
        print(
            f"| {Path(file).stem} | {model['wis']:.3f} | {made.scores['unpooled']['wis']:.3f} | {ratios} "
            f"| {model['coverage_90']:.1%} | {made.summary['status']} | {time.process_time() - began:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
