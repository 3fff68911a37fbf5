"""``business_case`` against a program of its own, closed forms and ``runpp``."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import pp_storage_opt as pso
from pp_storage_opt.business import directions, horizon
from tests import cases
from tests.business.own_program import best_profit
from tests.extended import extended
from tests.generated.dice import Dice

PRICED = {"capex_eur_per_mwh": 150e3, "capex_eur_per_mw": 100e3}


def feeder(buses=1, price=cases.PRICE, **columns):
    """The long feeder with a day's load, and a battery of up to 10 MWh and 5 MW on offer."""
    net = cases.long_feeder()
    pso.set_time_steps(net, 24)
    pso.create_profile(net, "load", "p_mw", 2.5 * cases.LOAD / cases.LOAD.max())
    if price is not None:
        pso.set_price(net, price)
    columns = {"max_e_mwh": 10, "max_p_mw": 5, **cases.BATTERY, **columns}
    pso.create_storage_candidates(net, np.atleast_1d(buses), **columns)
    return net


def drawn(seed, price):
    dice = Dice(seed, 28)
    columns = dice.some(0.7, capex_eur_per_mwh=(5e4, 3e5), capex_eur_per_mw=(2e4, 2e5)) | dice.some(
        0.4, fade_percent_per_year=(0, 2), fade_percent_per_1000_cycles=(0, 8), max_cycles_per_year=(150, 600),
        charge_fee_eur_per_mwh=(0, 25), min_soc_percent=(0, 20), max_soc_percent=(80, 100),
        cycle_cost_eur_per_mwh=(0, 15), opex_percent_per_year=(0, 3),
    ) | dice.some(0.25, capex_eur_per_site=(0, 1e6), min_size_mwh=(2, 9), unit_e_mwh=(1, 4))
    net = feeder(price=price, **columns)
    for _ in range(dice.pick([0, 1, 2])):
        pso.create_balancing_product(
            net, dice.between(2, 25), dice.pick(["both", "up", "down"]), dice.pick([0.25, 1]), dice.pick([4, 12]),
            dice.pick([1, 1.25]), dice.pick([None, 1.5]),
        )
    years = {"years": dice.whole(1, 3), "load_growth": dice.pick([0, 0.1])} if dice.chance(0.4) else {}
    return net, years, dice.pick([0, 0.06])


def against_own_program(seed, price):
    net, years, rate = drawn(seed, price)
    row = pso.business_case(net, discount_rate=rate, **years).table.iloc[0]
    envelope, unit = pso.operating_envelope(net, 1, **years), net.storage_candidate.iloc[0]
    products = list(net.get("balancing_product", pd.DataFrame()).itertuples())
    best = [best_profit(unit, price, own, products, years.get("years"), rate) for own in (envelope, envelope + np.inf)]
    return [row.profit_eur, row.profit_eur + row.lost_to_grid_eur], best


@pytest.mark.parametrize("seed", [*range(6), *extended(*range(6, 60))])
def test_the_profit_is_that_of_a_program_of_its_own(seed):
    ours, best = against_own_program(seed, cases.PRICE * Dice(seed).between(0.7, 1.3, 24))
    assert ours == pytest.approx(best, rel=1e-3, abs=0.05)


@pytest.mark.parametrize("seed", [11, *extended(*range(12, 30))])
def test_at_negative_prices_it_finds_the_best_directions(seed):
    ours, best = against_own_program(seed, cases.PRICE * Dice(seed).between(0.7, 1.3, 24) - 75)
    assert ours == pytest.approx(best, rel=2e-3, abs=0.05)


def test_directions_that_are_only_rounded_come_with_a_true_gap(monkeypatch):
    net = feeder(price=cases.PRICE - 75)
    pso.create_balancing_product(net, 15.0)
    best = pso.business_case(net).table.profit_eur[0]
    monkeypatch.setattr(directions, "_MOST_BINARIES", 0)
    rounded = pso.business_case(net)
    row = rounded.table.iloc[0]
    assert 0.95 * best < row.profit_eur <= 1.001 * best < row.profit_eur + row.gap_eur
    assert "in another order could add up to" in rounded.notes[0]


