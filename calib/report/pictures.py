"""Turns a figure into the bytes of its files."""

import io
import zlib
from collections.abc import Callable

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from calib.report.canvas import lay_out

_DOTS_AN_INCH = 130


def images(page: Figure, kinds: tuple[str, ...] = ("png", "svg")) -> dict[str, bytes]:
    return drawn(page, kinds)()


def drawn(page: Figure, kinds: tuple[str, ...]) -> Callable[[], dict[str, bytes]]:
    """Draws it now. The call that it gives only compresses the pixels, so another thread may make it."""
    if engine := page.get_layout_engine():  # left to itself, savefig would run it again for each format
        engine.execute(page)
        page.set_layout_engine(None)
    else:
        lay_out(page)
    found = {}
    if "svg" in kinds:
        page.savefig(file := io.BytesIO(), format="svg", metadata={"Date": None})
        found["svg"] = file.getvalue()
    if "png" not in kinds:
        return lambda: found
    page.set_dpi(_DOTS_AN_INCH)
    (canvas := FigureCanvasAgg(page)).draw()
    pixels = np.asarray(canvas.buffer_rgba())
    return lambda: {"png": _png(pixels)} | found


def _png(pixels: np.ndarray) -> bytes:
    # For flat colours, run lengths compress nearly as well in half the time.
    options = {"compress_type": zlib.Z_RLE}
    imsave(file := io.BytesIO(), pixels, format="png", origin="upper", dpi=_DOTS_AN_INCH, pil_kwargs=options)
    return file.getvalue()
