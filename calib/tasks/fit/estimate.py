"""A finished point fit, with everything that is said of it."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calib.inference import Problem
from calib.inference.approximation import Draws, draws_around
from calib.inference.check import ALLOWED
from calib.inference.failure import failure_nearby
from calib.inference.identifiability import Identifiability, identify, short_names
from calib.inference.optimum import Optimum
from calib.inference.predictive import banded_fits
from calib.inference.quality import Fitted, fitted_series
from calib.inference.settings import Settings
from calib.messages import Message, as_message
from calib.results.fit import (
    FEW_STARTS,
    Answer,
    Parameter,
    Quality,
    Solver,
    Starts,
    Status,
    Value,
    is_drift_setting,
)
from calib.tasks.fit.closeness import drifts, is_shrunk, quality
from calib.tasks.fit.conclusions import Conclusions
from calib.tasks.fit.doubts import about_fit, about_plausibility
from calib.tasks.fit.events import fired_events
from calib.tasks.fit.reporting import verdict_on
from calib.tasks.fit.residuals import ResidualChecks, by_series, check_residuals
from calib.tasks.fit.sample import Sample
from calib.tasks.fit.seasons import compare_seasons

DRAWS = 400  # they fix the ends of a 90% interval to about 3% of its width
# To about 5%, for a forecast or a batch, which are not run for one fit's report. The check of the priors needs
# them to count as a hundred after weighting, which takes off up to a fifth.
FEW_DRAWS = 128
_MOST_FAILED = 0.5
_NOISY_POINTS = 500_000


class Marks(NamedTuple):
    """What is known of each unknown, as arrays."""

    stderr: np.ndarray
    at_bound: np.ndarray
    identifiable: np.ndarray
    q5: np.ndarray
    q95: np.ndarray


@dataclass
class Estimate:
    """A `brief` one leaves out all that takes draws: bands, infections and reproduction numbers.

    A `short` one has them, but its page leaves out the figures that only a closer look needs.
    """

    problem: Problem
    settings: Settings
    optimum: Optimum
    brief: bool = field(default=False, kw_only=True)
    short: bool = field(default=False, kw_only=True)
    draw_count: int = field(default=DRAWS, kw_only=True)

    allowed_error = ALLOWED

    @property
    def values(self) -> np.ndarray:
        return self.optimum.values

    @property
    def status(self) -> Status:
        return "converged" if self.optimum.stationary and not self._about_solver() else "not converged"

    @property
    def kind(self) -> str:
        if not self.problem.unknowns:
            return "given values"
        if any(unknown.prior for unknown in self.problem.unknowns):
            return "posterior mode"
        return (
            "least squares" if all(o.least_squares for o in self.problem.observed) else "maximum likelihood"
        )

    @cached_property
    def identifiability(self) -> Identifiability:
        return identify(self.optimum)

    @cached_property
    def marks(self) -> Marks:
        found = self.identifiability
        return Marks(found.stderr, found.at_bound, found.identifiable, found.q5, found.q95)

    @cached_property
    def drawn(self) -> Draws | None:
        """Only an optimum has draws around it."""
        if self.brief or not self.problem.unknowns or self.status != "converged":
            return None
        with suppress(np.linalg.LinAlgError):
            return draws_around(self.optimum, self.draw_count, np.random.default_rng(self.settings.seed))
        return None

    @cached_property
    def sample(self) -> Sample:
        """Where most draws failed, the few that are left say nothing of what the data do not show."""
        failed = [one.values["share"] for one in self._about_draws() if one.code == "approximation-poor"]
        if not self.drawn or max(failed, default=0) > _MOST_FAILED:
            return Sample(self.values[None], point=True)
        return Sample(np.vstack([self.values, self.drawn.distinct]), point=True)

    @cached_property
    def fits(self) -> list[Fitted]:
        problem, scheme = self.problem, self.optimum.scheme
        curves = [curve[0] for curve in problem.predict(self.values[None], scheme)]
        fits = fitted_series(problem, curves, self.values, scheme)
        if not self.drawn:
            return fits
        # Each draw is given noise several times, or the band for the points would be ragged.
        count = int(np.clip(_NOISY_POINTS // sum(map(len, curves)), self.draw_count, 5 * self.draw_count))
        draws = self.drawn.distinct
        banded = banded_fits(problem, draws, scheme, False, repeats=max(1, count // len(draws)))
        return [
            replace(fit, credible=b.credible, predictive=b.predictive)
            for fit, b in zip(fits, banded, strict=True)
        ]

    @cached_property
    def checks(self) -> dict[str, ResidualChecks | None]:
        """By the name of the series."""
        return {
            name: check_residuals(group, drifts(self.problem)) for name, group in by_series(self.fits).items()
        }

    @cached_property
    def quality(self) -> Quality:
        return quality(self.fits, len(self.values), self.effective)

    @cached_property
    def effective(self) -> float:
        """The number of parameters, with knots and pooled values counted by how far the data move them."""
        return self.identifiability.effective if is_shrunk(self.problem) else len(self.values)

    def answer(self) -> Answer:
        optimum, parameters = self.optimum, self.parameters()
        derived = {name: self._derived(name) for name in self.problem.derived}
        more = self._more()
        if not self.brief:
            found = Conclusions(self.problem, self.sample, optimum.scheme, parameters, derived)
            more |= found.fields(self._draws_are_sound, self.kind == "prior")
            more["reporting"] = [] if self.kind == "prior" else self._about_reporting(found, parameters)
        return Answer(
            method=self.settings.method,
            seed=self.settings.seed,
            status=self.status,
            estimate=self.kind,
            warnings=self.warnings(),
            notes=list(map(as_message, self.problem.notes)),
            quality=self.quality,
            solver=Solver.model_validate(optimum.check.record(optimum.scheme)),
            events=fired_events(self.fits),
            starts=Starts(**optimum.starts) if optimum.starts else None,
            parameters=parameters,
            derived=derived,
            seasons={fit.observed.name: compare_seasons(fit) for fit in self.fits},
            **more,
        )

    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, the fitted ones first."""
        problem, marks, table = self.problem, self.marks, {}

        def unit(name: str) -> str:
            own = problem.model.parameters.get(name)
            return own.unit if own else ""

        in_model = {
            name: own
            for part in problem.parts
            for name, own in zip(part.names, part.experiment.free, strict=True)
        }
        for n, unknown in enumerate(problem.unknowns):
            table[unknown.name] = Parameter(
                value=self.values[n],
                free=True,
                stderr=marks.stderr[n],
                q5=marks.q5[n],
                q95=marks.q95[n],
                at_bound=marks.at_bound[n],
                identifiable=marks.identifiable[n],
                min=unknown.lower,
                max=unknown.upper,
                scale=unknown.scale,
                prior=str(unknown.prior) if unknown.prior else None,
                periodic=unknown.periodic,
                learned=self._learned(n),
                unit=unit(in_model.get(unknown.name, unknown.name)),
            )
        for name, (own, value) in problem.unfitted(self.values).items():
            table[name] = Parameter(
                value=value,
                free=False,
                stderr=None,
                q5=None,
                q95=None,
                at_bound=False,
                identifiable=None,
                unit=unit(own),
            )
        return table

    def warnings(self) -> list[Message]:
        return [
            *self._about_convergence(),
            *self._about_parameters(),
            *self._about_fit(),
            *self._about_draws(),
            *([] if self.brief else about_plausibility(self.problem, self.values, self.optimum.scheme)),
            *map(as_message, self.problem.cautions),
        ]

    def _more(self) -> dict[str, Any]:
        """The fields of the answer that not every fit has."""
        return {}

    @property
    def _draws_are_sound(self) -> bool:
        return bool(self.drawn and not self.drawn.warnings)

    def _width_kept(self, n: int) -> float | None:
        """An unknown's interval as a share of its prior's, on its own scale. A pooled value or a knot has none."""
        unknown, marks = self.problem.unknowns[n], self.marks
        if not unknown.prior or unknown.prior.formulas or unknown.knot_of or np.isnan(marks.q5[n]):
            return None
        own, prior = ([marks.q5[n], marks.q95[n]], unknown.quantile(np.array([0.05, 0.95])))
        with np.errstate(all="ignore"):
            return float(np.ptp(unknown.scaled(own)) / np.ptp(unknown.scaled(prior)))

    def _learned(self, n: int) -> float | None:
        """The share of its prior's variance that the data removed."""
        kept = self._width_kept(n)
        return None if kept is None else 1 - kept**2

    def _about_reporting(self, found: Conclusions, rows: dict[str, Parameter]) -> list[Message]:
        """How much of each shared reporting factor's interval is just its prior."""
        said = []
        for name in dict.fromkeys(name for flow in found.flows for name in flow.parameters):
            n, row = self.problem.names.index(name), rows[name]
            unknown, kept = self.problem.unknowns[n], self._width_kept(n)
            if kept is not None and row.learned is not None and not unknown.experiment:
                prior = {"prior_low": unknown.quantile(0.05), "prior_high": unknown.quantile(0.95)}
                verdict = verdict_on(self.problem, row.learned)
                said.append(
                    Message(
                        "reporting-interval",
                        name=name,
                        low=row.q5,
                        high=row.q95,
                        **prior,
                        share=kept,
                        verdict=verdict,
                    )
                )
        return said

    def _about_draws(self) -> list[Message]:
        """That some parameters are loose is said with the parameters."""
        said = map(as_message, self.drawn.warnings) if self.drawn else ()
        return [warning for warning in said if warning.topic != "identifiability"]

    @property
    def _loose(self) -> np.ndarray:
        return ~self.marks.identifiable & np.array(
            [not is_drift_setting(n) for n in self.problem.names], dtype=bool
        )

    def _named(self, chosen: np.ndarray) -> list[str]:
        names = self.problem.names
        return short_names([name for name, yes in zip(names, chosen, strict=True) if yes], names)

    def _derived(self, name: str) -> Value:
        return Value(**vars(self.identifiability.derived(self.problem.derived[name])))

    def _about_convergence(self) -> list[Message]:
        said, starts = self._about_solver(), self.optimum.starts
        if not self.optimum.stationary:
            said += [Message("not-stationary"), *map(as_message, failure_nearby(self.optimum))]
        if starts and starts["at_best"] < FEW_STARTS:
            said.append(Message("few-starts", reached=starts["at_best"], tried=starts["tried"]))
        return said

    def _about_solver(self) -> list[Message]:
        found = self.optimum.check.warnings(self.allowed_error, fixed_step=bool(self.problem.solver.step))
        return list(map(as_message, found))

    def _about_parameters(self) -> list[Message]:
        marks, said = self.marks, []
        if self._loose.any():
            said.append(Message("unidentified", names=self._named(self._loose)))
        said += map(as_message, self.identifiability.sentences)
        if marks.at_bound.any():
            said.append(Message("on-a-bound", names=self._named(marks.at_bound)))
        return said

    def _about_fit(self) -> list[Message]:
        said = about_fit(self.problem, self.fits, self.checks, self.effective)
        for part, own in zip(self.problem.parts, self.problem.runs.own(self.optimum.values), strict=True):
            said += part.observer.warnings(own, self.optimum.scheme)
        return said
