"""A finished or interrupted MCMC run, with everything that is said of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calib.experiment import accuracy
from calib.inference import Problem, predictive
from calib.inference.check import Check, check
from calib.inference.density import LogPosterior
from calib.inference.optimum import Optimum, optimum_at
from calib.inference.quality import Fitted
from calib.inference.settings import Settings
from calib.inference.unbounded import Unbounded
from calib.messages import Message
from calib.methods import diagnostics as limits
from calib.methods.diagnostics import Diagnostics, diagnose, mixing
from calib.methods.mcmc import TOLERANCE
from calib.methods.target import State
from calib.models.expr import evaluate
from calib.results.fit import Marginal, Mode, Sampler, Status, Value
from calib.tasks.fit.closeness import is_shrunk
from calib.tasks.fit.estimate import Estimate, Marks
from calib.tasks.fit.reporting import LEARNED
from calib.tasks.fit.sample import Sample

_LEAST_DRAWS = 8  # a chain; the diagnostics need two halves of four
# An interval that ends this near a bound, as a share of the median's distance, is cut off by it.
_PRESSED = 0.15


def estimate_from(problem: Problem, settings: Settings, state: State, brief: bool = False) -> Estimate:
    space = Unbounded(problem.unknowns, state["around"])
    if state["draws"].shape[1] < _LEAST_DRAWS:
        return Unsampled.at(problem, settings, space.values(state["best"]))
    density = LogPosterior(problem, space, accuracy.robust(problem.runs)).accurate_at(
        state["anchor"], TOLERANCE
    )
    last = space.values(state["draws"][:6, -1])
    checked = check(problem, last, density.scheme, Posterior.allowed_error) or Check(np.inf)
    optimum = Optimum(space.values(state["best"]), density, True, checked)
    return Posterior(problem, settings, optimum, space, state, brief=brief)


def posterior_from_chains(
    problem: Problem, settings: Settings, chains: np.ndarray, divergent: np.ndarray, stop: str | None
) -> Estimate:
    """From stored draws, as (chain, draw, unknown). `stop` is why the run ended, if it was not interrupted."""
    around = (chains.min(axis=(0, 1)) + chains.max(axis=(0, 1))) / 2  # so that a phase's turn holds them all
    x = Unbounded(problem.unknowns, around).coordinates(chains)
    state = {"around": around, "draws": x, "divergent": divergent, "best": x[0, -1], "anchor": x[:4, -1]}
    return estimate_from(problem, settings, state | ({"stop": np.array(stop)} if stop else {}))


class Unsampled(Estimate):
    """A run that stopped before its first draws."""

    @classmethod
    def at(cls, problem: Problem, settings: Settings, values: np.ndarray) -> Unsampled:
        optimum = optimum_at(problem, values)
        checked = check(problem, values[None], optimum.scheme) or optimum.check
        return cls(problem, settings, replace(optimum, check=checked), brief=True)

    @property
    def status(self) -> Status:
        return "interrupted"

    def _about_convergence(self) -> list[Message]:
        return [Message("stopped-in-warmup")]


@dataclass
class Posterior(Estimate):
    space: Unbounded
    state: State

    allowed_error = 1e-3

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """Free parameters, then derived quantities, each as (chain, draw)."""
        known = self.problem.environment(self.chains)
        derived = {
            name: evaluate(e, known) + np.zeros(self.chains.shape[:2])
            for name, e in self.problem.derived.items()
        }
        return {name: known[name] for name in self.problem.names} | derived

    @cached_property
    def chains(self) -> np.ndarray:
        return self.space.values(self.state["draws"])

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(self.state["draws"], self.state["divergent"])

    @cached_property
    def modes(self) -> list[np.ndarray]:
        """The chains in each mode, the mode of highest density first."""
        groups = [np.flatnonzero(self.diagnostics.mode == mode) for mode in np.unique(self.diagnostics.mode)]
        ends = self.state["draws"][:, -8:]
        return sorted(
            groups,
            key=lambda group: float(np.median(self.optimum.objective.cost(np.concatenate(ends[group])))),
        )

    def some(self, count: int) -> np.ndarray:
        """Evenly spaced draws, from the first mode alone."""
        flat = np.concatenate(self.chains[self.modes[0]])
        return flat[np.linspace(0, len(flat) - 1, min(count, len(flat))).astype(int)]

    @cached_property
    def drawn(self) -> None:
        """It needs no approximation."""

    @cached_property
    def sample(self) -> Sample:
        return Sample(self.some(1000), point=False)

    @cached_property
    def values(self) -> np.ndarray:
        return np.median(self.chains[self.modes[0]], axis=(0, 1))

    @property
    def prior_only(self) -> bool:
        return self.settings.mcmc.prior_only

    @property
    def kind(self) -> str:
        return "prior" if self.prior_only else "posterior"

    @property
    def status(self) -> Status:
        if "stop" not in self.state:
            return "interrupted"
        return "converged" if self.diagnostics.converged and not self._about_solver() else "not converged"

    @cached_property
    def fits(self) -> list[Fitted]:
        return predictive.banded_fits(self.problem, self.some(4000), self.optimum.scheme, self.prior_only)

    @cached_property
    def effective(self) -> float:
        """Spiegelhalter's measure (2002): how much better the central curves fit than a draw's do on average."""
        if self.prior_only or not is_shrunk(self.problem):
            return len(self.values)
        terms = predictive.pointwise(self.problem, self.some(400), self.optimum.scheme)
        usual = sum(float(np.nanmean(term, axis=0).sum()) for term in terms)
        gain = 2 * (sum(fit.log_likelihood for fit in self.fits) - usual)
        plain = sum(
            not one.knot_of and not (one.prior and one.prior.formulas) for one in self.problem.unknowns
        )
        return float(np.clip(np.nan_to_num(gain), plain, len(self.values)))

    @cached_property
    def posterior(self) -> dict[str, Marginal]:
        found, x, rows = self.diagnostics, self.state["draws"], {}
        prior = self.space.prior_quantiles((np.arange(4000) + 0.5) / 4000)
        for n, unknown in enumerate(self.space.unknowns):
            widths = [np.ptp(np.quantile(sample[..., n], (0.05, 0.95))) for sample in (x, prior)]
            rows[unknown.name] = self._marginal(
                unknown.name,
                r_hat=found.r_hat[n],
                ess=found.ess[n],
                learned=1 - x[..., n].var() / prior[:, n].var(),
                prior_q5=unknown.quantile(0.05),
                prior_q95=unknown.quantile(0.95),
                share_of_prior_width=widths[0] / widths[1],
            )
        for name in self.problem.derived:
            (r_hat,), (ess,) = mixing(self.draws[name][..., None])
            rows[name] = self._marginal(name, r_hat=r_hat, ess=ess, learned=None)
        return rows

    @cached_property
    def marks(self) -> Marks:
        rows = [self.posterior[name] for name in self.problem.names]
        informed = np.array([(row.learned or 0) >= LEARNED for row in rows])
        pressed = np.zeros(len(rows), bool)
        for n, (unknown, row, value) in enumerate(zip(self.space.unknowns, rows, self.values, strict=True)):
            low, q5, middle, q95, high = unknown.scaled(
                [unknown.lower, row.q5, value, row.q95, unknown.upper]
            )
            near = q5 - low < _PRESSED * (middle - low) or high - q95 < _PRESSED * (high - middle)
            pressed[n] = informed[n] and near
        sd, q5, q95 = np.array([(row.sd, row.q5, row.q95) for row in rows], dtype=float).T
        return Marks(np.where(informed, sd, np.nan), pressed, informed, q5, q95)

    def _more(self) -> dict[str, Any]:
        found, (chains, draws, size) = self.diagnostics, self.chains.shape
        more: dict[str, Any] = {
            "posterior": self.posterior,
            "sampler": Sampler(
                name=self.settings.mcmc.sampler_for(size),
                chains=chains,
                draws=draws,
                r_hat=np.max(found.r_hat),
                ess=np.min(found.ess),
                divergences=found.divergent,
                stopped_by=str(self.state.get("stop", "interruption")),
            ),
        }
        if len(self.modes) > 1:
            more["modes"] = [
                Mode(
                    chains=(group + 1).tolist(),
                    medians={name: np.median(d[group]) for name, d in self.draws.items()},
                )
                for group in self.modes
            ]
        return more

    @property
    def _draws_are_sound(self) -> bool:
        return self.status == "converged"

    def _width_kept(self, n: int) -> float | None:
        return self.posterior[self.problem.unknowns[n].name].share_of_prior_width

    def _learned(self, n: int) -> float | None:
        return self.posterior[self.problem.unknowns[n].name].learned

    def _marginal(self, name: str, **more: Any) -> Marginal:
        """Between separate modes there is no centre to give."""
        draws = self.draws[name]
        mean, (q5, q50, q95) = draws.mean(), np.quantile(draws, predictive.INTERVAL)
        if np.ptp([np.median(draws[group]) for group in self.modes]) > draws[self.modes[0]].std():
            mean = q50 = None
        return Marginal(mean=mean, sd=draws.std(ddof=1), q5=q5, q50=q50, q95=q95, **more)

    def _derived(self, name: str) -> Value:
        value, row = np.median(self.draws[name][self.modes[0]]), self.posterior[name]
        return Value(value=value, stderr=row.sd, q5=row.q5, q95=row.q95, identifiable=None)

    def _about_convergence(self) -> list[Message]:
        found, said = self.diagnostics, self._about_solver()
        stop = str(self.state.get("stop", ""))
        if not stop:
            said.append(Message("stopped-early", draws=self.chains.shape[1]))
        slow = ~((found.r_hat <= limits.MOST_R_HAT) & (found.ess >= limits.LEAST_ESS))
        if len(self.modes) > 1:
            groups = "; ".join(", ".join(map(str, group + 1)) for group in self.modes)
            said.append(Message("several-modes", count=len(self.modes), groups=groups))
        elif slow.any():
            worst = {"r_hat": np.max(found.r_hat), "ess": np.min(found.ess), "names": self._named(slow)}
            worst |= {"most": limits.MOST_R_HAT, "least": limits.LEAST_ESS}
            said.append(
                Message("unmixed-at-limit", **worst, limit=stop) if stop else Message("unmixed", **worst)
            )
        if found.divergent >= limits.MOST_DIVERGENT:
            said.append(Message("paths-diverged", share=found.divergent))
        return said

    def _about_solver(self) -> list[Message]:
        return [] if self.prior_only else super()._about_solver()

    def _about_parameters(self) -> list[Message]:
        if self.prior_only:
            return [Message("prior-only")]
        marks, said = self.marks, []
        weak = self._loose & [not unknown.knot_of for unknown in self.problem.unknowns]
        if weak.any():
            said.append(Message("mostly-prior", names=self._named(weak)))
        if marks.at_bound.any():
            said.append(Message("presses-on-bound", names=self._named(marks.at_bound)))
        return said

    def _about_fit(self) -> list[Message]:
        return [] if self.prior_only else super()._about_fit()
