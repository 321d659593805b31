"""Plain text for the terminal."""

import shutil
import textwrap
from collections.abc import Iterable, Sequence

from calib.data.text import printable
from calib.models import Model, family
from calib.report import wording
from calib.report.text import figure

_MOST_ROWS = 14


def columns(header: Sequence[str], rows: Iterable[Sequence[str]], align: str = "") -> str:
    """`align` has an l or r for each column; by default all but the first are r."""
    table = [[printable(cell) for cell in row] for row in (header, *rows) if row]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = (align or "l".ljust(len(widths), "r")).replace("l", "<").replace("r", ">")
    lines = (
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True))
        for row in table
    )
    return "\n".join(f"  {line}".rstrip() for line in lines)


def paragraph(text: str, label: str = "") -> str:
    width = min(shutil.get_terminal_size((110, 24)).columns, 110)
    return textwrap.fill(
        printable(text),
        width,
        initial_indent=label,
        subsequent_indent="  " * bool(label),
        break_on_hyphens=False,
    )


def fit_summary(summary: wording.Summary) -> str:
    header, rows = wording.estimates(summary)
    figures = ", ".join(f"{label} {value}" for label, value in wording.key_figures(summary))
    lines = [
        paragraph(f"{summary['title']}: {wording.headline(summary).lower()} ({summary['seconds']:.1f} s)"),
        paragraph(figures),
        paragraph(wording.how(summary)),
    ]
    if rows:
        shown = rows if len(rows) <= _MOST_ROWS else rows[:8]
        lines += ["", columns(header, shown, "l".ljust(len(header) - 1, "r") + "l")]
        lines += [f"  and {len(rows) - len(shown)} more, in the report"] * (len(rows) > len(shown))
    remarks = [paragraph(text) for text in summary.get("reporting", ())]
    remarks += [paragraph(text, "warning: ") for text in summary["warnings"]]
    remarks += [paragraph(text, "note: ") for text in summary["notes"][:6]]
    return "\n".join(lines + [""] * bool(remarks) + remarks)


def model_summary(model: Model) -> str:
    spec = model.spec

    def written(value: float | str | None) -> str:
        return value if isinstance(value, str) else figure(value, 7)

    facts = [f"time unit: {spec.time_unit}"] * bool(spec.time_unit) + [
        f"{k} = {v}" for k, v in spec.sizes.items()
    ]
    facts += [f"input: {name}" for name in spec.inputs]
    lines = [
        paragraph(f"{model.name}: {spec.title}".rstrip(": ")),
        paragraph(spec.source, "Source: "),
        "; ".join(facts),
    ]
    lines = [line for line in lines if line]
    for title, table, form in (
        ("Equations", spec.equations, "d{}/dt"),
        ("where", spec.define, "{}"),
        ("At t = 0", spec.initial, "{}"),
    ):
        lines += ["", title] * bool(table)
        lines += [printable(f"  {form.format(key)} = {written(text)}") for key, text in table.items()]
    rows = [[key, written(p.value), p.unit, p.about] for key, p in spec.parameters.items()]
    lines += ["", columns(["parameter", "value", "unit", "meaning"], rows, "lrll")]
    meanings = [[name, text] for name, text in spec.about.items() if family(name) not in spec.indices]
    return "\n".join(lines + ["", columns(["name", "meaning"], meanings, "ll")] * bool(meanings))
