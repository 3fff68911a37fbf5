"""Which time a row stands for, and how a file is laid on the study's steps."""

import numpy as np
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.files import exports
from tests.files.exports import BERLIN, lines, made_up, steps
from tests.files.read_back import kw, prices, starts

pytestmark = pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")


def plain(time, values, header="Mühle [kW]"):
    rows = (f"{start:%Y-%m-%d %H:%M},{value}" for start, value in zip(time, values, strict=True))
    return lines(f"time,{header}", rows)


@pytest.mark.parametrize(("header", "keys", "hour"), [
    ("time_utc", {}, 12), ("# time in UTC\ntime", {}, 12), ("Time (UTC+01:00)", {}, 11), ("Zeit (MESZ)", {}, 10),
    ("Time zone: Europe/London\ntime", {}, 11), ("time", {}, 10),
    ("Zeiten in MEZ (Winterzeit)\nZeit", {}, 11), ("time (UTC)", {"file_timezone": "UTC-3"}, 15),
])
def test_stated_zone_is_used(net, saved, header, keys, hour):
    text = f"{header},Mühle [kW]\n2030-06-21 10:00,20\n2030-06-21 11:00,21"
    pso.read_profiles(net, saved(text), timezone=BERLIN, **keys)
    assert net.time_step.time[0] == f"2030-06-21T{hour}:00:00+02:00"


def test_clock_that_never_changes(net, saved):
    time = steps("2030-03-31", "2030-03-31", zone="Etc/GMT-1")
    with pytest.raises(pso.InputError, match="does not exist.*file_timezone"):
        pso.read_profiles(net, saved(plain(time, made_up(time))), timezone=BERLIN)
    pso.read_profiles(net, saved(plain(time, made_up(time))), timezone=BERLIN, file_timezone="UTC+1")
    assert starts(net).equals(time.tz_convert("UTC"))


@pytest.mark.parametrize(("text", "keys", "first", "hours"), [
    ("Hour,Mühle [kW]\n2,21\n1,20", {}, None, 1),
    ("Zeit;Mühle [kWh]\n00:00-00:15;5\n00:15-00:30;5,25", {}, None, 0.25),
    ("Mühle [kWh]\n10\n10.5", {"step_h": 0.5}, None, 0.5),
    ("Year,Month,Day,Hour,Mühle [kW]\n2030,6,21,1,21\n2030,6,21,0,20", {}, "2030-06-21T00:00:00", 1),
    ("unix,Mühle [kW]\n1908234000,21\n1908230400,20", {}, "2030-06-21T00:00:00+00:00", 1),
    ("Zeit;Mühle [kW]\n21. Juni 2030 00:00:02;20\n21. Juni 2030 00:59:58;21", {}, "2030-06-21T00:00:00", 1),
    ("Datum;Zeit;Mühle [kW]\n21.06.2030;00:00;20\n;01:00;21", {}, "2030-06-21T00:00:00", 1),
    ("Fra dato;Mühle [kW]\n2030-06-21 00.00;20\n2030-06-21 01.00;21", {}, "2030-06-21T00:00:00", 1),
    ("Zeit;Mühle [kW]\n27.10.2030 2A:00;20\n27.10.2030 2B:00;21", {"timezone": BERLIN}, "2030-10-27T02:00:00+02:00", 1),
    ("time,Mühle [kW]\n2030-06-21 00:00,20\n2030-06-21 01:00,21\nAll in UTC", {}, "2030-06-21T00:00:00+00:00", 1),
    ("time,local_time,Mühle [kW]\n2030-06-21 00:00,2030-06-21 02:00,20\n2030-06-21 01:00,2030-06-21 03:00,21", {},
     "2030-06-21T02:00:00", 1),
    ("UpdateTime,DateTime,Mühle [kW]\n2030-01-01 13:00,2030-06-21 00:00,20\n2030-01-01 13:01,2030-06-21 01:00,21", {},
     "2030-06-21T00:00:00", 1),
    ("Data;Ora;Mühle [kW]\n20300621;2;21\n20300621;1;20", {}, "2030-06-21T00:00:00", 1),
    ("time;Mühle [kW]\n2030062101;21\n2030062100;20", {}, "2030-06-21T00:00:00", 1),
    ("a,Mühle [kW]\n21.06.2030 01:00,20\n21.06.2030 02:00,21", {"stamps": "end"}, "2030-06-21T00:00:00", 1),
    ("a;Mühle [kW]\n21|06|30 01h;21\n21|06|30 00h;20", {"time_format": "%d|%m|%y %Hh"}, "2030-06-21T00:00:00", 1),
    ("a,b,Mühle [kW]\n2030-01-01 00:00,2030-06-21 00:00,20\n2030-01-01 01:00,2030-06-21 01:00,21",
     {"time_column": "b"}, "2030-06-21T00:00:00", 1),
])
def test_ways_to_give_the_time(net, saved, text, keys, first, hours):
    pso.read_profiles(net, saved(text), **keys)
    assert kw(net) == pytest.approx([20, 21])
    assert (net.time_step.time[0], *net.time_step.duration_h) == (first, hours, hours)


