import csv
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from data.samples import held
from epiweeks import Week
from hypothesis import given
from hypothesis import strategies as st

from calib.data import Series, calendar
from calib.data.series import regular
from calib.errors import InputError

days = st.dates(date(1900, 1, 10), date(2200, 1, 1))


def series(period, first, values):
    start = calendar.advance(np.datetime64(first), period, np.arange(len(values)))
    return regular("x", period, start, np.array(values, float))


def test_every_week_of_the_published_calendar(shared):
    with (shared / "problems/epiweeks/data.csv").open() as file:
        rows = [(int(year), int(week), day) for year, week, day in list(csv.reader(file))[1:]]
    year, week, start = map(np.array, zip(*rows, strict=True))
    assert len(rows) == 992
    assert (calendar.week_start(year, week) == calendar.as_days(start)).all()
    assert calendar.labels(calendar.as_days(start), "week") == [f"{y}-W{w:02}" for y, w, _ in rows]
    assert {y for y in set(year) if calendar.weeks_in(y) == 53} == {2008, 2014, 2020, 2025}


@given(days)
def test_weeks_agree_with_an_independent_library_and_with_iso(day):
    for starts_on, expected in ((0, Week.fromdate(day).weektuple()), (1, day.isocalendar()[:2])):
        start = calendar.first_day(day, "week", starts_on)
        assert calendar.week_number(start) == expected
        assert calendar.week_start(*expected, starts_on) == start


@given(days, st.sampled_from(calendar.REGULAR))
def test_a_period_holds_its_day_and_its_label_gives_it_back(day, period):
    start = calendar.first_day([day], period)
    first, last = calendar.span(calendar.labels(start, period)[0])
    assert first == start[0] <= np.datetime64(day) <= last == calendar.last_day(start, period)[0]


@given(days, st.sampled_from(calendar.REGULAR), st.integers(3, 60))
def test_evenly_spaced_dates_show_their_period(day, period, count):
    assert (
        calendar.spacing(calendar.advance(calendar.first_day(day, period), period, np.arange(count)))
        == period
    )


@pytest.mark.parametrize("text", ["2021-W53", "2021-13", "2021-02-30", "yesterday", "21", "2021-W00"])
def test_an_impossible_period_is_refused(text):
    with pytest.raises(InputError, match=text):
        calendar.span(text)


def test_a_period_is_in_range_when_its_middle_day_is():
    weeks = series("week", "2020-12-20", [1, 2, 3, 4])
    assert held(weeks.between(None, 2020)) == {"2020-W52": 1, "2020-W53": 2}
    assert held(weeks.between("2021-01", date(2021, 1, 6))) == {"2021-W01": 3}


def test_iso_weeks_are_limited_by_their_own_labels():
    assert held(series("week", "2014-12-22", [1, 2, 3]).between("2015-W01", "2015-W01")) == {"2015-W01": 2}


def test_an_empty_range_names_what_was_asked_and_what_is_held():
    with pytest.raises(InputError, match="from 1999 to 2000; it holds 2001-01 to 2001-02"):
        series("month", "2001-01-01", [1, 2]).between(1999, 2000)


def test_numeric_times_take_numbers_and_go_on_at_their_step():
    times = Series(name="y", period="time", start=[4, 0, 2], end=[4, 0, 2], values=[3, 1, 2])
    assert held(times.between(1, "4")) == {"2": 2, "4": 3}
    assert times.following(2).labels == ["6", "8"]
    with pytest.raises(InputError, match="numeric times"):
        times.between("2001-01", None)


def test_absent_periods_are_missing_and_replace_works():
    months = regular("x", "month", calendar.as_days(["2001-03-01", "2001-01-01"]), np.array([3.0, 1.0]))
    assert months.labels == ["2001-01", "2001-02", "2001-03"]
    assert held(replace(months, values=months.values * 2)) == {"2001-01": 2, "2001-03": 6}


def test_following_periods_cross_week_53():
    ahead = series("week", "2020-12-20", [1]).following(2)
    assert ahead.labels == ["2020-W53", "2021-W01"]
    assert np.isnan(ahead.values).all()


def test_a_short_gap_is_filled_and_reported_and_a_long_one_refused():
    gappy = series("day", "2024-01-01", [np.nan, 20, np.nan, np.nan, 26])
    filled, notes = gappy.filled()
    assert filled.values.tolist() == [20, 20, 22, 24, 26]
    assert "3 missing days" in notes[0]
    with pytest.raises(InputError, match="gap of 2 days, 2024-01-03 to 2024-01-04"):
        gappy.filled(longest_gap=1)
    with pytest.raises(InputError, match="gap of 15 days"):
        series("day", "2024-01-01", [1, *[np.nan] * 15, 1]).filled()
