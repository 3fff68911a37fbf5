"""Made-up files in the layouts of real exports. Each writer takes the starts of the steps, and a value for each."""

from typing import NamedTuple

import numpy as np
import pandas as pd

BERLIN = "Europe/Berlin"
HOUR = pd.Timedelta(hours=1)


def steps(first, last, freq="h", zone=BERLIN):
    return pd.date_range(first, pd.Timestamp(last) + pd.Timedelta(days=1), freq=freq, tz=zone, inclusive="left")


def made_up(time):
    """Values in kW or EUR/MWh that tell each quarter-hour from its neighbours, whatever the zone."""
    return 100 + (time.as_unit("s").asi8 // 900 * 37) % 1901 / 2


def comma(value):
    return f"{value:.3f}".replace(".", ",")


def length(time):
    return time[1] - time[0]


def kwh(time, values):
    return values * (length(time) / HOUR)


def on_the_clock(time, values):
    """Starts, ends and values as a wall clock counts them: the hour that spring skips has rows without a value."""
    clock, rows = time.tz_localize(None), []
    for start, following, value in zip(clock, [*clock[1:], clock[-1]], values, strict=True):
        rows.append((start, start + length(time), value))
        while (start := start + length(time)) < following:
            rows.append((start, start + length(time), None))
    return rows


def lines(header, rows, *footer):
    return "\n".join([header, *rows, *footer]) + "\n"


def entsoe_old(time, values):
    return lines('"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|AT"', (
        f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}",' + ('"",""' if value is None else f'"{value}","EUR"')
        for start, end, value in on_the_clock(time, values)
    ))


def entsoe_new(time, values, sequences=("Without Sequence",)):
    def stamp(moment):
        is_near_change = (moment - 2 * HOUR).utcoffset() != (moment + 2 * HOUR).utcoffset()
        return f"{moment:%d/%m/%Y %H:%M:%S}" + f" ({moment:%Z})" * is_near_change

    intraday = "Intraday Period (CET/CEST),Intraday Price (EUR/MWh)"
    return lines(f"MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),{intraday}", (
        f"{stamp(start)} - {stamp(start + length(time))},BZN|DE-LU,{sequence},{value + 1000 * at},,"
        for start, value in zip(time, values, strict=True) for at, sequence in enumerate(sequences)
    ))


def entsoe_sequences(time, values):
    return entsoe_new(time, values, ("Sequence 1", "Sequence 2"))


def smard(time, values):
    zones = (f"{zone} [€/MWh] Originalauflösungen" for zone in ("Deutschland/Luxemburg", "∅ Anrainer", "DE/AT/LU"))
    return lines(f"Datum von;Datum bis;{';'.join(zones)}", (
        f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};{comma(value)};1.234,50;-"
        for start, end, value in on_the_clock(time, values) if value is not None
    ))


def smard_english(time, values):
    def stamp(moment):
        return f"{moment:%b} {moment.day}, {moment.year} {(moment.hour - 1) % 12 + 1}:{moment:%M %p}"

    return lines("Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions", (
        f"{stamp(start)};{stamp(start + length(time))};{value:,.2f}" for start, value in zip(time, values, strict=True)
    ))


def energy_charts(time, values):
    rows = (f"{start.isoformat(timespec='minutes')},{value}" for start, value in zip(time, values, strict=True))
    return lines('Date (GMT+1),Day Ahead Auction (DE-LU)\n,"Price (EUR/MWh, EUR/tCO2)"', rows)


def nord_pool_old(time, values):
    return lines("Elspot Prices in EUR/MWh;;;\nData was last updated 31-12-2030;;;\n;Hours;SYS;DK1", (
        f"{start:%d-%m-%Y};{start:%H}\u00a0-\u00a0{end:%H};" + (";" if value is None else f"1,5;{comma(value)}")
        for start, end, value in on_the_clock(time, values)
    ))


def nord_pool_new(time, values):
    return lines("Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)", (
        f"{start:%d.%m.%Y %H:%M:%S};{start + length(time):%d.%m.%Y %H:%M:%S};{value};7.5"
        for start, value in zip(time, values, strict=True)
    ))