@pytest.mark.parametrize("text", [
    "When,Price\nat 01:00 on 21 June,2\nat 00:00 on 21 June,1",
    "Month,Day,Price\n6,22,2\n6,21,1",
    "Tijd;Price\n47635;1\n47635,0417;2\n47635,0833;3",
    "Slot,Price\n7200,3\n3600,2\n0,1",
])
def test_times_that_are_not_understood_never_give_way_to_positions(net, saved, text):
    with pytest.raises(pso.InputError, match="time_column"):
        pso.read_prices(net, saved(text), "Price")


def test_separate_days_are_periods(net, saved):
    time = steps("2030-01-21", "2030-01-21").append(steps("2030-06-21", "2030-06-22"))
    with pytest.warns(pso.StudyWarning, match="a period starts on each of 2030-01-21, 2030-06-21"):
        pso.read_profiles(net, saved(plain(time, made_up(time))))
    assert net.time_step.period.value_counts().to_dict() == {"2030-06-21": 48, "2030-01-21": 24}
    assert kw(net) == pytest.approx(made_up(time))


@pytest.mark.parametrize("count", [8760, 8784])
def test_counted_year_lies_on_the_calendar(net, saved, count):
    pso.set_time_steps(net, dates=["2030-01-02", "2030-07-01"], timezone=BERLIN)
    pso.read_profiles(net, saved(lines("Hour,Mühle [kW]", (f"{at + 1},{at}" for at in range(count)))), timezone=BERLIN)
    july = (181 + (count == 8784)) * 24 - 1  # summer time is an hour ahead of the count
    assert kw(net) == pytest.approx([*range(24, 48), *range(july, july + 24)])


def test_one_day_repeats_by_the_clock(net, saved):
    pso.set_time_steps(net, dates="2030-10-27/2030-10-28", timezone=BERLIN)
    pso.read_prices(net, saved(lines("Time,Price", (f"{hour}:00,{hour}" for hour in range(24)))), timezone=BERLIN)
    assert prices(net) == [0, 1, 2, *range(2, 24), *range(24)]


def test_hours_of_a_tariff(net, saved):
    pso.set_time_steps(net, dates="2030-06-21", duration_h=2)
    pso.read_prices(net, saved("from,to,Price\n00:00,06:00,10\n06:00,22:00,20\n22:00,24:00,15"))
    assert prices(net) == [10] * 3 + [20] * 8 + [15]


def test_part_of_a_day_from_a_quarter_past_may_hold_end_times(net, saved):
    with pytest.warns(pso.StudyWarning, match="start at 00:15.*stamps = 'end'"):
        pso.read_profiles(net, saved("time,Mühle [kW]\n2030-06-21 00:15,1\n2030-06-21 00:30,2"))


def test_dates_choose_from_a_file_that_has_gaps_elsewhere(net, saved):
    time = steps("2030-06-20", "2030-06-23", "30min")
    text = plain(time, np.where(time.day == 22, np.nan, made_up(time)))
    with pytest.raises(pso.InputError, match="24 h of values are missing, at 2030-06-22 00:00.*fill_gaps_h, or dates"):
        pso.read_profiles(net, saved(text))
    chosen = {"dates": ["2030-06-20/2030-06-21", "2030-06-23"], "period_per_day": True, "weight": [1, 2, 3]}
    pso.read_profiles(net, saved(text), time_steps=chosen)
    assert kw(net) == pytest.approx(made_up(time[time.day != 22]))
    assert net.time_step.groupby("period").weight.sum().tolist() == [48, 96, 144]


@pytest.mark.parametrize("gap", ["02:00,\n03:00,n/a\n", ""])
def test_short_gaps_are_filled_on_request(net, saved, gap):
    rows = f"00:00,5\n01:00,10\n{gap}04:00,40\n05:00,7\n06:00,7".splitlines()
    path = saved(lines("time,Mühle [kW]", (f"2030-06-21 {row}" for row in rows)))
    with pytest.raises(pso.InputError, match="2 h of values are missing.*fill_gaps_h"):
        pso.read_profiles(net, path, fill_gaps_h=1)
    with pytest.warns(pso.StudyWarning, match="gaps of 2 h in all are filled.*2030-06-21 02:00"):
        pso.read_profiles(net, path, fill_gaps_h=2)
    assert kw(net) == pytest.approx([5, 10, 20, 30, 40, 7, 7])
    assert any(note.startswith("a.csv: gaps of 2 h") for note in pso.check_study(net).notes)


