"""A page that opens offline, built from a few kinds of block. All text is escaped."""

import base64
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from calib.report.style import images


@cache
def _templates() -> Environment:
    loader = PackageLoader("calib.report", ".")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


class Page:
    """Add blocks in order, inside `styled()`, then take `files()`."""

    def __init__(self, title: str, subtitle: str = "", figures: bool = True) -> None:
        """Without `figures`, the pictures are in the page only, which takes about half the time."""
        self._figures = figures
        self.title, self.subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []
        self._files: dict[str, bytes] = {}

    def verdict(self, good: bool, headline: str, text: str, figures: Iterable[tuple[str, str]] = ()) -> None:
        self._add("verdict", good=good, headline=headline, text=text, figures=list(figures))

    def heading(self, text: str) -> None:
        self._add("heading", text=text, anchor=f"s{len(self._blocks)}")

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def bullets(self, items: Sequence[str], warning: bool = False) -> None:
        if items:
            self._add("bullets", entries=items, warning=warning)

    def code(self, text: str, folded: str = "") -> None:
        """With `folded`, the block is closed under that label."""
        self._add("code", text=text, folded=folded)

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], align: str = "", folded: str = ""
    ) -> None:
        """`align` has an l or r for each column; by default all but the first are r. A cell (text, address) links."""
        self._add(
            "table", header=header, rows=list(rows), align=align or "l".ljust(len(header), "r"), folded=folded
        )

    def equations(self, lines: Sequence[tuple[str, str]]) -> None:
        """Each is its MathML, already escaped, and a note."""
        self._add("equations", lines=lines)

    def figure(self, name: str, drawing: Figure, caption: str, half: bool = False) -> None:
        """Also kept as figures/NAME.png and .svg, so `name` must not be a user's text."""
        made = images(drawing) if self._figures else images(drawing, ("svg",))
        if self._figures:
            self._files |= {f"figures/{name}.{kind}": content for kind, content in made.items()}
        kind, mime = (
            ("svg", "svg+xml") if len(made["svg"]) < 3 * len(made.get("png", made["svg"])) else ("png", "png")
        )
        source = f"data:image/{mime};base64,{base64.b64encode(made[kind]).decode()}"
        self._add("figure", source=source, caption=caption, half=half)

    def files(self, name: str = "report.html") -> dict[str, bytes]:
        html = (
            _templates()
            .get_template("page.html")
            .render(title=self.title, subtitle=self.subtitle, blocks=self._blocks)
        )
        return {name: html.encode(), **self._files}

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})
