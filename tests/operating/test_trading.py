"""``simulate(trade=True)``, against ``runpp``, a linear program of its own and arithmetic."""

import json
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal
from scipy.optimize import linprog

import pp_storage_opt as pso
from pp_storage_opt.cli import main
from tests import cases
from tests.cases import PRICE
from tests.operating.test_rule import day, substation

pytestmark = pytest.mark.slow
POWER, SOC = ("storage", "p_mw"), ("storage", "soc_percent")


def prices(days, seed=0):
    return np.tile(PRICE, days) + np.random.default_rng(seed).normal(0, 15, 24 * days)


def with_days(net, load_mw, price, hours=1.0, **steps):
    pso.drop_profiles(net)
    pso.set_time_steps(net, len(load_mw), duration_h=hours, period=np.arange(len(load_mw)) * hours // 24, **steps)
    pso.create_profile(net, "load", "p_mw", load_mw)
    pso.set_price(net, price)
    return net


def cable(units=1, soc_percent=50.0, **columns):
    """A short line of 10 MW, and behind it a load and units of 3 MW and 6 MWh."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.01, 0.01, 0.01, 0, 10 / 20 / 3**0.5, max_loading_percent=100)
    pp.create_load(net, 1, 1.0)
    for _ in range(units):
        pp.create_storage(net, 1, 0, 6, soc_percent=soc_percent, max_p_mw=3, min_p_mw=-3, controllable=True)
    net.storage = net.storage.assign(charge_efficiency=0.95, discharge_efficiency=0.95, **columns)
    return net


def best_profit(price, room_mw, units=1, fee=0.0, cycle_cost=0.0, most_mwh=1e9, gained=0.0):
    """Of the cable's units as one, which starts half full."""
    count = len(price)
    rise = np.hstack([np.tri(count) * 0.95, -np.tri(count) / 0.95])
    limits = np.vstack([rise, -rise, np.hstack([np.eye(count), -np.eye(count)]), np.repeat([0, 1 / 0.95], count)])
    room = np.r_[np.full(2 * count, 3.0 * units), np.broadcast_to(room_mw, count), most_mwh]
    return -linprog(np.r_[price + fee, cycle_cost - price], limits, room, rise[-1:], [gained], (0, 3 * units)).fun


def test_it_reads_no_later_profile_and_no_later_price():
    net, rng = cable(2, fade_percent_per_1000_cycles=3.0), np.random.default_rng(1)
    load, price = rng.uniform(5, 9, 24) + 2.5 * (np.arange(24) % 8 == 6), prices(1)

    def decisions(load, price):
        found = pso.simulate(with_days(net, load, price, hours=3), trade=True)
        return np.hstack([found.schedule[POWER], found.schedule[SOC]])

    first = decisions(load, price)
    for step, other in (
        (2, decisions(np.r_[load[:2], load[2:] + 4.3], price)),
        (8, decisions(load, np.r_[price[:8], price[8:][::-1] * 9])),
        (12, decisions(np.r_[load[:12], load[12:] * 1.7], np.r_[price[:16], -3 * price[16:]])),
    ):
        assert np.array_equal(first[:step], other[:step]) and not np.allclose(first[step:], other[step:], atol=0.1)


def test_it_does_not_know_when_a_unit_will_be_derated():
    whole, derated = (with_days(cable(), np.ones(24), PRICE) for _ in range(2))
    pso.create_profile(derated, "storage", "min_p_mw", np.repeat([-3, -0.5], 12))
    first, second = (pso.simulate(net, trade=True).schedule[POWER][0] for net in (whole, derated))
    assert first[:12].equals(second[:12]) and first[12:].min() < -2.9 and second[12:].min() == pytest.approx(-0.5)


def test_each_year_of_a_staged_plan_trades_what_is_built_by_then():
    net, options = cases.firm_substation()
    net.outage["in_service"], net.trafo["in_service"] = False, [True, False]
    with_days(net, np.array([6, 6, 9.5, 6]), [10, 90, 50, 20], hours=6)
    year = pso.place(net, **options, years=3, load_growth=0.1, staged=True).sites.year.item()
    found = pso.simulate(net, trade=True)
    assert year == 2 and found.days.year.tolist() == [1, 2, 3] and not found.schedule[POWER][:4].any(axis=None)
    assert found.ok and found.revenue_eur == found.days.revenue_eur[1] != 0


def test_equal_days_without_limits_capture_all():
    net = with_days(cable(charge_fee_eur_per_mwh=8.0, cycle_cost_eur_per_mwh=5.0), np.ones(72), np.tile(PRICE, 3))
    before, found = deepcopy(net), pso.simulate(net, trade=True)
    p_mw, price = found.schedule[POWER][0].to_numpy(), np.tile(PRICE, 3)
    assert found.revenue_eur == pytest.approx(-price @ p_mw - 8 * p_mw.clip(0).sum(), abs=0.01)
    profit = found.revenue_eur + 5 * p_mw.clip(max=0).sum()
    assert profit == pytest.approx(best_profit(price, 9, fee=8, cycle_cost=5), rel=1e-4)
    assert found.ok and found.capture_percent == pytest.approx(100, abs=0.01) and nets_equal(net, before)
    assert found.days.day.tolist() == [1, 2, 3] and found.days.revenue_eur.sum() == pytest.approx(found.revenue_eur)


def test_units_share_a_line_whose_room_is_not_known_ahead():
    load, price = np.random.default_rng(2).uniform(5, 9.5, 72), prices(3)
    found = pso.simulate(with_days(cable(2), load, price), trade=True)
    assert found.ok and (found.schedule[POWER].sum(axis=1) + load).max() == pytest.approx(10, abs=0.02)
    gained = (found.schedule[SOC].iloc[-1] - 50).sum() / 100 * 6
    best = best_profit(price, 10 - load, units=2, gained=gained) + found.table.stock_eur.sum()
    assert found.perfect_revenue_eur == pytest.approx(best, rel=1e-3)
    assert 85 < found.capture_percent < 99.9
    assert found.capture_percent == pytest.approx(100 * found.revenue_eur / found.perfect_revenue_eur)


def test_an_ext_grid_that_takes_no_export_gets_none():
    net = with_days(cable(), np.ones(24), PRICE)
    net.ext_grid["min_p_mw"] = 0.0
    found = pso.simulate(net, trade=True)
    assert found.ok and found.schedule[POWER].min().item() == pytest.approx(-1, abs=0.01) and found.capture_percent > 98


def test_the_cycle_limit_holds_with_and_without_foresight():
    price = prices(4)
    found = pso.simulate(with_days(cable(max_cycles_per_year=365 / 2), np.ones(96), price), trade=True)
    assert -found.schedule[POWER].clip(upper=0).sum().item() / 0.95 == pytest.approx(2 * 6, rel=1e-3)
    assert found.perfect_revenue_eur == pytest.approx(best_profit(price, 9, most_mwh=12), rel=1e-4)


def test_a_unit_trades_only_what_has_not_faded():
    net = with_days(cable(fade_percent_per_year=2.0, lifetime_years=10), np.ones(24), PRICE)
    assert pso.simulate(net, trade=True).schedule[SOC].max().item() == pytest.approx(80, abs=0.01)


def test_nobody_earns_by_emptying_the_store_or_by_the_weights():
    peak_at_the_end = with_days(cable(soc_percent=100.0), day(h23=12), np.full(24, 50.0))
    found = pso.simulate(peak_at_the_end, trade=True)
    assert found.ok and found.table.trading_eur.item() == pytest.approx(100, rel=1e-2)
    assert found.revenue_eur == pytest.approx(0, abs=0.01) and np.isnan(found.capture_percent)
    found = pso.simulate(with_days(cable(), np.ones(48), np.tile(PRICE, 2), weight=np.repeat([1, 9], 24)), trade=True)
    assert [found.revenue_eur, found.perfect_revenue_eur] == pytest.approx([10 * best_profit(PRICE, 9)] * 2, rel=1e-4)


def test_a_peak_shaver_is_not_traded_empty_before_its_peak():
    """It is planned hourly and without prices, and run half-hourly at prices that are highest before the peak."""
    net, _ = substation(day(h20=12, h21=12))
    net.storage["soc_percent"] = 100.0
    load, price = np.tile(day(h20=12, h21=12), 5), np.tile(np.roll(PRICE, -6), 5)
    found = pso.simulate(with_days(net, load.repeat(2), price.repeat(2), hours=0.5), trade=True)
    soc = found.schedule[SOC].to_numpy().reshape(5, 48)
    assert found.ok and "keeps a reserve" in str(found) and soc[:, 39].min() > 99.9
    assert soc[:3, :39].min() > 99.9 and soc[3:, :36].min(axis=1).max() < 1  # once it knows the peak's hours
    load[24 * 4 + 14] = 12
    surprised = pso.simulate(with_days(net, load, price), trade=True)
    assert not surprised.ok and surprised.storage_factor == 1 and "Without trading, the rule holds" in str(surprised)


def test_an_existing_unit_keeps_what_its_plan_needed_and_trades_the_rest():
    net = with_days(cable(), day(h22=11), PRICE)
    pso.place(net)
    found = pso.simulate(net, trade=True)
    assert found.ok and found.schedule[SOC].loc[21].item() == pytest.approx(100 * 1.25 / 0.95 / 6, rel=0.01)
    net.storage["ready_soc_percent"] = 50.0
    found = pso.simulate(net, trade=True)
    assert found.schedule[POWER][:22].abs().max().item() < 1e-3 and "stays at its ready level" in str(found)


@pytest.mark.extended
def test_the_developers_battery_earns_nearly_its_business_case():
    net = cases.developer(buses=[23])
    pso.place(net)
    found = pso.simulate(net, trade=True)
    assert found.ok and found.perfect_revenue_eur == pytest.approx(1388.57, rel=3e-3)
    assert 95 < found.capture_percent < 100


def test_it_refuses_what_it_cannot_trade():
    with pytest.raises(pso.InputError, match="trading needs prices"):
        pso.simulate(cable(), trade=True)
    with pytest.raises(pso.InputError, match="no plan and no controllable storage"):
        pso.simulate(with_days(cable(0), np.ones(24), PRICE), trade=True)
    with pytest.raises(pso.InputError, match="trade: expected True or False"):
        pso.simulate(cable(), trade="no")


def test_the_command_the_page_and_the_workbook(tmp_path, capsys):
    net = with_days(cable(), np.ones(24), PRICE)
    pso.create_balancing_product(net, 12.0)
    pp.to_json(net, path := tmp_path / "net.json")
    main(["simulate", str(path), "--trade", "--json", "-o", str(tmp_path)])
    assert json.loads(capsys.readouterr().out)["revenue_eur"] == pytest.approx(best := best_profit(PRICE, 9), rel=1e-4)
    assert pd.read_excel(tmp_path / "simulation.xlsx", "Days").revenue_eur.item() == pytest.approx(best, rel=1e-4)
    page = (tmp_path / "simulation.html").read_text(encoding="utf-8")
    assert all(text in page for text in (f"earns {best:,.0f} EUR", "Balancing is not simulated", "<svg"))

    pd.DataFrame({"load [MW]": np.ones(24)}).to_csv(tmp_path / "load.csv", index=False)
    study = 'grid = "net.json"\ntrade = true\n[[profiles]]\nfile = "load.csv"\nelements = [0]\n[prices]\n'
    (tmp_path / "study.toml").write_text(f"{study}import_eur_per_mwh = {(2 * PRICE).tolist()}")
    main(["simulate", str(path), "--study", str(tmp_path / "study.toml"), "--json"])
    assert json.loads(capsys.readouterr().out)["revenue_eur"] == pytest.approx(2 * best, rel=1e-4)
