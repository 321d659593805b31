"""Sentences and table rows that the page, the terminal and a notebook share. They read result.json."""

from collections.abc import Mapping
from typing import Any

from calib.report.text import NONE, figure

Summary = Mapping[str, Any]
Rows = tuple[list[str], list[list[str]]]  # a table's header and its rows
_METHODS = {
    "mcmc": "a global search",
    "hmc": "Hamiltonian Monte Carlo",
    "emcee": "ensemble MCMC (emcee)",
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
    if sampler := summary.get("sampler"):
        diverged = f" {sampler['divergences']:.1%} of the paths diverged." * (sampler["name"] == "hmc")
        return (
            f"The {summary['estimate']} was sampled by {_METHODS[sampler['name']]}: {sampler['chains']} independent "
            f"chains of {sampler['draws']:,} draws.{diverged} The curve and its R² are at the median."
        )
    text = f"The values are a {summary['estimate']} estimate, found by {_METHODS[summary['method']]}."
    if summary["estimate"] == "posterior mode":
        text += " They use the priors."
    if starts := summary["starts"]:
        text += f" {starts['at_best']} of {starts['tried']} independent starts reached it."
    return text


def key_figures(summary: Summary) -> list[tuple[str, str]]:
    quality = summary["quality"]
    shared = [
        ("R²", fixed(quality["r2"], ".3f")),
        ("observations", f"{quality['n']:,}"),
        ("free parameters", str(quality["free"])),
    ]
    if sampler := summary.get("sampler"):
        return [
            *shared,
            ("worst R-hat", fixed(sampler["r_hat"], ".3f")),
            ("least effective size", fixed(sampler["ess"], ",.0f")),
        ]
    return [
        *shared,
        ("log-likelihood", figure(quality["log_likelihood"], 6)),
        ("AICc", figure(quality["aicc"], 6)),
    ]


def fixed(value: float | None, form: str) -> str:
    return NONE if value is None else format(value, form)


def posterior_row(summary: Summary, name: str) -> list[str]:
    row, own = summary["posterior"][name], summary["parameters"].get(name)
    note = (
        flags(own).replace("not identifiable", "mostly the prior")
        if own and summary["estimate"] != "prior"
        else ""
    )
    return [
        *(name, figure(row["q50"], 3), f"{figure(row['q5'], 3)} to {figure(row['q95'], 3)}"),
        *(
            fixed(row["learned"] and max(row["learned"], 0), ".0%"),
            fixed(row["r_hat"], ".3f"),
            fixed(row["ess"], ",.0f"),
        ),
        "differs between modes" if row["q50"] is None and "modes" in summary else note,
    ]


def flags(row: Summary) -> str:
    return ", ".join(
        ["not identifiable"] * (row["identifiable"] is False) + ["on a bound"] * bool(row.get("at_bound"))
    )


def estimates(summary: Summary) -> Rows:
    """The fitted parameters and derived quantities, without the drifts' knots."""
    if "posterior" in summary:
        header = ["parameter", "median", "90% interval", "learned", "R-hat", "eff. size", "note"]
        return header, [
            posterior_row(summary, name) for name in summary["posterior"] if ".drift[" not in name
        ]
    free = {name: row for name, row in summary["parameters"].items() if row["free"] and ".drift[" not in name}
    rows = [
        [name, figure(row["value"]), figure(row["stderr"], 3), flags(row)]
        for name, row in (free | summary["derived"]).items()
    ]
    return ["parameter", "value", "std. error", "note"], rows
