"""Each layout gives the values that were written into it, at their times."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.files import exports
from tests.files.exports import BERLIN, EXPORTS, comma, lines, made_up, steps
from tests.files.read_back import kw, prices, starts

pytestmark = pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")
SPANS = {"spring": ("2030-03-30", "2030-04-01"), "autumn": ("2030-10-26", "2030-10-28")}
TABLES = [name for name in EXPORTS if name != "green_button_xml"]


def assert_read(net, export, path, time, **keys):
    keys = {"timezone": BERLIN, **export.keys, **keys}
    (pso.read_prices if export.is_price else pso.read_profiles)(net, path, **keys)
    assert starts(net).equals(time.tz_convert("UTC"))
    assert (prices(net) if export.is_price else kw(net)) == pytest.approx(made_up(time))


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize("name", EXPORTS)
def test_export_over_a_change_of_the_clocks(net, saved, name, span):
    export = EXPORTS[name]
    time = steps(*SPANS[span], export.freq)
    assert_read(net, export, saved(export.write(time, made_up(time))), time)


@pytest.mark.slow
@pytest.mark.parametrize("write", [exports.entsoe_old, exports.entsoe_new])
def test_whole_year_of_entsoe_needs_no_key(net, saved, write):
    time = steps("2028-01-01", "2028-12-31")
    assert_read(net, EXPORTS["entsoe_old"], saved(write(time, made_up(time))), time, timezone=None)
    assert len(time) == 8784 and net.time_step.period.nunique() == 1


@pytest.mark.parametrize("name", TABLES)
def test_export_saved_again_in_another_way(net, saved, name):
    export, random = EXPORTS[name], np.random.default_rng(TABLES.index(name))
    time = steps("2030-10-27", "2030-10-27", export.freq)
    text, out = export.write(time, made_up(time)), io.StringIO()
    rows = csv.reader(text.splitlines(), delimiter=";" if ";" in text else ",")
    quoting = random.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]).item()
    csv.writer(out, delimiter=random.choice(list(",;\t")), quoting=quoting).writerows(rows)
    # With three decimals throughout, only the semicolon told them from thousands.
    keys = {"decimal": ","} if name.startswith(("meter_", "zone_")) else {}
    assert_read(net, export, saved(out.getvalue(), random.choice(["utf-16", "utf-8-sig"])), time, **keys)


@pytest.mark.parametrize("name", ["entsoe_old", "smard", "numbered_hours", "meter_from_to", "meter_energy_and_power"])
@pytest.mark.parametrize("order", ["reversed", "shuffled"])
def test_rows_in_any_order(net, saved, name, order):
    export = EXPORTS[name]
    time = steps(*SPANS["autumn" if order == "reversed" else "spring"], export.freq)
    header, *rows = export.write(time, made_up(time)).splitlines()
    rows = rows[::-1] if order == "reversed" else np.random.default_rng(0).permutation(rows)
    assert_read(net, export, saved(lines(header, rows)), time)


@pytest.mark.parametrize(("name", "key"), [
    ("entsoe_sequences", "import_column"), ("smard", "import_column"), ("nord_pool_old", "import_column"),
    ("zones_newest_first", "import_column"), ("pvgis", "elements"), ("meter_until_2400", "elements"),
    ("meters_long", "columns"),
])
def test_refusal_names_the_key_that_is_lacking(net, saved, name, key):
    export = EXPORTS[name]
    time = steps("2030-06-21", "2030-06-21", export.freq)
    with pytest.raises(pso.InputError, match=key):
        (pso.read_prices if export.is_price else pso.read_profiles)(net, saved(export.write(time, made_up(time))))
    assert "time_step" not in net and "input_file" not in net


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize("name", ["smard_english", "meter_from_to", "meter_until_2400"])
def test_local_times_over_a_change_ask_for_the_zone(net, saved, name, span):
    export = EXPORTS[name]
    time = steps(*SPANS[span], export.freq)
    with pytest.raises(pso.InputError, match="set timezone"):
        assert_read(net, export, saved(export.write(time, made_up(time))), time, timezone=None)


def test_prices_that_change_from_hours_to_quarter_hours(net, saved):
    hourly, quarters = steps("2030-09-30", "2030-09-30"), steps("2030-10-01", "2030-10-01", "15min")
    first, second = (exports.entsoe_new(time, made_up(time)) for time in (hourly, quarters))
    pso.read_prices(net, saved(first + second.partition("\n")[2]))
    assert prices(net) == pytest.approx([*np.repeat(made_up(hourly), 4), *made_up(quarters)])


def test_two_auctions_with_different_steps(net, saved):
    hourly, quarters = (steps("2030-10-27", "2030-10-27", freq) for freq in ("h", "15min"))
    first = exports.entsoe_new(hourly, made_up(hourly), ["Sequence Sequence 1"])
    second = exports.entsoe_new(quarters, made_up(quarters) + 7, ["Sequence Sequence 2"])
    path = saved(first + second.partition("\n")[2])
    assert_read(net, EXPORTS["entsoe_new"], path, hourly, import_column="Sequence 1")


def test_page_that_calls_itself_a_workbook(net, saved):
    time = steps(*SPANS["spring"])
    rows = (row.replace(";", "</td><td>") for row in exports.nord_pool_old(time, made_up(time)).splitlines())
    page = "<html><table>" + "".join(f"<tr><td>{row}</td></tr>" for row in rows) + "</table></html>"
    assert_read(net, EXPORTS["nord_pool_old"], saved(page, name="a.xls"), time)


def test_long_table_gives_each_meter_its_load_and_reactive_power(net, saved):
    net.load.loc[1] = net.load.loc[0]
    net.load["name"] = ["4711", "4712"]
    time = steps(*SPANS["autumn"], "15min")
    pso.read_profiles(net, saved(exports.meters_long(time, made_up(time))), timezone=BERLIN)
    assert kw(net, 0) == kw(net, 0, "q_mvar") == pytest.approx(made_up(time))
    assert kw(net, 1) == pytest.approx(2 * made_up(time))


def test_row_per_day(net, saved):
    time = steps("2030-06-21", "2030-06-22", "15min")
    ends = ";".join(f"{end:%H:%M}" for end in time[1:97])
    days = zip(time[::96], made_up(time).reshape(2, 96) / 4, strict=True)
    rows = (f"Mühle;{day:%d.%m.%Y};{';'.join(map(comma, values))}" for day, values in days)
    pso.read_profiles(net, saved(lines(f"Lastgang in kWh\nZähler;Datum;{ends}", rows)), timezone=BERLIN)
    assert starts(net).equals(time.tz_convert("UTC")) and kw(net) == pytest.approx(made_up(time))


def standard_days(parts, types, corner, clocks):
    """The value of each row is its number plus 100 times that of its column."""
    header = f";{';'.join(f'{part};;' for part in parts)}\n{corner};{';'.join(types * len(parts))}"
    columns = range(1, 3 * len(parts) + 1)
    rows = (";".join([clock, *(str(100 * each + row) for each in columns)]) for row, clock in enumerate(clocks))
    return lines(header, rows)


QUARTERS = pd.date_range("2030-01-01", periods=97, freq="15min").strftime("%H:%M")
BY_SEASON = "Haushalt\n" + standard_days(
    ["Winter", "Sommer", "Übergangszeit"], ["Samstag", "Sonntag", "Werktag"], "[W]", QUARTERS[1:]
)
BY_MONTH = standard_days(
    ["Januar", "Februar", "März", "April", "Mai", "Juni", "Juli", "August", "Sep", "Oktober", "Nov", "Dezember"],
    ["SA", "FT", "WT"], "[kWh]", QUARTERS[:-1] + "-" + QUARTERS[1:],
)


@pytest.mark.slow
@pytest.mark.parametrize(("day", "by_season", "by_month"), [
    ("2030-03-20", 3, 9), ("2030-03-21", 9, 9), ("2030-05-01", 8, 14), ("2030-05-15", 6, 15), ("2030-09-14", 4, 25),
    ("2030-09-15", 8, 26), ("2030-12-24", 1, 34),
])
def test_standard_days_follow_the_calendar(net, saved, day, by_season, by_month):
    keys = dict(elements=0, holidays=["2030-05-01"], timezone=BERLIN)
    pso.read_profiles(net, saved(BY_SEASON), time_steps={"dates": day}, **keys)
    assert kw(net) == pytest.approx((100 * by_season + np.arange(96)) / 1000)
    pso.read_profiles(net, saved(BY_MONTH), **keys)
    assert kw(net) == pytest.approx((100 * by_month + np.arange(96)) * 4)


def test_standard_days_scaled_to_a_yearly_energy(net, saved):
    pso.set_time_steps(net, dates="2030")
    with pytest.warns(pso.StudyWarning, match="list them in holidays"):
        pso.read_profiles(net, saved(BY_SEASON), elements="all", yearly_mwh=3.5, dynamise=True)
    days = np.reshape(kw(net), (365, 24)).sum(axis=1)
    assert days.sum() == pytest.approx(3500)
    # Two workdays of winter, the 1st and the 60th of the year, at factors of 1.2420 and 1.1773
    assert days[0] / days[59] == pytest.approx(1.2420 / 1.1773, rel=1e-4)


def test_standard_days_need_dates_or_one_column(net, saved):
    with pytest.raises(pso.InputError, match="set dates, or choose one day with value_column"):
        pso.read_profiles(net, saved(BY_SEASON), elements=0)
    pso.read_profiles(net, saved(BY_SEASON), elements=0, value_column="summer Sunday")
    assert kw(net) == pytest.approx((500 + np.arange(96)) / 1000)


def test_green_button_feed_cannot_define_entities(net, saved):
    with pytest.raises(pso.InputError, match="DOCTYPE"):
        pso.read_profiles(net, saved('<!DOCTYPE feed [<!ENTITY a "b">]><feed><IntervalReading/></feed>'))