def zones_newest_first(time, values):
    return lines("HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR", (
        f"{start.tz_convert('UTC'):%Y-%m-%d %H:%M};{start:%Y-%m-%d %H:%M};{zone};{comma(7.5 * price)};{comma(price)}"
        for start, value in zip(time[::-1], values[::-1], strict=True) for zone, price in (("DK1", 1.5), ("DK2", value))
    ))


def zone_column(time, values):
    return lines("Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis in ct/kWh", (
        f"{start:%d.%m.%Y;%H:%M};UTC;{start + length(time):%H:%M};UTC;{comma(value / 10)}"
        for start, value in zip(time.tz_convert("UTC"), values, strict=True)
    ))


def numbered_hours(time, values):
    numbers = pd.Series(time.date).groupby(time.date).cumcount() + 1
    rows = (f"{start:%Y-%m-%d},{number},{value}" for start, number, value in zip(time, numbers, values, strict=True))
    return lines("Date,Hour,Price [EUR/MWh]", rows)


def pvgis(time, values):
    titles = "Latitude (decimal degrees):\t50.000\nSlope: 35 deg. \nNominal power of the PV system (kWp):\t9.0\n\n"
    rows = (
        f"{start:%Y%m%d:%H}10,{1000 * value},500.0,40.0,20.0,2.0,0.0"
        for start, value in zip(time.tz_convert("UTC"), values, strict=True)
    )
    legend = ("", "P: Power of the system (W)", "G(i): Sunlight (W/m2)", "T2m: Air, at 2 m (degree Celsius)")
    return lines(f"{titles}\ntime,P,G(i),H_sun,T2m,WS10m,Int", rows, *legend, "", "Made up, 2001-2030")


def ninja(time, values):
    titles = (
        "# Made-up series - 50.0, 10.0\n# Units: time in UTC, local_time in Europe/Berlin, electricity in kW, "
        'irradiance_direct in kW/m²\n# {"units": {"time": "UTC"}, "params": {"date_to": "2030-12-31"}}'
    )
    return lines(f"{titles}\ntime,local_time,electricity,irradiance_direct", (
        f"{start.tz_convert('UTC'):%Y-%m-%d %H:%M},{start:%Y-%m-%d %H:%M},{value},0.4"
        for start, value in zip(time, values, strict=True)
    ))


def meter_until_2400(time, values):
    def stamp(start):
        end = start.tz_localize(None) + length(time)
        return f"{start:%d.%m.%Y};{'24:00' if end == end.normalize() else format(end, '%H:%M')}"

    titles = f"Zählpunkt;DE0001234500000000000000000000001\nZeitraum;{time[0]:%d.%m.%Y};{time[-1]:%d.%m.%Y}\n"
    rows = (f"{stamp(start)};{comma(value)};W" for start, value in zip(time, kwh(time, values), strict=True))
    return lines(f"{titles}\nDatum;Uhrzeit;Wert [kWh];Status", rows)


def meter_from_to(time, values):
    return lines("Datum;Zeit von;Zeit bis;AT0010000000000000001 - Verbrauch [kWh];;", (
        f"{start:%d.%m.%Y;%H:%M:%S};{start + length(time):%H:%M:%S};{comma(value)};;"
        for start, value in zip(time, kwh(time, values), strict=True)
    ))


def meter_ends_with_offset(time, values):
    return lines("Ende Ablesezeitraum;Messintervall;Abrechnungsmaßeinheit;Verbrauch", (
        f"{(start + length(time)).isoformat(timespec='minutes')};QH;KWH;{comma(value)}"
        for start, value in zip(time, kwh(time, values), strict=True)
    ))


def meter_energy_and_power(time, values):
    return lines("Datum;kWh;kW;Status", (
        f"{start:%d.%m.%Y %H:%M};{comma(energy)};{comma(power)};VALID"
        for start, energy, power in zip(time, kwh(time, values), values, strict=True)
    ))


