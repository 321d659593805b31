"""Sentences and table rows that the page, the terminal and a notebook share. They read result.json."""

from collections.abc import Mapping
from typing import Any

from calib.report.text import NONE, figure

Summary = Mapping[str, Any]
_METHODS = {
    "search": "a global search",
    "lm": "Levenberg-Marquardt from the start values",
    "anneal": "simulated annealing",
}


def headline(summary: Summary) -> str:
    count = len(summary["warnings"])
    return summary["status"].capitalize() + (f", with {count} warning{'s' * (count > 1)}" if count else "")


def how(summary: Summary) -> str:
    if summary["estimate"] == "given values":
        return "No parameter is free: the model was run at the given values."
    text = f"The values are a {summary['estimate']} estimate, found by {_METHODS[summary['method']]}."
    if summary["estimate"] == "posterior mode":
        text += " They use the priors."
    if starts := summary["starts"]:
        text += f" {starts['at_best']} of {starts['tried']} independent starts reached it."
    return text


def key_figures(summary: Summary) -> list[tuple[str, str]]:
    quality = summary["quality"]
    return [
        ("R²", NONE if quality["r2"] is None else f"{quality['r2']:.3f}"),
        ("observations", f"{quality['n']:,}"),
        ("free parameters", str(quality["free"])),
        ("log-likelihood", figure(quality["log_likelihood"], 6)),
        ("AICc", figure(quality["aicc"], 6)),
    ]


def flags(row: Summary) -> str:
    return ", ".join(
        ["not identifiable"] * (row["identifiable"] is False) + ["on a bound"] * bool(row.get("at_bound"))
    )


def estimates(summary: Summary) -> tuple[list[str], list[list[str]]]:
    """The fitted parameters and derived quantities, without the drifts' knots."""
    free = {name: row for name, row in summary["parameters"].items() if row["free"] and ".drift[" not in name}
    rows = [
        [name, figure(row["value"]), figure(row["stderr"], 3), flags(row)]
        for name, row in (free | summary["derived"]).items()
    ]
    return ["parameter", "value", "std. error", "note"], rows
