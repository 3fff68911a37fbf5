"""Marks of summer time, zones in headers, and dates without a year."""

import numpy as np
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.files.exports import BERLIN, HOUR, lines, made_up, steps
from tests.files.read_back import kw, prices, starts

pytestmark = pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")
AUTUMN = steps("2030-10-27", "2030-10-27")


def marked(header, form, first, second):
    marks = {2: first, 3: second}
    rows = (
        f"{form.format(t=t, m=marks.get(at, ''), n=t.hour + 1)};{value}"
        for at, (t, value) in enumerate(zip(AUTUMN, made_up(AUTUMN), strict=True))
    )
    return lines(f"{header};Price", rows)


@pytest.mark.parametrize(("header", "form", "first", "second"), [
    *(("Time", "{t:%d.%m.%Y %H:%M}{m}", *marks) for marks in [
        (" A", " B"), ("a", "b"), (" DST", ""), ("", " DST"), ("", "*"), (" (DST)", " (ST)"), (" SZ", " WZ"),
        (" Sommerzeit", " Winterzeit"), (" (1)", " (2)"), (" [summer time]", " [standard time]"), (" CEST", " CET"),
    ]),
    ("Time", "{t:%m/%d/%Y %I:%M:%S %p}{m}", " DST", ""),
    ("Time", "{t:%d.%m.%Y %H:%M}{m} - {t:%d.%m.%Y} {n}:00{m}", " A", " B"),
    ("Date;Time", "{t:%d.%m.%Y;%H}{m}:00-{n}{m}:00", "A", "B"),
    ("Date;Hour", "{t:%d.%m.%Y};{n}{m}", "A", "B"), ("Date;Hour Ending", "{t:%m/%d/%Y};{n:02}{m}", "", "X"),
    ("Date;Hour", "{t:%d.%m.%Y};HE{n:02}{m}", "", "*"), ("Date;Hours", "{t:%d.%m.%Y;%H} - {n:02}{m}", "a", "b"),
    ("Time;DST", "{t:%d.%m.%Y %H:%M};0{m}", "1", ""),
])
def test_marks_of_the_hour_that_occurs_twice(net, saved, header, form, first, second):
    pso.read_prices(net, saved(marked(header, form, first, second)), timezone=BERLIN)
    assert starts(net).equals(AUTUMN.tz_convert("UTC")) and prices(net) == pytest.approx(made_up(AUTUMN))


@pytest.mark.parametrize(("header", "form"), [("Time", "{t:%d.%m.%Y %H:%M} {m}"), ("Date;Hour", "{t:%d.%m.%Y};{n}{m}")])
def test_letters_count_more_than_the_order_of_rows(net, saved, header, form):
    rows = marked(header, form, "A", "B").splitlines()
    rows[3], rows[4] = rows[4], rows[3]
    pso.read_prices(net, saved("\n".join(rows)), timezone=BERLIN)
    assert prices(net) == pytest.approx(made_up(AUTUMN))


def test_winter_time_in_summer_asks_for_the_files_zone(net, saved):
    path = saved(lines("Zeit;Preis", (f"21.06.2030 {hour}:00 Winterzeit;{hour}" for hour in range(24))))
    with pytest.raises(pso.InputError, match="marked as winter time.*file_timezone"):
        pso.read_prices(net, path, timezone=BERLIN)
    pso.read_prices(net, path, timezone=BERLIN, file_timezone="UTC+1")
    assert net.time_step.time[0] == "2030-06-21T01:00:00+02:00"


@pytest.mark.parametrize(("zone", "day"), [("America/Chicago", "2030-11-03"), ("Pacific/Auckland", "2030-04-07")])
def test_abbreviations_of_the_studys_zone(net, saved, zone, day):
    time = steps(day, day, zone=zone)
    rows = (f"{start:%Y-%m-%d %H:%M %Z},{at}" for at, start in enumerate(time))
    pso.read_prices(net, saved(lines("Time,Price", rows)), timezone=zone)
    assert starts(net).equals(time.tz_convert("UTC")) and prices(net) == list(range(25))


