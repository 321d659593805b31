"""Turns a figure into the bytes of its files."""

import io
import zlib
from typing import Any

from matplotlib.figure import Figure

from calib.report.canvas import lay_out

_SAVING: Any = {
    # For flat colours, run lengths compress nearly as well in half the time.
    "png": {"dpi": 130, "pil_kwargs": {"compress_type": zlib.Z_RLE}},
    "svg": {"metadata": {"Date": None}},
}


def images(page: Figure, kinds: tuple[str, ...] = ("png", "svg")) -> dict[str, bytes]:
    found = {}
    if engine := page.get_layout_engine():  # left to itself, savefig would run it again for each format
        engine.execute(page)
        page.set_layout_engine(None)
    else:
        lay_out(page)
    for kind in kinds:
        page.savefig(file := io.BytesIO(), format=kind, **_SAVING[kind])
        found[kind] = file.getvalue()
    return found