@pytest.mark.slow
def test_runpp_holds_at_each_step_with_the_offers_called_each_way():
    net = feeder()
    pso.create_balancing_product(net, 15.0)
    schedule, voltages = pso.business_case(net).schedules[0], []
    unit = pp.create_load(net, 1, 0.0)
    for load_mw, step in zip(2.5 * cases.LOAD / cases.LOAD.max(), schedule.itertuples(), strict=True):
        for called in (-step.offer_0_mw, step.offer_0_mw):
            net.load.loc[[0, unit], "p_mw"] = load_mw, step.p_mw + called
            pp.runpp(net, numba=False)
            voltages.append(net.res_bus.vm_pu[1])
    assert schedule.offer_0_mw.max() > 0.5
    assert 0.94 - 1e-6 <= min(voltages) < 0.9401 and max(voltages) <= 1.06 + 1e-6


def test_candidates_are_ranked_with_what_the_limits_cost_them():
    net = feeder([1, 0])
    pso.create_storage_candidate(net, pp.create_bus(net, 20.0), max_e_mwh=1, name="cut off")
    before = deepcopy(net)
    with pytest.warns(pso.StudyWarning, match="storage_candidate 2: not built"):
        table = pso.business_case(net).table
    assert nets_equal(net, before)
    assert table.index.tolist() == [1, 0, 2] and table.constraint.tolist() == ["none", "min_vm_pu", "unsupplied"]
    assert table.free_revenue_eur[:2].tolist() == pytest.approx([2025.13] * 2, abs=0.01)
    assert table.lost_to_grid_eur[:2].tolist() == pytest.approx([0, 2025.13 - table.revenue_eur[0]], abs=0.01)
    assert table.lost_to_grid_eur[0] > 10 and table.e_mwh.tolist() == [10, 10, 0]


def test_the_unit_pays_the_import_price_and_gets_the_export_price_of_its_own_ext_grid():
    net = feeder(0, None, charge_efficiency=1, discharge_efficiency=1, max_e_mwh=1)
    island = pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, island)
    pso.create_storage_candidate(net, island, max_e_mwh=1, max_p_mw=1)
    price = np.repeat([50.0, 100.0], 12)
    pso.set_price(net, price, price - 20, ext_grid=[0])
    pso.set_price(net, 3 * price, ext_grid=[1])
    assert pso.business_case(net).table.revenue_eur.to_dict() == pytest.approx({1: 150, 0: 30}, rel=1e-5)
    pp.create_line(net, 1, island, 20.0, "94-AL1/15-ST1A 20.0")
    with pytest.raises(pso.InputError, match="ext_grid 0, 1 supply one grid at different prices"):
        pso.business_case(net)


@pytest.mark.parametrize("years, lifetime", [(15, 15), (10, 15), (20, 7.5)])
def test_the_cash_flow_adds_up_to_the_npv_of_a_closed_form_and_to_nothing_at_the_irr(years, lifetime):
    net = feeder(0, **PRICED, min_duration_h=2, max_duration_h=2, lifetime_years=lifetime, opex_percent_per_year=2)
    found = pso.business_case(net, years=years, discount_rate=0.05, inflation=0.02)
    row, flow, year = found.table.iloc[0], found.cash_flow.loc[0], np.arange(1, years + 1)
    capital = 2e6 * (1 - 1.05**-years) / (1 - 1.05**-lifetime)
    assert row.revenue_eur == pytest.approx(365 * 2025.13, rel=1e-5) and row.capex_eur == pytest.approx(2e6)
    assert row.npv_eur == pytest.approx((row.revenue_eur - 40e3) * ((1.02 / 1.05) ** year).sum() - capital)
    assert flow.discounted_eur.sum() == pytest.approx(row.npv_eur)
    assert (flow.net_eur / (1 + row.irr) ** flow.index).sum() == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_a_long_horizon_run_year_after_year_earns_what_one_program_does(monkeypatch):
    net = feeder(**PRICED, fade_percent_per_year=1, fade_percent_per_1000_cycles=12, lifetime_years=9)
    options = {"years": 9, "discount_rate": 0.05, "load_growth": [0, 0, 0.15, 0, 0, 0, 0, 0]}
    whole = pso.business_case(net, **options)
    monkeypatch.setattr(horizon, "MOST_STEPS", 24)
    in_turn = pso.business_case(net, **options)
    assert "the size is chosen on years 2, 5, 8" in " ".join(in_turn.notes)
    assert 0.998 < in_turn.table.npv_eur[0] / whole.table.npv_eur[0] <= 1 + 1e-5
    years = in_turn.years.loc[0]
    left = in_turn.table.e_mwh[0] * (1 - 0.01 * years.index - 12e-5 * years.cycles.cumsum())
    assert years.capacity_mwh.tolist() == pytest.approx(left.tolist())
    assert in_turn.schedules[0].e_mwh.max() == pytest.approx(years.capacity_mwh[1], rel=1e-5)


