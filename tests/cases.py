"""Small problems, and equations written out apart from the package, for the tests to share."""

import numpy as np
from scipy.integrate import solve_ivp

import calib

DECAY = {"parameters": {"a": 1, "r": 1}, "initial": {"y": "a"}, "equations": {"y": "-r * y"}}
LINE = {"parameters": {"a": 1, "b": 1}, "initial": {"y": "a"}, "equations": {"y": "b"}}
FIT_FILE = """
title = "A small outbreak"
[model]
use = "sir"
[data.cases]
file = "cases.csv"
[observe.cases]
sum = "infections"
reporting = "rho"
noise = "poisson"
[parameters]
N = 50000
I0 = 10
gamma = 0.2
beta = { min = 0.05, max = 3, scale = "log" }
rho = { min = 0.01, max = 1 }
[fit]
search = { screen = 300, starts = 16, rounds = 1 }
"""


def timed(time, **columns):
    time = np.asarray(time, float)
    return calib.Dataset(calib.Series(name, "time", time, time, values) for name, values in columns.items())


def problem(tables, time, y, parameters, noise="normal", **keys):
    observe = {"y": calib.Observe(value="y", noise=noise)}
    return calib.Problem(calib.Model(**tables), timed(time, y=y), observe, parameters, **keys)


def integrate(rates, start, times):
    return solve_ivp(rates, (0, times[-1]), start, "DOP853", t_eval=times, rtol=1e-12, atol=1e-14).y


def sir_infections(edges, beta=0.35, gamma=0.2, people=50000, infected=10):
    def rates(t, y):
        return [-beta * y[0] * y[1] / people, beta * y[0] * y[1] / people - gamma * y[1]]

    return -np.diff(integrate(rates, [people - infected, infected], np.asarray(edges, float))[0])


def write_outbreak(folder):
    """Weekly reports of 30% of an SIR outbreak, and a fit file for them."""
    counts = np.random.default_rng(5).poisson(0.3 * sir_infections(7 * np.arange(21)))
    rows = "".join(f"2024,{week + 1},{count}\n" for week, count in enumerate(counts))
    (folder / "cases.csv").write_text("year,week,cases\n" + rows)
    (folder / "outbreak.toml").write_text(FIT_FILE)
    return folder / "outbreak.toml"


def patch_rates(k, ab, ac, beta, omega=0.08, phi=0.7):
    """The thesis's equations, term by term, with a last state that counts the infections."""
    mu_h, gamma_h, alpha_h, mu_m, gamma_m = 7 * np.array([3.5e-5, 0.143, 3.5e-4, 0.09, 0.143])
    other = 1 - np.eye(k)

    def rates(t, y):
        sh, ih, rh, sm, lm, im = y[:-1].reshape(6, k)
        n = sh + ih + rh
        f = ab * sh * (other * ((1 - beta) * (im / n)[:, None] + beta * im / n)).sum(axis=1)
        g = ac * sm / n * (other * ((1 - beta) * ih[:, None] + beta * ih)).sum(axis=1)
        births = mu_m * (lm + im) + omega * np.cos(2 * np.pi * t / 52 + phi) * (sm + lm + im)
        people = [
            -f + (mu_h + alpha_h) * ih + mu_h * rh,
            f - (mu_h + gamma_h + alpha_h) * ih,
            gamma_h * ih - mu_h * rh,
        ]
        return np.r_[*people, births - g, g - (mu_m + gamma_m) * lm, gamma_m * lm - mu_m * im, f.sum()]

    return rates
