"""Cases and surveys like those of goiania-reporting, with a known reporting factor. It uses nothing of calib."""

from pathlib import Path

import dengue_by_scipy as by_scipy
import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]


def simulated_files(rho, seed, folder):
    """Writes them, and gives the changes that make the fit read them.

    They come from other values than the fit assumes, and from transmission that changes every month.
    """
    rng = np.random.default_rng(seed)
    table = pd.read_csv(ROOT / "datasets/goiania.csv").query("year <= 2007")
    edges = (pd.date_range("2001-01", "2008-01", freq="MS") - pd.Timestamp("2001-01")).days.to_numpy(float)
    given = {
        "population": 1742120,
        "growth": 0.026,
        "shelter": 0.7,
        "imports": 10,
        "I0": 1500,
        "seroprevalence0": 0.25,
    }
    shocks, air = rng.normal(0, 0.1, len(edges)), table["temperature"].to_numpy()

    def beta(t):
        return 1.05 * np.exp(np.interp(t, edges, shocks))

    def rain(t, _):
        return (1 + 0.4 * np.cos(2 * np.pi * (t + 70) / 365.25)) ** 2 / 1.08

    states = by_scipy.run(by_scipy.start(given, air[0], beta), edges, air, rain, given, beta, lambda t: rho)
    table["cases"] = rng.negative_binomial(20, 20 / (20 + np.diff(states[:, by_scipy.REPORTED])))
    table.to_csv(folder / "cases.csv", index=False)
    # As in Goiânia, enough people are infected between the surveys for them to show it.
    assert np.diff(by_scipy.seroprevalence(states[[1, 13]])) > 0.05
    tested = [1585, 2906]
    positive = rng.binomial(tested, by_scipy.seroprevalence(states[[1, 13]]))
    surveys = pd.DataFrame({"date": ["2001-01-31", "2002-01-31"], "positive": positive, "tested": tested})
    surveys.to_csv(folder / "surveys.csv", index=False)

    return [f"data.cases.file={folder / 'cases.csv'}", f"data.positive.file={folder / 'surveys.csv'}"]
