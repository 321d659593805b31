"""What a fit shows and what it does not, in a few plain sentences. They are made from result.json alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median, mode
from typing import Literal

from calib.messages import RANKING, series_name, tr, translated
from calib.report.text import figure, percent
from calib.results.fit import Evidence, FitRecord, Interval, SeriesQuality, Underreporting, is_drift_setting
from calib.tasks.fit.closeness import ENOUGH, POOR

Tone = Literal["good", "fair", "bad"]
_CLOSE = 0.8  # R²
_BETTER = 0.9  # a model beats the seasonal curve if it leaves less than this share of what that leaves
_STEADY = 1.02  # R0 is given as one number if its highest is within this factor of its lowest
_MOST_JUDGED = 6  # series that get a sentence each
_MOST_NAMED = 3  # more names than this are left to the table


@dataclass(frozen=True)
class Verdict:
    """On how well the curve fits, which is another matter than whether the numerics finished."""

    tone: Tone
    headline: str
    text: str


@dataclass(frozen=True)
class _Judged:
    """One series; over several experiments, the median of each figure."""

    name: str
    experiments: int
    r2: float
    seasonal: float | None

    @property
    def beaten(self) -> bool:
        return self.seasonal is not None and 1 - self.r2 > _BETTER * (1 - self.seasonal)

    def sentence(self) -> str:
        if self.experiments > 1:
            text = tr(
                "For {name}, the median R² of the {count} experiments is {r2:.2f}.",
                name=self.name,
                count=self.experiments,
                r2=self.r2,
            )
        else:
            text = tr("For {name}, R² is {r2:.2f}.", name=self.name, r2=self.r2)
        if self.seasonal is None:
            return text
        return text + " " + tr("A simple seasonal curve, with no model, reaches {r2:.2f}.", r2=self.seasonal)


def verdict(record: FitRecord) -> Verdict:
    if record.estimate == "prior":
        return Verdict("fair", tr("This is what the priors predict, without the data"), "")
    judged = _judged(record)
    if not judged:
        return Verdict("fair", tr("The data are too few, or too even, to judge the fit"), "")
    first, text = judged[0], " ".join(one.sentence() for one in judged)
    if len(judged) > _MOST_JUDGED:
        r2 = [one.r2 for one in judged]
        rest = tr(
            "Over {count} series, R² runs from {low:.2f} to {high:.2f}.",
            count=len(r2),
            low=min(r2),
            high=max(r2),
        )
        text = f"{first.sentence()} {rest}"
    if first.r2 < POOR:
        return Verdict("bad", tr("The model fits the data poorly"), text)
    if first.beaten:
        return Verdict("fair", tr("The model fits no better than a simple seasonal curve"), text)
    if poor := [one.name for one in judged if one.r2 < POOR]:
        return Verdict(
            "fair", tr("The model follows {name}, but not {poor:list}", name=first.name, poor=poor), text
        )
    if any(
        own.n >= ENOUGH and own.r2 is not None and own.r2 < POOR for own in record.quality.series.values()
    ):
        return Verdict("fair", tr("The model follows only part of the data"), text)
    if first.r2 < _CLOSE:
        return Verdict("fair", tr("The model follows the data only roughly"), text)
    return Verdict("good", tr("The model follows the data closely"), text)


def findings(record: FitRecord, more: Sequence[str] = ()) -> list[str]:
    """The answers that most readers want, and then what cannot be concluded."""
    return [*_about_reporting(record), *_about_reproduction(record), *more, *_limits(record)]


def ranked_warnings(record: FitRecord) -> list[str]:
    """The gravest first. Those that list parameters become one, since the table marks each parameter."""
    ranked = sorted(record.warnings, key=lambda warning: RANKING.index(warning.topic))
    said = [translated(warning) for warning in ranked if warning.topic != "identifiability"]
    if any(warning.topic == "identifiability" for warning in ranked):
        merged = " ".join(filter(None, [_about_loose(record), _about_bounds(record)]))
        said += [merged] if merged else map(translated, record.warnings_about("identifiability"))
    return said


def _judged(record: FitRecord) -> list[_Judged]:
    groups: dict[str, list[SeriesQuality]] = {}
    for name, own in record.quality.series.items():
        if own.n >= ENOUGH and own.r2 is not None:
            groups.setdefault(name.removesuffix(f"[{own.experiment}]"), []).append(own)
    judged = []
    for name, group in groups.items():
        seasonal = [own.seasonal_r2 for own in group if own.seasonal_r2 is not None]
        r2 = median(own.r2 or 0.0 for own in group)
        judged.append(_Judged(series_name(name), len(group), r2, median(seasonal) if seasonal else None))
    return judged


def with_interval(found: Interval, shown: Callable[[float | None], str]) -> str:
    if found.q5 is None or found.q95 is None or shown(found.q5) == shown(found.q95):
        return shown(found.q50)
    return tr(
        "{value} (90% interval {low} to {high})",
        value=shown(found.q50),
        low=shown(found.q5),
        high=shown(found.q95),
    )


def _brief(value: float | None) -> str:
    return figure(value, 3 if value and abs(value) >= 1 else 2)


def _about_reporting(record: FitRecord) -> list[str]:
    groups: dict[str, list[Underreporting]] = {}
    for own in record.underreporting.values():
        if own.factor.q50 is not None:
            groups.setdefault(own.series, []).append(own)
    said = []
    for group in groups.values():
        evidence, value = mode(own.evidence for own in group), _reporting_value(group)
        if evidence == "prior":
            value = tr("These data do not tell how much goes unreported.") + " " + value
        if any(f"{name}.drift.sd" in record.fitted for name in group[0].parameters):
            value += " " + tr("Reporting drifts, and that is its average.")
        said.append(f"{value} {evidence_for_reporting(evidence)}".strip())
    return said


def _reporting_value(group: list[Underreporting]) -> str:
    first, centres = group[0], [own.factor.q50 or 0.0 for own in group]
    name = series_name(first.series)
    if all(own.evidence == "none" for own in group):
        return tr("The reporting factor of {name} has no interval.", name=name)
    if _brief(min(centres)) != _brief(max(centres)):
        ends = {"low": _brief(min(centres)), "high": _brief(max(centres))}
        return tr(
            "The reporting factor of {name} runs from {low} to {high} over the experiments.",
            name=name,
            **ends,
        )
    if first.quantity == "infections" and 0 < centres[0] <= 1:
        return tr(
            "Of all infections, {share} are reported as {name}: {times} infections for each reported case.",
            share=with_interval(first.factor, lambda share: percent(share, 2)),
            name=name,
            times=figure(first.per_reported.q50, 2),
        )
    return tr(
        "The reporting factor of {name} is {value}.",
        name=name,
        value=with_interval(first.factor, _brief),
    )


def evidence_for_reporting(evidence: Evidence) -> str:
    sentences = {
        "none": tr(
            "It is on a bound, or these data do not determine it, so the true total cannot be concluded."
        ),
        "prior": tr("That is mostly the prior, not the data."),
        "fixed": tr("That was assumed, not estimated."),
        "data": "",
    }
    return sentences[evidence]


def _about_reproduction(record: FitRecord) -> list[str]:
    known = [own for own in record.reproduction if own.mean_r0.q50 is not None]
    if not known:
        return []
    first, centres = known[0], [own.mean_r0.q50 or 0.0 for own in known]
    path = [value for value in first.r0.q50 if value is not None]
    if _brief(min(centres)) != _brief(max(centres)):
        text = tr(
            "The mean R0 runs from {low} to {high} over the experiments.",
            low=_brief(min(centres)),
            high=_brief(max(centres)),
        )
    elif max(path) > _STEADY * min(path):
        text = tr(
            "R0 averages {value}, and moves between {low} and {high} with time.",
            value=with_interval(first.mean_r0, _brief),
            low=_brief(min(path)),
            high=_brief(max(path)),
        )
    else:
        text = tr("R0 is {value}.", value=with_interval(first.mean_r0, _brief))
    if first.spectral_radius:
        text += " " + tr("It is counted from person to person, through the vector.")
    if not _rest_on_priors(record):
        text += " " + tr("It may rest on parameters that the data do not determine.")
    elif record.sensitivity and any(one.widens for one in record.sensitivity.conclusions if one.kind == "r0"):
        text += " " + tr("It rests largely on the priors.")
    return [text]


def _loose(record: FitRecord) -> list[str]:
    return [
        name
        for name, row in record.fitted.items()
        if row.identifiable is False and not is_drift_setting(name)
    ]


def _rest_on_priors(record: FitRecord) -> bool:
    """Whether each parameter that the data do not determine has a prior in their place. A phase's is flat."""
    rows = [record.parameters[name] for name in _loose(record)]
    return bool(record.sampler) or all(row.prior or row.periodic for row in rows)


