"""A page's quick figures, beside what Matplotlib itself makes of the same drawing."""

import io
import re

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.image import imread

from calib.language import speaking
from calib.report.pictures import images
from calib.report.style import draw_bars, panels, styled, time_axis

DAYS = np.datetime64("2024-01-01") + np.arange(200)


def drawn(kind, ordinary=False, count=1):
    with speaking("pt"), styled():
        page, axes = panels(count, columns=2, ordinary=ordinary)
        for axis in axes:
            x = DAYS if kind == "dates" else np.arange(200.0)
            axis.plot(x, np.geomspace(0.01, 25_000, 200))
            axis.set(ylabel="cases a week", xlabel="time")
            axis.set_title("Goiânia", loc="left")
            if kind == "dates":
                time_axis(axis, DAYS)
            if kind == "names":
                axis.set_yticks([0, 20_000], ["a very long name of a place", "another"])
        return images(page)


def labels(svg):
    return sorted(re.findall(r">([^<>]+)</text>", svg.decode()))


@pytest.mark.parametrize("kind", ["dates", "numbers", "names"])
def test_the_labels_are_matplotlibs_own(kind):
    quick = labels(drawn(kind)["svg"])
    assert quick == labels(drawn(kind, ordinary=True)["svg"]) and len(quick) > 8


@pytest.mark.parametrize("kind", ["dates", "names"])
def test_no_label_is_cut_by_the_edge(kind):
    ink = imread(io.BytesIO(drawn(kind, count=3)["png"]))[..., :3].min(axis=2) < 0.9
    assert not (ink[[0, -1]].any() or ink[:, [0, -1]].any())
    assert ink[:, :20].any() and ink[:20].any()  # and no room is wasted


def test_the_axis_lines_are_on_the_edges_and_not_at_zero():
    with styled():
        page, (axis,) = panels()
        axis.plot([-1, 3], [-2, 5])
        images(page, ("png",))
    for side, along in (("left", 0), ("bottom", 1)):
        assert axis.spines[side].get_transform().transform([0, 0])[along] == pytest.approx(
            axis.bbox.min[along]
        )


@pytest.mark.parametrize("heights", [[3.0, 0.0, 7.5], [-0.4, 0.2, 0.9]])
def test_bars_have_the_corners_and_the_limits_of_matplotlibs_own(heights):
    x = np.arange(3) + 0.2
    with styled():
        _, (ours, theirs) = panels(2)
        draw_bars(ours, x, heights, 0.38)
        bars = theirs.bar(x, heights, 0.38)
    for path, bar in zip(ours.collections[0].get_paths(), bars, strict=True):
        assert path.get_extents().extents == pytest.approx(
            [bar.get_x(), min(0, bar.get_height()), bar.get_x() + 0.38, max(0, bar.get_height())]
        )
    assert ours.axis() == pytest.approx(theirs.axis())


def test_the_style_holds_after_an_inner_use_and_is_gone_after_the_outer():
    with mpl.rc_context({"font.size": 30}):
        for _ in range(2):
            with styled():
                with styled():
                    pass
                assert mpl.rcParams["font.size"] < 30
            assert mpl.rcParams["font.size"] == 30