@pytest.mark.parametrize(("header", "zone", "first"), [
    ("Time (standard time)", BERLIN, "01:00:00+02:00"), ("Time (+01:00)", BERLIN, "01:00:00+02:00"),
    ("Time (MST)", "America/Phoenix", "00:00:00-07:00"), ("Time (IST)", "Asia/Kolkata", "00:00:00+05:30"),
])
def test_zone_in_a_header_in_the_studys_terms(net, saved, header, zone, first):
    pso.read_prices(net, saved(f"{header},Price\n2030-06-21 00:00,10\n2030-06-21 01:00,20"), timezone=zone)
    assert net.time_step.time[0] == f"2030-06-21T{first}"


def test_unknown_zone_in_a_header_is_refused(net, saved):
    with pytest.raises(pso.InputError, match="zone IST is not known; set file_timezone"):
        pso.read_prices(net, saved("Time,Price\nIST,EUR/MWh\n2030-06-21 00:00,1\n2030-06-21 01:00,2"), timezone=BERLIN)


@pytest.mark.parametrize(("header", "form"), [
    ("Interval end,Mühle\n(UTC),(kW)", "{end}"), ("Interval end,Mühle [kW]\nUTC,", "{end}"),
    ("UTC,kW\nEnd,Mühle", "{end}"), ("Interval,Mühle\nend,Active power\nUTC,kW", "{end}"),
    ("Hour ending,Mühle\nyyyy-mm-dd hh:mm,Power\n[UTC],kW\n,average", "{end}"),
    ("Start,End (UTC),Mühle [kW]", "{start},{end}"), ("Time,Mühle\n,Load in UTC\n,kW", "{start}"),
    ("Date,Hour,Minute,Mühle\n,(UTC),,kW", "{start:%Y-%m-%d,%H,%M}"),
    ("Year,Month,Day,Hour (UTC),Minute,Mühle [kW]", "{start:%Y,%m,%d,%H,%M}"),
    ("Meter,Start,Unit,Time zone\n7,2030-01-01,kW,UTC\nTime,Mühle", "{start}"),
    ("Site,Latitude,Time Zone,Local Time Zone\nA,40.5,0,-7\nYear,Month,Day,Hour,Minute,Mühle [kW]",
     "{start:%Y,%m,%d,%H},30"),
])
def test_nothing_of_a_header_is_lost(net, saved, header, form):
    time = pd.date_range("2030-06-21", periods=6, freq="h")
    rows = (f"{form.format(start=start, end=start + HOUR)},{at + 10}" for at, start in enumerate(time))
    pso.read_profiles(net, saved(lines(header, rows)), timezone=BERLIN)
    assert starts(net).equals(time.tz_localize("UTC")) and kw(net) == pytest.approx(range(10, 16))


def without_year(header, form, time):
    return lines(f"{header},Mühle [kW]", (f"{form.format(t=t, n=t.hour + 1)},{t.day + t.hour / 100}" for t in time))


@pytest.mark.parametrize(("header", "form", "keys"), [
    ("Month,Day,Hour", "{t.month},{t.day},{t.hour}", {}), ("Monat,Tag,Stunde", "{t.month},{t.day},{n}", {}),
    ("Size (kW),4\nMade,2029-05-01\n\nMonth,Day,Time", "{t:%b,%d,%H:%M}", {}),
    ("Time", "{t:%d.%m. %H:%M}", {}), ("Time", '"{t:%b %d, %I:%M %p}"', {}), ("Time", "{t:%d-%b %H:%M}", {}),
    ("MM,DD,HH", "{t:%m,%d,%H}", {}), ("Time", "1900-{t:%m-%d %H:%M}", {}),
    ("Date,Hour", "{t:%d.%m.},{n}", {}), ("Date/Time", " {t:%m/%d}  {n:02}:00:00", {}),
    ("Date/Time", " {t:%m/%d}  {n:02}:00:00", {"time_format": "%m/%d %H:%M:%S", "stamps": "end"}),
    ("Time", "{t:%j}|{n}", {"time_format": "%j|%H"}),
])
def test_dates_without_a_year_have_no_summer_time(net, saved, header, form, keys):
    path = saved(without_year(header, form, pd.date_range("2019-06-20", periods=72, freq="h")))
    with pytest.warns(pso.StudyWarning, match="no year.*UTC-07:00 without summer time; else set file_timezone"):
        pso.read_profiles(net, path, timezone="America/Denver", time_steps={"dates": "2028-06-21"}, **keys)
    assert kw(net) == pytest.approx([20.23, *(21 + np.arange(23) / 100)])


