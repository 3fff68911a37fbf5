"""Prices of balancing products from files. The results by block have the headers of regelleistung.net."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.tables.profiles import read_profile_values

pytestmark = pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")
BLOCKS = [f"{hour:02d}_{hour + 4:02d}" for hour in range(0, 24, 4)]
PER_BLOCK = np.array([60.0, 48.5, 72.0, 120.0, 96.0, 36.0])


def fcr(*days):
    rows = [(day, block, price) for day in pd.to_datetime(days) for block, price in zip(BLOCKS, PER_BLOCK, strict=True)]
    return pd.DataFrame([{
        "DATE_FROM": day, "DATE_TO": day, "PRODUCT_TYPE": "FCR", "TENDER_NUMBER": 1, "PRODUCTNAME": f"NEGPOS_{block}",
        "CROSSBORDER_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": 1.0, "DENMARK_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": "-",
        "GERMANY_DEMAND_[MW]": 564, "GERMANY_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": price,
        "GERMANY_DEFICIT(-)_SURPLUS(+)_[MW]": -12,
    } for day, block, price in rows])


def afrr(day):
    return pd.DataFrame([{
        "DATE_FROM": day, "DATE_TO": day, "TYPE_OF_RESERVES": "aFRR", "PRODUCT": f"{way}_{block}",
        **{
            f"{area}_{kind}_CAPACITY_PRICE_[(EUR/MW)/h]": price * factor * share * (1 if way == "POS" else 0.5)
            for area, share in (("TOTAL", 0.1), ("GERMANY", 1))
            for kind, factor in (("MIN", 0.5), ("AVERAGE", 1), ("MARGINAL", 2))
        },
        "GERMANY_AVERAGE_ENERGY_PRICE_[EUR/MWh]": 300.0,
    } for way in ("NEG", "POS") for block, price in zip(BLOCKS, PER_BLOCK, strict=True)])


def grid(**steps):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    if steps:
        pso.set_time_steps(net, **steps)
    return net


def prices(net):
    return read_profile_values(net, len(net.time_step))["balancing_product", "price_eur_per_mw_h"]


def saved(frame, path):
    if path.suffix == ".xlsx":
        frame.to_excel(path, index=False)
    else:
        frame.to_csv(path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    return path


@pytest.mark.parametrize("name", ["fcr.xlsx", "fcr.csv"])
@pytest.mark.parametrize("day, first_h", [("2030-06-02", 4), ("2030-03-31", 3), ("2030-10-27", 5)])
def test_a_price_per_block_is_spread_over_its_real_hours(tmp_path, name, day, first_h):
    net, hours = grid(dates=[day], timezone="Europe/Berlin", duration_h=0.5), np.r_[first_h, [4] * 5]
    again = fcr(day).assign(TENDER_NUMBER=2, **{"GERMANY_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": 999.0})
    pso.read_balancing_prices(net, saved(pd.concat([fcr(day), again]), tmp_path / name), "germany", power_ratio=1.25)
    np.testing.assert_allclose(prices(net)[0], np.repeat(PER_BLOCK / hours, 2 * hours))
    assert net.balancing_product.loc[0, ["direction", "block_h", "power_ratio"]].tolist() == ["both", 4, 1.25]


def test_each_direction_becomes_a_product_at_the_mean_bid(tmp_path):
    net, path = grid(), saved(afrr("2030-06-02"), tmp_path / "afrr.csv")
    assert pso.read_balancing_prices(net, path, "Germany", name="aFRR", hold_h=1).tolist() == [0, 1]
    assert net.balancing_product.name.tolist() == ["aFRR up", "aFRR down"]
    np.testing.assert_allclose(prices(net), np.repeat(np.c_[PER_BLOCK, PER_BLOCK / 2], 4, axis=0))
    pso.read_balancing_prices(net, path, "total marginal", product="aFRR down")
    np.testing.assert_allclose(prices(net), np.repeat(np.c_[PER_BLOCK, PER_BLOCK / 10], 4, axis=0))


@pytest.mark.parametrize("steps, hints, shift", [
    (dict(time=24), {}, 0), (dict(dates=["2030-06-02"]), {}, 0), (dict(dates=["2030-06-02"], timezone="UTC"), {}, -2),
    (dict(dates=["2016-06-02"]), dict(align="calendar"), 0),
])
def test_blocks_meet_the_steps_at_the_same_time(tmp_path, steps, hints, shift):
    days = ["2030-06-02", "2030-06-03"][: 1 + ("dates" in steps)]
    pso.read_balancing_prices(net := grid(**steps), saved(fcr(*days), tmp_path / "fcr.csv"), "germany", **hints)
    np.testing.assert_allclose(prices(net)[0], np.roll(np.repeat(PER_BLOCK / 4, 4), shift))


@pytest.mark.parametrize("header, per_hour", [
    ("Price [EUR/MW/h]", 1), ("Price [(EUR/MW)/h]", 1), ("Price EUR/MW/h", 1), ("price_eur_per_mw_h", 1), ("FCR", 1),
    ("Preis in €/(MW h)", 1), ("Price [EUR/MW]", 0.25), ("Price (ct/kW)", 2.5),
])
def test_a_series_in_time_is_read_in_its_unit(tmp_path, header, per_hour):
    frame = pd.DataFrame({"time": pd.date_range("2030-06-02", periods=6, freq="4h").astype(str), header: PER_BLOCK})
    pso.read_balancing_prices(net := grid(dates=["2030-06-02"]), saved(frame, tmp_path / "p.csv"), direction="up")
    np.testing.assert_allclose(prices(net)[0], np.repeat(PER_BLOCK * per_hour, 4))


@pytest.mark.parametrize("change, keys, cause", [
    (lambda frame: frame, dict(column=None), "set column to words of one of CROSSBORDER"),
    (lambda frame: frame, dict(column="denmark"), "there are no values"),
    (lambda frame: frame, dict(direction="up"), "no blocks for the direction 'up'"),
    (lambda frame: frame, dict(hold_h=-1), "hold_h"),
    (lambda frame: frame, dict(unit="GBP/MW"), "the study in EUR"),
    (lambda frame: frame.drop(2), {}, "a gap: 4 h"),
    (lambda frame: frame.replace("NEGPOS_08_12", "NEGPOS_04_08"), {}, "occurs twice"),
    (lambda frame: frame.replace("NEGPOS_08_12", "NEGPOS_06_12"), {}, "begins before the last one ends"),
    (lambda frame: frame.replace("NEGPOS_08_12", "NEGPOS_HT"), {}, "expected a block"),
    (lambda frame: frame.assign(DATE_TO=pd.Timestamp("2030-06-08")), {}, "several days"),
])
def test_a_file_in_doubt_is_refused_and_the_net_stays(tmp_path, change, keys, cause):
    net, path = grid(dates=["2030-06-02"]), saved(change(fcr("2030-06-02")), tmp_path / "fcr.csv")
    before = set(net)
    with pytest.raises(pso.InputError, match=cause):
        pso.read_balancing_prices(net, path, **{"column": "germany"} | keys)
    assert set(net) == before


@pytest.mark.slow
def test_a_study_file_has_products_with_and_without_a_file(tmp_path):
    pp.to_json(grid(), tmp_path / "grid.json")
    saved(fcr("2030-06-02", "2030-06-03"), tmp_path / "fcr.xlsx")
    (tmp_path / "study.toml").write_text(
        'grid = "grid.json"\ntimezone = "Europe/Berlin"\n[time]\ndates = ["2030-06-03"]\n'
        '[[balancing]]\nfile = "fcr.xlsx"\ncolumn = "germany"\npower_ratio = 1.25\n'
        '[[balancing]]\nprice_eur_per_mw_h = 7\ndirection = "down"\n'
    )
    net, _ = pso.read_study(tmp_path / "study.toml")
    np.testing.assert_allclose(prices(net)[0], np.repeat(PER_BLOCK / 4, 4))
    assert net.balancing_product.loc[1, ["price_eur_per_mw_h", "direction"]].tolist() == [7, "down"]
    assert "fcr.xlsx" in str(pso.check_study(net))
