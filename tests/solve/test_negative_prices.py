"""Where wasting energy would pay, against closed forms and ``runpp``."""

import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.replay import assert_confirmed

PRICES = [-20, 80]


def site(line_km=1.0):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, line_km, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_load(net, 1, 1.0)
    pso.set_time_steps(net, 2)
    pso.set_price(net, PRICES)
    return net


def bill(feed_in_mw, line_km):
    """What the two hours cost by ``runpp``."""
    net, total = site(line_km), 0.0
    pp.create_sgen(net, 1, 0.0)
    for price, p_mw in zip(PRICES, feed_in_mw, strict=True):
        net.sgen["p_mw"] = p_mw
        pp.runpp(net, numba=False)
        total += price * net.res_ext_grid.p_mw.sum()
    return total


def two_hours_of_li_ion(e_mwh, p_mw):
    return (e_mwh * 250_000 + p_mw * 100_000) / 15 * 2 / 8760


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"solver": "highs"}, {"formulation": "socp"}, {"formulation": "dc"}])
def test_a_unit_without_a_power_limit_takes_no_more_than_fills_it(options):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pp.create_load(net, 0, 1.0)
    pso.set_time_steps(net, 2)
    pso.set_price(net, [-100, 80])
    pso.create_storage_candidate(net, 0, "li_ion", max_e_mwh=2.0)
    charge, discharge = 2 / 0.95, 2 * 0.95
    right = -100 * (1 + charge) + 80 * (1 - discharge) + two_hours_of_li_ion(2, charge)
    plan = pso.place(net, **options)
    assert plan.objective == pytest.approx(right, abs=0.01)
    assert plan.bound <= right + 0.01


@pytest.mark.parametrize("line_km", [0.05, 1.0])
def test_storage_behind_a_cable_fills_at_the_negative_price(line_km):
    net = site(line_km)
    pso.create_storage_candidate(net, 1, "li_ion", max_e_mwh=2.0)
    plan = pso.place(net)
    right = bill([-2 / 0.95, 2 * 0.95], line_km) + two_hours_of_li_ion(2, 2 / 0.95)
    assert plan.objective == pytest.approx(right, abs=0.02)
    assert_confirmed(net, plan)


@pytest.mark.parametrize("line_km", [0.05, 1.0])
def test_a_plant_is_off_at_the_negative_price(line_km):
    net = site(line_km)
    pp.create_sgen(net, 1, 3.0, controllable=True, min_p_mw=0, max_p_mw=3, min_q_mvar=0, max_q_mvar=0)
    plan = pso.place(net)
    assert plan.objective == pytest.approx(bill([0, 3], line_km), abs=0.02)
    assert_confirmed(net, plan)


def test_a_profit_that_real_units_make_without_end_is_named():
    net = site()
    pso.create_storage_candidate(net, 0, "li_ion")
    with pytest.raises(pso.InputError, match="storage_candidate, row 0.*unbounded"):
        pso.place(net)
