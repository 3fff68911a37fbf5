"""The report of a year: its calendar, its mean day and its size."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from pp_storage_opt.report.given import plot_mean_day_powers
from tests.report.studies import LOAD_KW, stretched

QUIET, PEAK = 0, 4  # steps of the village's day
TIMES = pd.date_range("2030-01-01", periods=8760, freq="h", tz="Europe/Berlin")
PEAKS = ["2030-02-03 00:00", "2030-02-03 18:00", "2030-07-01 00:00", "2030-12-31 23:00"]


def hourly(plan, rows, time):
    return stretched(plan, rows, time=time, duration_h=1.0, hours=1.0, period=np.arange(len(rows)) // 24)


@pytest.fixture(scope="module")
def year(overloaded):
    rows = np.where(TIMES.tz_localize(None).isin(pd.to_datetime(PEAKS)), PEAK, QUIET)
    return hourly(overloaded, rows, TIMES.astype(str))


def calendar(plan, before):
    """The title, the hours beyond a limit by row and day, and the number of days drawn."""
    ax = plan.plot_calendar(Figure().subplots(), before=before)
    cells = ax.collections[0].get_array().filled(np.nan).reshape(-1, 31)
    broken = {(row + 1, day + 1): cells[row, day] for row, day in np.argwhere(cells > 0)}
    return ax.get_title("left"), broken, np.isfinite(cells).sum()


def test_the_calendar_marks_the_local_days_on_which_limits_break(year):
    assert calendar(year, True) == ("Without storage: broken on 3 days", {(2, 3): 2, (7, 1): 1, (12, 31): 1}, 365)
    assert calendar(year, False) == ("With storage: all limits hold", {}, 365)


def test_a_calendar_without_dates_counts_the_days(overloaded):
    rows = np.where(np.arange(40 * 24) == 34 * 24, PEAK, QUIET)
    assert calendar(hourly(overloaded, rows, None), True)[1:] == ({(2, 5): 1}, 40)


def test_a_whole_year_is_not_called_scaled(year):
    assert "for 4 hours" in str(year) and "scaled up" not in str(year) + year._repr_html_()


def test_the_mean_day_follows_the_local_clock(overloaded):
    plan = hourly(overloaded, np.where(TIMES.hour == 18, PEAK, QUIET), TIMES.astype(str))
    load = plot_mean_day_powers(plan, Figure().subplots()).patches[0].get_data().values
    assert load == pytest.approx(np.where(np.arange(24) == 18, LOAD_KW[PEAK], LOAD_KW[QUIET]))


@pytest.mark.slow
def test_a_year_stays_small_and_shows_its_busiest_days(plan, tmp_path):
    rows = np.arange(35040) % 4
    time = pd.date_range("2030-01-01", periods=len(rows), freq="15min").astype(str)
    year = stretched(plan, rows, time=time, duration_h=0.25, hours=0.25, period=np.arange(len(rows)) // 96)
    year.schedule["storage", "p_mw"].iloc[9600:9888] = 7.0
    assert max(line.get_ydata().max() for line in year.plot_dispatch(Figure().subplots()).lines) == 7
    year.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(page) < 1.5e6
    for text in ("11 Apr to 13 Apr 2030", "Calendar of broken limits", "Prices on the mean day"):
        assert text in page