def test_gap_at_the_edge_holds_the_nearest_value(net, saved):
    pso.set_time_steps(net, pd.date_range("2030-06-21", periods=3, freq="h"))
    path = saved("time,Mühle [kW]\n2030-06-21 01:00,5\n2030-06-21 02:00,6")
    with pytest.raises(pso.InputError, match="no value for the step at 2030-06-21 00:00.*dates.*align.*fill_gaps_h"):
        pso.read_profiles(net, path)
    pso.read_profiles(net, path, fill_gaps_h=1)
    assert kw(net) == pytest.approx([5, 5, 6])


@pytest.mark.slow
@pytest.mark.parametrize("year", [2027, 2028, 2030])
def test_another_years_prices_keep_weekday_and_clock(net, saved, year):
    time, study = steps("2024-01-01", "2024-12-31"), steps(f"{year}-01-01", f"{year}-12-31")
    pso.set_time_steps(net, study)
    with pytest.warns(pso.StudyWarning, match="by calendar and weekday"):
        pso.read_prices(net, saved(plain(time, range(len(time)), "Price")), timezone=BERLIN, align="weekday")
    taken = time[np.array(prices(net), dtype=int)]
    assert (taken.dayofweek == study.dayofweek).all() and (taken.hour != study.hour).sum() <= 1
    apart = abs(taken.dayofyear - study.dayofyear)
    assert apart[7 * 24:-7 * 24].max() <= 4 and apart.max() <= 7


@pytest.mark.slow
def test_another_years_sun_keeps_its_time(net, saved):
    time, study = steps("2019-01-01", "2020-12-31", zone="UTC"), steps("2030-01-01", "2030-12-31")
    pso.set_time_steps(net, study)
    path = saved(exports.pvgis(time, np.arange(len(time))))
    for keys, year in (({}, 2020), ({"align_year": 2019}, 2019)):
        pso.read_profiles(net, path, elements=0, align="calendar", **keys)
        taken = time[np.round(kw(net)).astype(int)]
        assert (taken.strftime("%m-%d %H") == study.tz_convert("UTC").strftime("%m-%d %H")).all()
        assert (taken.year[1:] == year).all()


@pytest.mark.parametrize("seed", range(8))
def test_energy_is_kept_on_any_steps(net, saved, seed):
    random = np.random.default_rng(seed)
    minutes, step = random.choice([5, 10, 15, 20, 30, 60, 120], 2, replace=False)
    time = steps("2030-06-21", "2030-06-21", f"{minutes}min")
    values = random.integers(-50, 900, len(time))
    pso.set_time_steps(net, dates="2030-06-21", duration_h=step / 60)
    pso.read_profiles(net, saved(plain(time, values)))
    assert kw(net) == pytest.approx(np.repeat(values, minutes).reshape(-1, step).mean(axis=1))


def test_dates_on_steps_without_any_are_said(net, saved):
    pso.set_time_steps(net, 2)
    with pytest.warns(pso.StudyWarning, match="2030-06-21 00:00 is read as the first of them; else set dates"):
        pso.read_prices(net, saved("time,Price\n2030-06-21 01:00,20\n2030-06-21 00:00,10"))
    assert prices(net) == [10, 20]


def test_zone_on_one_side_only_asks_for_the_studys(net, saved):
    pso.set_time_steps(net, dates="2030-06-21")
    time = steps("2030-06-21", "2030-06-21")
    path = saved(exports.zone_column(time, made_up(time)))
    with pytest.raises(pso.InputError, match="set timezone"):
        pso.read_prices(net, path)
    pso.read_prices(net, path, timezone=BERLIN)
    assert prices(net) == pytest.approx(made_up(time))


@pytest.mark.parametrize(("keys", "message"), [
    ({"dates": "21.06.2030"}, "dates: expected"), ({"dates": "2030-06-22/2030-06-21"}, "dates: expected"),
    ({"dates": "2030", "time": 3}, "either time or dates"), ({"dates": "2030", "timezone": "Berlin"}, "Europe/Berlin"),
    ({"time": 48, "period_per_day": True, "period": "a"}, "no period beside it"),
])
def test_wrong_dates_are_refused(net, keys, message):
    with pytest.raises(pso.InputError, match=message):
        pso.set_time_steps(net, **keys)