@pytest.mark.parametrize(("zone", "day", "keys"), [
    ("Europe/Paris", "01-15", {}), ("Pacific/Honolulu", "01-15", {}), ("Australia/Sydney", "07-15", {}),
    (BERLIN, "07-15", {"file_timezone": BERLIN}), (None, "07-15", {}), (BERLIN, "12-31", {}), (BERLIN, "01-01", {}),
    (BERLIN, "02-29", {}),
])
def test_dates_without_a_year_keep_their_noon(net, saved, zone, day, keys):
    time = pd.date_range(pd.Timestamp(f"2020-{day}") - 24 * HOUR, periods=72, freq="h")
    path = saved(without_year("Time", "{t:%d.%m. %H:%M}", time))
    keys = {"time_format": "%d.%m. %H:%M", "align": "calendar", **keys}
    pso.read_profiles(net, path, timezone=zone, time_steps={"dates": f"2032-{day}"}, **keys)
    assert kw(net) == pytest.approx(int(day[3:]) + np.arange(24) / 100)


@pytest.mark.parametrize("days", [("2021-03-27", "2021-04-02"), ("2021-10-24", "2021-11-01")])
def test_dates_without_a_year_may_show_summer_time(net, saved, days):
    day = "2030-04-01" if "03" in days[0] else "2030-10-25"
    path = saved(without_year("Time", "{t:%d.%m. %H:%M}", steps(*days)))
    pso.read_profiles(net, path, timezone=BERLIN, time_steps={"dates": day})
    assert kw(net) == pytest.approx(int(day[-2:]) + np.arange(24) / 100)


def test_weekdays_need_the_files_year(net, saved):
    path = saved(without_year("Time", "{t:%d.%m. %H:%M}", pd.date_range("2019-01-10", periods=240, freq="h")))
    keys = {"align": "weekday", "time_steps": {"dates": "2030-01-14"}}  # a Monday
    with pytest.raises(pso.InputError, match="set align_year"):
        pso.read_profiles(net, path, **keys)
    pso.read_profiles(net, path, align_year=2021, **keys)
    assert kw(net)[0] == pytest.approx(11)


@pytest.mark.slow
def test_typical_year_from_months_of_many_years(net, saved):
    time = pd.date_range("2019-01-01", periods=8760, freq="h")
    rows = (f"{2000 + t.month * 5 % 12},{t.month},{t.day},{t.hour},30,{at}" for at, t in enumerate(time))
    path = saved(lines("Source,City,Time Zone\nMade up,-,-7\nYear,Month,Day,Hour,Minute,Mühle [kW]", rows))
    pso.read_profiles(net, path, timezone="America/Denver", time_steps={"dates": "2030"})
    assert kw(net) == pytest.approx(range(8760))


@pytest.mark.slow
@pytest.mark.parametrize(("header", "first"), [("Hour", 23), ("Hour (UTC)", 13)])
def test_counted_year_in_the_south(net, saved, header, first):
    path = saved(lines(f"{header},Mühle [kW]", (f"{at},{at}" for at in range(8760))))
    pso.read_profiles(net, path, timezone="Australia/Sydney", time_steps={"dates": "2030-01-02"})
    assert kw(net)[0] == pytest.approx(first)


@pytest.mark.parametrize(("form", "time_format"), [("21|06|30 {}:00", "%d|%m|%y %H:%M"), ("{}h 2030|172", "%Hh %Y|%j")])
def test_hour_24_with_a_time_format(net, saved, form, time_format):
    rows = (f"{form.format(hour)},{hour}" for hour in range(1, 25))
    pso.read_prices(net, saved(lines("When,Price", rows)), time_format=time_format)
    assert net.time_step.time[0] == "2030-06-21T00:00:00" and prices(net) == list(range(1, 25))