def meter_counter(time, values):
    readings = 52_000 + np.r_[0, kwh(time, values).cumsum()]
    moments = time.append(time[-1:] + length(time))
    rows = (f"{moment:%d.%m.%Y %H:%M};{comma(value)}" for moment, value in zip(moments, readings, strict=True))
    return lines("Zeitpunkt;Zählerstand [kWh]", rows)


def meters_long(time, values):
    return lines("Zähler;OBIS;Zeit;Wert;Einheit", (
        f"{meter};{obis};{start:%d.%m.%Y %H:%M};{comma(own)};{unit}"
        for meter, factor in (("4712", 2), ("4711", 1)) for obis, unit in (("1-1:1.5.0", "kW"), ("1-1:3.5.0", "kvar"))
        for start, own in zip(time, factor * values, strict=True)
    ))


def green_button_csv(time, values):
    titles = 'Name,A MILL\nAddress,"1 MILL ROAD, TOWN"\nAccount Number,1234567890\n'
    return lines(f"{titles}\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES", (
        f"Electric usage,{start:%Y-%m-%d,%H:%M},{start + length(time) - HOUR / 60:%H:%M},{value},kWh,$0.42,"
        for start, value in zip(time, kwh(time, values), strict=True)
    ))


def green_button_net(time, values):
    titles = f"Meter Number,09999999\nReading Start,{time[0]:%m/%d/%Y} 00:00\nTotal Usage,817.4\nUOM,kWh"
    return lines(f"{titles}\nMeter Number,Date,Start Time,Duration,Consumption,Generation,Net", (
        f'"09999999","{start:%m/%d/%Y}","{start:%I:%M %p}","15","{value}","","{value}"'
        for start, value in zip(time, kwh(time, values), strict=True)
    ))


def green_button_xml(time, values):
    def entry(content):
        return f"<entry><content>{content}</content></entry>"

    seconds = int(length(time).total_seconds())
    readings = "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>{seconds}</e:duration><e:start>{int(start.timestamp())}"
        f"</e:start></e:timePeriod><e:value>{round(1e4 * value)}</e:value></e:IntervalReading>"
        for start, value in zip(time, kwh(time, values), strict=True)
    )
    kind = "<e:ReadingType><e:powerOfTenMultiplier>-1</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType>"
    feed = '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">'
    return f'<?xml version="1.0"?>{feed}{entry(kind)}{entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>")}</feed>'


class Export(NamedTuple):
    """A layout, and all that a user must say to read it. One without ``elements`` or ``columns`` holds prices."""

    write: object
    freq: str
    keys: dict

    @property
    def is_price(self):
        return not {"elements", "columns"} & set(self.keys)


ONE = {"elements": 0}
EXPORTS = {export.write.__name__: export for export in (
    Export(entsoe_old, "h", {}),
    Export(entsoe_new, "15min", {}),
    Export(entsoe_sequences, "15min", {"where": {"Sequence": "Sequence 1"}}),
    Export(smard, "15min", {"import_column": "Deutschland"}),
    Export(smard_english, "h", {}),
    Export(energy_charts, "h", {}),
    Export(nord_pool_old, "h", {"import_column": "DK1"}),
    Export(nord_pool_new, "15min", {"import_column": "SE3"}),
    Export(zones_newest_first, "h", {"import_column": "DK2"}),
    Export(zone_column, "h", {}),
    Export(numbered_hours, "h", {}),
    Export(pvgis, "h", ONE),
    Export(ninja, "h", ONE),
    Export(meter_until_2400, "15min", ONE),
    Export(meter_from_to, "15min", ONE),
    Export(meter_ends_with_offset, "15min", ONE),
    Export(meter_energy_and_power, "15min", ONE),
    Export(meter_counter, "15min", ONE),
    Export(meters_long, "15min", {"columns": {"4711": 0}}),
    Export(green_button_csv, "15min", ONE),
    Export(green_button_net, "15min", {**ONE, "value_column": "Net"}),
    Export(green_button_xml, "15min", ONE),
)}
