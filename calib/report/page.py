"""A page that opens offline, built from a few kinds of block. All text is escaped."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import zip_longest
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from calib.language import LOCALES, language
from calib.messages import tr, translated
from calib.report.painter import Pictures, Sketch, paint

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure

_PHONE_LETTERS = 44  # in a line of a table, at a width of 360 pixels


@cache
def _templates() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined  # only now, while the painter draws

    loader = PackageLoader("calib.report", ".")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


class Page:
    """Add blocks in order, then take `files()`."""

    def __init__(self, title: str, subtitle: str = "", figures: bool = True) -> None:
        """Without `figures`, the pictures are in the page only, which takes about half the time."""
        self._figures = figures
        self.title, self.subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []

    def verdict(
        self, tone: bool | str, headline: str, text: str, figures: Iterable[tuple[str, str]] = ()
    ) -> None:
        """`tone` is "good" or True, "bad" or False, "fair", or "plain" for no judgement."""
        if isinstance(tone, bool):
            tone = "good" if tone else "bad"
        self._add(
            "verdict", tone=tone, headline=translated(headline), text=translated(text), figures=list(figures)
        )

    def heading(self, text: str) -> None:
        self._add("heading", text=text)

    def text(self, text: str) -> None:
        self._add("text", text=translated(text))

    def note(self, text: str) -> None:
        """Small print, such as what a table's columns mean."""
        self._add("note", text=translated(text))

    def bullets(self, items: Sequence[str], warning: bool = False, folded: str = "") -> None:
        if items:
            title = tr("Warnings") if warning else ""
            self._add("bullets", entries=list(map(translated, items)), title=title, folded=folded)

    def code(self, text: str, folded: str = "") -> None:
        """With `folded`, the block is closed under that label."""
        self._add("code", text=text, folded=folded)

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], align: str = "", folded: str = ""
    ) -> None:
        """`align` has an l or r for each column; by default all but the first are r. A cell (text, address) links."""
        cells = [list(map(translated, row)) for row in rows]
        widths = (max(len(str(cell)) for cell in column) + 3 for column in zip(*cells, strict=False))
        # On a phone, a table too wide to fit shows each row as a card, so that no column is lost.
        stacked = len(header) > 5 or (len(header) > 2 and sum(widths) > _PHONE_LETTERS)
        align = align or "l".ljust(len(header), "r")
        placed = [
            list(zip_longest(row, align[: len(row)], header[: len(row)], fillvalue="")) for row in cells
        ]
        self._add("table", header=header, rows=placed, align=align, folded=folded, stacked=stacked)

    def equations(self, lines: Sequence[tuple[str, str]]) -> None:
        """Each is its MathML, already escaped, and a note."""
        self._add("equations", lines=lines)

    def figure(
        self,
        name: str,
        drawing: Figure | Sketch,
        caption: str,
        half: bool = False,
        narrow: Figure | Sketch | None = None,
    ) -> None:
        """Also kept as figures/NAME.png and .svg, so `name` must not be a user's text. A phone shows `narrow`.

        A figure must come from inside `styled()`, and still be there. A sketch may go to the painter.
        """
        wide = _pictures(drawing, ("png", "svg") if self._figures else ("svg",))
        small = narrow and _pictures(narrow, ("svg",))
        self._add("figure", name=name, wide=wide, small=small, caption=translated(caption), half=half)

    def extend(self, other: Page) -> None:
        """Add the blocks of another page, whose figures may be under way already."""
        self._blocks += other._blocks

    def files(self, name: str = "report.html") -> dict[str, bytes]:
        template, files = _templates().get_template("page.html"), dict[str, bytes]()
        for n, block in enumerate(self._blocks):
            block["anchor"] = f"s{n}"
            if block["kind"] == "figure":
                made = block["wide"]()
                block |= {"source": _address(made), "narrow": block["small"] and _address(block["small"]())}
                if self._figures:
                    files |= {f"figures/{block['name']}.{kind}": content for kind, content in made.items()}
        lang = LOCALES[language()].replace("_", "-")
        # Jinja looks for an attribute first, which is slow on a dict.
        blocks = [SimpleNamespace(**block) for block in self._blocks]
        html = template.render(title=self.title, subtitle=self.subtitle, blocks=blocks, lang=lang)
        return {name: html.encode(), **files}

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})


def _pictures(drawing: Figure | Sketch, kinds: tuple[str, ...]) -> Callable[[], Pictures]:
    if callable(drawing):
        return paint(drawing, kinds)
    from calib.report.pictures import images

    made = images(drawing, kinds)
    return lambda: made


def _address(made: Pictures) -> str:
    """The picture itself, as a link: the SVG, which stays sharp, unless it is far larger."""
    heavy = "png" in made and len(made["svg"]) >= 3 * len(made["png"])
    kind, mime = ("png", "png") if heavy else ("svg", "svg+xml")
    return f"data:image/{mime};base64,{base64.b64encode(made[kind]).decode()}"