def test_income_is_given_by_month_and_source():
    net = cases.long_feeder()
    pso.set_time_steps(net, pd.date_range("2030-01-31", periods=48, freq="h", tz="Europe/Berlin"), period_per_day=True)
    pso.set_price(net, np.r_[cases.PRICE, np.full(24, 50)])
    pso.create_storage_candidate(net, 0, max_e_mwh=10, max_p_mw=5, charge_fee_eur_per_mwh=3, **cases.BATTERY)
    pso.create_balancing_product(net, 10.0)
    found = pso.business_case(net)
    assert found.income.loc[0].index.tolist() == ["2030-01", "2030-02"]
    assert found.income.loc[0, "2030-02"].tolist() == pytest.approx([0, 24 * 10 * 5, 0], abs=0.01)
    assert found.income.to_numpy().sum() == pytest.approx(found.table.revenue_eur[0])


def test_a_candidate_that_does_not_pay_is_not_built_and_a_note_says_by_how_far():
    found = pso.business_case(feeder(capex_eur_per_mwh=2e6))
    assert found.table.loc[0, ["e_mwh", "p_mw", "revenue_eur", "profit_eur"]].tolist() == [0] * 4
    assert f"earns {365 * 2025.13 / (2e7 / 15):.0%} of a year's cost" in found.notes[0]


def test_a_size_that_only_the_grid_caps_is_compared_at_that_size_and_one_without_any_cap_is_refused():
    found = pso.business_case(feeder(**PRICED, max_e_mwh=np.nan, max_p_mw=np.nan))
    row = found.table.iloc[0]
    same_size = pso.business_case(feeder(0, max_e_mwh=row.e_mwh, max_p_mw=row.p_mw)).table.iloc[0]
    assert row.free_revenue_eur == pytest.approx(same_size.revenue_eur) and "only the grid caps" in found.notes[0]
    with pytest.raises(pso.InputError, match=r"storage_candidate.*0.*set max_p_mw or max_e_mwh"):
        pso.business_case(feeder(0, **PRICED, max_e_mwh=np.nan, max_p_mw=np.nan))


def test_a_unit_that_has_no_room_names_the_limit():
    net = feeder(**PRICED, max_e_mwh=np.nan, max_p_mw=np.nan)
    net.bus["min_vm_pu"] = 1.019
    row = pso.business_case(net).table.iloc[0]
    assert (row.p_mw, row.constraint, row.limited_percent) == (0, "min_vm_pu", 100)


def test_a_tiny_unit_in_a_large_grid_earns_its_share():
    row = pso.business_case(feeder(max_e_mwh=1e-5, max_p_mw=5e-6)).table.iloc[0]
    assert row.revenue_eur == pytest.approx(2025.13e-6, rel=1e-5)


def test_options_that_bear_on_one_unit_count_and_others_are_named():
    with ThreadPoolExecutor(2) as pool:
        found = pso.business_case(feeder([0, 1], **PRICED), budget_eur=4e5, objective="losses", executor=pool)
    assert found.table.capex_eur.tolist() == pytest.approx([4e5] * 2) and found.notes[0].endswith(": objective.")
    with pytest.raises(pso.TimeLimitError):
        pso.business_case(feeder(), time_limit_s=0)


def test_a_study_without_prices_or_candidates_is_refused():
    with pytest.raises(pso.InputError, match="a business case needs prices"):
        pso.business_case(feeder(price=None))
    with pytest.raises(pso.InputError, match="there are no candidates"):
        pso.business_case(cases.long_feeder())
    pp.create_poly_cost(net := feeder(), 0, "ext_grid", 50, cp2_eur_per_mw2=1)
    with pytest.raises(pso.InputError, match="depends on the power"):
        pso.business_case(net)


@pytest.mark.slow
@pytest.mark.parametrize("columns, free, limited", [
    ({}, 2025.13, [1987.13, 1744.61, 1388.57]),
    ({"balancing": True}, 2300.08, [2249.24, 1913.59, 1497.21]),
    ({"balancing": True, "charge_fee_eur_per_mwh": 25}, 1891.70, None),
    ({"max_cycles_per_year": 365}, 1446.45, None),
])
def test_the_developer_earns_the_reference_figures(columns, free, limited):
    table = pso.business_case(cases.developer(buses=[23, 18, 79], **columns)).table
    assert table.bus.tolist() == [79, 18, 23]
    assert table.free_revenue_eur.tolist() == pytest.approx([free] * 3, rel=1e-5)
    assert limited is None or table.revenue_eur.tolist() == pytest.approx(limited, rel=2e-4)
