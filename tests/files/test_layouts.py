"""Hours across the table, NEM12, exports that were joined, and headers that mislead."""

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.files.exports import BERLIN, lines, made_up, steps
from tests.files.read_back import kw, prices, starts

pytestmark = pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")
JUNE = steps("2030-06-21", "2030-06-22")
HOURS = range(1, 25)


def across(key, labels, time, form="{:%d.%m.%Y}", after=("", "")):
    days = {day: made_up(time[time.date == day]) for day in dict.fromkeys(time.date)}
    rows = (
        ",".join([form.format(day), *map(str, values), *[""] * (len(labels) - len(values))]) + after[1]
        for day, values in days.items()
    )
    return lines(",".join([key, *map(str, labels)]) + after[0], rows)


@pytest.mark.parametrize("text", [
    *(across("Date", [form.format(n=n, m=n - 1) for n in HOURS], JUNE) for form in (
        "{n}", "{m}", "H{n}", "HE{n:02}", "HE {n}", "{m:02}-{n:02}", "{m} - {n} h", "Hour {n}", "Stunde {n}", "h_{m}",
        "{n}:00", "Hour Ending {n}", "{m:02}:00-{n:02}:00",
    )),
    across("Date", HOURS, JUNE, "{:%Y%m%d}", (",Total,Status", ",99,ok")) + "Average" + ",1" * 24,
    across("Zone,Year,Month,Day", [f"h{n}" for n in HOURS], JUNE, "1,{:%Y,%m,%d}").replace("Zone", "Zone id"),
    across("Date", range(1, 26), JUNE), across("Date", [f"{n:02}00" for n in HOURS], JUNE),
    "\n".join(",".join(row.split(",")[::-1]) for row in across("Date", [f"H{n}" for n in HOURS], JUNE).splitlines()),
    "\n".join(map(",".join, zip(*(row.split(",") for row in across("Hour", HOURS, JUNE).splitlines()), strict=True))),
])
def test_hours_across(net, saved, text):
    pso.read_prices(net, saved(text), timezone=BERLIN)
    assert starts(net).equals(JUNE.tz_convert("UTC")) and prices(net) == pytest.approx(made_up(JUNE))


@pytest.mark.parametrize("days", [("2030-03-30", "2030-03-31"), ("2030-10-26", "2030-10-28")])
@pytest.mark.parametrize(("freq", "count"), [("h", 25), ("30min", 50), ("15min", 100)])
def test_steps_across_that_count_through_a_change_of_the_clocks(net, saved, days, freq, count):
    time = steps(*days, freq)
    pso.read_prices(net, saved(across("Date", range(1, count + 1), time)), timezone=BERLIN)
    assert starts(net).equals(time.tz_convert("UTC")) and prices(net) == pytest.approx(made_up(time))


@pytest.mark.parametrize("days", [("2030-03-30", "2030-04-01"), ("2030-10-26", "2030-10-28")])
@pytest.mark.parametrize(("freq", "parts"), [("h", [""]), ("15min", [" Q1", " Q2", " Q3", " Q4"])])
def test_hours_3a_and_3b_across(net, saved, days, freq, parts):
    time, rows = steps(*days, freq), {}
    labels = [f"Hour {hour}{part}" for hour in (1, 2, "3A", "3B", *range(4, 25)) for part in parts]
    for start, value in zip(time, made_up(time), strict=True):
        hour = "3" + "AB"[start.fold] if start.hour == 2 else start.hour + 1
        rows.setdefault(f"{start:%d/%m/%Y}", {})[f"Hour {hour}{parts[start.minute // 15]}"] = value
    rows = [",".join([day, *(str(own.get(label, "")) for label in labels), "7"]) for day, own in rows.items()]
    text = lines(",".join(["# Made-up prices in EUR/MWh\nDelivery day", *labels, "Baseload"]), reversed(rows))
    pso.read_prices(net, saved(text), timezone=BERLIN)
    assert starts(net).equals(time.tz_convert("UTC")) and prices(net) == pytest.approx(made_up(time))