def _limits(record: FitRecord) -> list[str]:
    if record.estimate == "prior":
        return []
    said, judged = [], _judged(record)
    if judged and (judged[0].r2 < POOR or judged[0].beaten):
        said.append(
            tr("A fit like this one is no evidence for the model's mechanism, or for any of its values.")
        )
    elif loose := _loose(record):
        said.append(
            tr(
                "These data cannot settle {loose} of the {count} fitted parameters.",
                loose=len(loose),
                count=len(record.fitted),
            )
        )
    if record.warnings_about("intervals"):
        said.append(tr("The intervals are probably too narrow: see the warnings."))
    return said or [
        tr("All of this assumes the model and its fixed values; a close fit does not prove them.")
    ]


def _about_loose(record: FitRecord) -> str:
    if not (loose := _loose(record)):
        return ""
    if len(loose) <= _MOST_NAMED:
        which = tr("Not identifiable from these data: {names:list}.", names=loose)
    else:
        which = tr(
            "{count} parameters are not identifiable from these data; the table marks them.", count=len(loose)
        )
    if _rest_on_priors(record):
        return (
            which
            + " "
            + tr(
                "Such a value is mostly its prior: do not quote it as a finding. "
                "Other kinds of data may settle it."
            )
        )
    return (
        which
        + " "
        + tr("Do not quote such a value: fix it from the literature, give it a prior, or add evidence.")
    )


def _about_bounds(record: FitRecord) -> str:
    if not (held := [name for name, row in record.fitted.items() if row.at_bound]):
        return ""
    if len(held) <= _MOST_NAMED:
        which = tr("On a bound: {names:list}.", names=held)
    else:
        which = tr("{count} parameters are on a bound; the table marks them.", count=len(held))
    return which + " " + tr("Widen the bound, or check that it is what you believe.")