@pytest.mark.parametrize("text", [
    across("Date", [f"H{n} [kWh]" for n in HOURS], JUNE), across("Date", [f"{n}:00 (kW)" for n in HOURS], JUNE),
    across("Date", HOURS, JUNE, after=(",Unit", ",kW")), across("Date / kW", HOURS, JUNE),
    across("Date", HOURS, JUNE, after=("\n" + ",kW" * 24, "")),
])
def test_unit_of_hours_across(net, saved, text):
    pso.read_profiles(net, saved(text), elements=0)
    assert kw(net) == pytest.approx(made_up(JUNE))


def test_numbers_that_name_loads_are_no_hours(net, saved):
    pp.create_loads(net, [0] * 24, 100)
    path = saved(across("Date", HOURS, JUNE))
    pso.read_profiles(net, path, unit="kW")
    assert kw(net, 1) == pytest.approx(made_up(JUNE)[::24])


def channel(suffix, minutes, days, unit="kWh", nmi="0000000001", level=1, quality="A", updated=20300801010000):
    values = ",".join(f"{(level + at) * minutes / 60:.6f}" for at in range(1440 // minutes))
    return [
        f"200,{nmi},E1B1Q1,1,{suffix},N1,METER1,{unit},{minutes},",
        *(f"300,203007{day:02},{values},{quality},,,{updated}," for day in days),
    ]


def nem12(*records):
    return lines("100,NEM12,203008010100,SENDER,RECEIVER", records, "900")


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_nem12(net, saved, minutes):
    text = nem12(*channel("E1", minutes, [1, 2]), *channel("Q1", minutes, [1, 2], "KVARH", level=7), "500,O,S1,,")
    pso.read_profiles(net, saved(text), elements=0, timezone="Australia/Adelaide")
    count = np.tile(np.arange(1440 // minutes), 2)
    assert net.time_step.time[0] == "2030-06-30T23:30:00+09:30"
    assert kw(net) == pytest.approx(count + 1, abs=1e-4) and kw(net, 0, "q_mvar") == pytest.approx(count + 7, abs=1e-4)


@pytest.mark.parametrize("keys", [
    {"elements": 0, "value_column": "E1"}, {"columns": {"E1": 0}}, {"elements": 0, "where": {"Channel": "E1"}},
])
def test_nem12_with_several_channels(net, saved, keys):
    records = [row for day in (1, 2) for row in (*channel("B1", 15, [day], level=9), *channel("E1", 30, [day]))]
    path = saved("\n".join(records))  # some portals leave out the records 100 and 900
    with pytest.raises(pso.InputError, match="choose one of 0000000001 B1.*, 0000000001 E1"):
        pso.read_profiles(net, path, elements=0)
    pso.read_profiles(net, path, **keys)
    assert kw(net) == pytest.approx([*range(1, 49)] * 2)


def test_nem12_gives_each_meter_to_its_load(net, saved):
    pp.create_load(net, 0, 1, name="NMI0000002")
    net.load.loc[0, "name"] = "0000000001"
    pso.read_profiles(net, saved(nem12(*channel("E1", 30, [1]), *channel("E1", 30, [1], "Wh", "NMI0000002"))))
    assert kw(net, 0) == pytest.approx(range(1, 49)) and kw(net, 1) == pytest.approx(np.arange(1, 49) / 1000)


def test_nem12_channels_with_different_steps_are_read_apart(net, saved):
    path = saved(nem12(*channel("E1", 30, [1]), *channel("Q1", 15, [1], "kvarh")))
    with pytest.raises(pso.InputError, match="steps of different lengths, so read each by itself"):
        pso.read_profiles(net, path, elements=0)


def test_nem12_whose_steps_get_shorter_and_whose_days_are_sent_again(net, saved):
    again = channel("E1", 30, [1], updated=20300802000000)
    pso.read_profiles(net, saved(nem12(*again, *channel("E1", 30, [1], level=5), *channel("E1", 15, [2]))), elements=0)
    assert kw(net) == pytest.approx([*np.repeat(range(1, 49), 2), *range(1, 97)])


def test_nem12_null_values_are_gaps(net, saved):
    day = channel("E1", 30, [1], quality="V")
    path = saved(nem12(day[0], day[1].replace(",5.500000,", ",0,"), "400,1,10,A,,", "400,11,11,N,,", "400,12,48,S14"))
    with pytest.raises(pso.InputError, match="row 3, cell 13.*0.5 h of values are missing, at 2030-07-01 05:00"):
        pso.read_profiles(net, path, elements=0)
    with pytest.warns(pso.StudyWarning, match="row 3 holds estimates"):
        pso.read_profiles(net, path, elements=0, fill_gaps_h=1)
    assert kw(net) == pytest.approx(range(1, 49))


@pytest.mark.parametrize(("old", "new", "message"), [
    (",30,", ",15,", "row 3: expected 96 values of 15 minutes.*got 48"), (",30,", ",,", "row 2.*minutes in cell 9"),
    ("NEM12", "NEM13", "NEM13.*ask for interval data"), ("\n900", "\n400,1,49,A", "row 4.*from 1 to 48"),
])
def test_broken_nem12_is_refused(net, saved, old, new, message):
    with pytest.raises(pso.InputError, match=message):
        pso.read_profiles(net, saved(nem12(*channel("E1", 30, [1])).replace(old, new)), elements=0)


def rows_of(time, form="{:%Y-%m-%d %H:%M},{}"):
    return [form.format(*pair) for pair in zip(time, made_up(time), strict=True)]


@pytest.mark.parametrize(("first", "second"), [
    ("TIME,MÜHLE [kW]", "Time,Mühle [kW]"), ("Time,Mühle [kW]", "\ufeffTime,Mühle [kW]"),
    ("Time,Mühle\n,kW", "Total,7\n\nTime,Mühle\n,kW"),
    ("Friday in kW\nDay,21.06.2030\nTime,Mühle", "Saturday in kW\nDay,22.06.2030\nTime,Mühle"),
])
def test_exports_that_were_joined(net, saved, first, second):
    with pytest.warns(pso.StudyWarning, match="repeated there"):
        pso.read_profiles(net, saved(lines(first, rows_of(JUNE[:30])) + lines(second, rows_of(JUNE[24:]))))
    assert kw(net) == pytest.approx(made_up(JUNE))


@pytest.mark.parametrize(("first", "second", "message"), [
    ("Time,Mühle [kW]", "Time,Mühle [W]", "row 26: another header"),
    ("Loads in kW\nTime,Mühle", "Loads in W\nTime,Mühle", "the units kw and w; set unit"),
])
def test_joined_exports_that_differ_are_refused(net, saved, first, second, message):
    with pytest.raises(pso.InputError, match=message):
        pso.read_profiles(net, saved(lines(first, rows_of(JUNE[:24])) + lines(second, rows_of(JUNE[24:]))))


def test_header_that_is_repeated_early_loses_no_row(net, saved):
    header, rows = "Time,Mühle [kW]", rows_of(JUNE)
    pso.read_profiles(net, saved(lines(header, [*rows[:2], header, *rows[2:]])))
    assert kw(net) == pytest.approx(made_up(JUNE))


@pytest.mark.parametrize(("unit", "factor"), [("KWH/hh (per half hour)", 2), ("Site [J](Hourly)", 2 / 3.6e6)])
def test_energy_of_a_step_in_other_words(net, saved, unit, factor):
    time = steps("2030-06-21", "2030-06-21", "30min")
    pso.read_profiles(net, saved(lines(f"Time,{unit}", rows_of(time))), elements=0)
    assert kw(net) == pytest.approx(factor * made_up(time))


def test_joined_lists_of_candidates(net, saved):
    pso.read_candidates(net, saved("bus,max_e_mwh\nYard,1\nbus,max_e_mwh\n0,2"))
    assert net.storage_candidate.max_e_mwh.tolist() == [1, 2]


@pytest.mark.parametrize("form", ["{:%Y-%m-%d %H:%M},{}", "Mühle,{:%Y-%m-%d %H:%M},{}"])
def test_exports_that_overlap_where_the_clocks_change(net, saved, form):
    time = steps("2030-10-27", "2030-10-27", "15min")
    header = "Meter,Time,Value [kW]" if form[0] == "M" else "Time,Mühle [kW]"
    with pytest.warns(pso.StudyWarning, match="repeats another's time and values"):
        pso.read_profiles(net, saved(lines(header, rows_of(time[:80], form) + rows_of(time, form))), timezone=BERLIN)
    assert kw(net) == pytest.approx(made_up(time))


def test_equal_values_in_the_hour_that_occurs_twice_are_no_copies(net, saved):
    time = steps("2030-10-27", "2030-10-27")
    pso.read_prices(net, saved(lines("Time,Price", rows_of(time, "{:%Y-%m-%d %H:%M},5"))), timezone=BERLIN)
    assert prices(net) == [5] * 25


def test_copies_in_a_long_table(net, saved):
    pp.create_load(net, 0, 1, name="Dairy")
    rows = [row for name in ("Mühle", "Dairy") for row in rows_of(JUNE, name + ",{:%Y-%m-%d %H:%M},{}")]
    pso.read_profiles(net, saved(lines("Meter,Time,Value [kW]", [*rows, *rows[:60], "Dairy,2030-06-21 14:07:27,Null"])))
    assert kw(net, 0) == kw(net, 1) == pytest.approx(made_up(JUNE))


@pytest.mark.parametrize("row", ["2030-06-21 14:07:27,Null", "2030-06-21 14:00:00,", "2030-06-20 23:41,-", "-,n/a"])
def test_rows_that_hold_nothing_are_skipped(net, saved, row):
    rows = rows_of(JUNE)
    pso.read_profiles(net, saved(lines("Time,Mühle [kWh]", [*rows[:9], row, *rows[9:]])))
    assert kw(net) == pytest.approx(made_up(JUNE))


@pytest.mark.parametrize(("row", "message"), [
    ("2030-06-21 14:00,1", "row 50.*repeated time.*Delete"), ("2030-06-21 14:07,1", "row 50.*uneven step"),
])
def test_rows_that_contradict_the_others_are_refused(net, saved, row, message):
    with pytest.raises(pso.InputError, match=message):
        pso.read_profiles(net, saved(lines("Time,Mühle [kW]", [*rows_of(JUNE), row])))


@pytest.mark.parametrize(("header", "form", "keys"), [
    ("INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,POS,MW,GROUP",
     "{0:%Y-%m-%dT%H:%M:%S%z},{0:%Y-%m-%d},{0.hour},0,A,1,{1},1", {"unit": "EUR/MWh"}),
    ("Time,End user price", "{:%Y-%m-%d %H:%M},{}", {}), ("Time,Start price,Version", "{:%Y-%m-%d %H:%M},{},2", {}),
    ("Date,Month,Quarter,Hour,Min,DA", "{0:%Y-%m-%d},6,2,{0.hour},5,{1}", {"import_column": "DA"}),
    ("Time,Cost", "{:%Y-%m-%d %H:%M},{}", {"import_column": "Cost"}),
    ("Time,Price,MW", "{:%Y-%m-%d %H:%M},{},900", {"unit": "EUR/MWh"}),
    ("Time,Price (MWh),Volume (MWh)", "{:%Y-%m-%d %H:%M},{},900", {"unit": "EUR/MWh"}),
])
def test_prices_below_a_header_that_misleads(net, saved, header, form, keys):
    pso.read_prices(net, saved(lines(header, rows_of(JUNE, form))), **keys)
    assert prices(net) == pytest.approx(made_up(JUNE))


@pytest.mark.parametrize(("header", "keys"), [
    ("Node,MW", {"unit": "EUR/MWh"}), ("Node,Price per MWh", {}), ("Node,MW", {}),
])
def test_a_number_without_a_unit_is_not_taken_for_the_price_unasked(net, saved, header, keys):
    with pytest.raises(pso.InputError, match=f"import_column to one of {header.replace(',', ', ')}"):
        pso.read_prices(net, saved(lines(f"Time,{header}", rows_of(JUNE, "{:%Y-%m-%d %H:%M},4711,{}"))), **keys)


def test_hour_and_its_quarter_in_a_column_each(net, saved):
    time = steps("2030-11-03", "2030-11-03", "15min", "America/Chicago")
    rows = (f"{t:%Y-%m-%d},{t.hour + 1},{t.minute // 15 + 1},{'NY'[t.fold]},{at}" for at, t in enumerate(time))
    text = lines("Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Price", rows)
    pso.read_prices(net, saved(text), timezone="America/Chicago")
    assert starts(net).equals(time.tz_convert("UTC")) and prices(net) == list(range(100))
