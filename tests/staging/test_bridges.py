"""Measures that serve only some years, with the objective "cost", whose search serves in any grid."""

import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.measures.small import with_useless_offers
from tests.replay import assert_confirmed
from tests.seams import place_without_remedies, timed_by_power_flows

pytestmark = pytest.mark.slow
RATE = 0.06
STAGED = dict(objective="cost", discount_rate=RATE, staged=True)


def long_cable(p_mw):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20, 0.4, 0.4], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    pp.create_line(net, 1, 2, 0.5, "NAYY 4x150 SE")
    pp.create_load(net, 2, p_mw)
    return net


def with_tap_and_cable(net):
    pso.create_grid_candidate(net, "trafo", 0, {"tap_pos": -2}, capex_eur=500)
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, capex_eur=30e3)
    return net


@pytest.mark.parametrize("useless_offers", [0, 10])
def test_a_tap_puts_off_a_cable_that_alone_would_do_in_the_last_year(useless_offers):
    """By runpp, the grid as it is holds 0.122 MW, with the tap 0.149 but not 0.181, and with the cable that too."""
    net = with_useless_offers(with_tap_and_cable(long_cable(0.122)), useless_offers)
    plan = pso.place(net, years=3, load_growth=0.22, **STAGED)
    assert_confirmed(net, plan)
    annuity = RATE / (1 - (1 + RATE) ** -40)
    assert plan.measures.year.to_dict() == {0: 2, 1: 3}
    assert plan.objective == pytest.approx(annuity * (500 / (1 + RATE) ** 2 + 30.5e3 / (1 + RATE) ** 3))


def sunny_cable():
    """A raised tap lifts the plant's bus too high until the load has grown, and from year 2 the load needs it."""
    net = long_cable(0)
    pp.create_sgen(net, 2, 0)
    pso.set_time_steps(net, 2)
    pso.create_profile(net, "load", "p_mw", [0.115, 0.07])
    pso.create_profile(net, "sgen", "p_mw", [0, 0.195])
    pso.create_grid_candidate(net, "trafo", 0, {"tap_pos": -1}, capex_eur=500)
    return net


def test_a_staged_plan_may_hold_where_none_does_at_once():
    net, options = sunny_cable(), STAGED | dict(years=2, load_growth=0.15)
    with pytest.raises(pso.InfeasibleError):
        place_without_remedies(net, **options | {"staged": False})
    plan = pso.place(net, **options)
    assert_confirmed(net, plan)
    assert plan.measures.year.tolist() == [2]


@pytest.mark.parametrize("with_storage", [False, True])
def test_it_is_proven_that_no_timing_holds(with_storage):
    net = sunny_cable()
    pso.create_storage_candidates(net, [2] * with_storage, "li_ion", max_p_mw=0.001)
    with pytest.raises(pso.InfeasibleError) as error:
        place_without_remedies(net, years=2, load_growth=0.6, **STAGED)
    assert error.value.proven


def test_the_budget_counts_a_dig_in_each_year():
    """The first line is overloaded from year 1, and the second from year 2. A dig for each would cost less."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    for line, max_i_ka in enumerate([0.1, 0.12]):
        pp.create_line_from_parameters(net, line, line + 1, 0.1, 0.1, 0.1, 0, max_i_ka)
        pso.create_grid_candidate(net, "line", line, {"parallel": 2}, capex_eur=100e3, dig_eur=10e3)
    pp.create_load(net, 2, 3.8)
    options = STAGED | dict(years=2, load_growth=0.2)
    assert pso.place(net, **options).measures.year.tolist() == [1, 2]
    assert pso.place(net, budget_eur=215e3, **options).measures.year.tolist() == [1, 1]


def test_no_year_is_solved_alone_once_the_time_has_passed():
    net, options = with_tap_and_cable(long_cable(0.12)), STAGED | dict(years=10, load_growth=0.05)
    with timed_by_power_flows(1000) as flows:
        plan = pso.place(net, time_limit_s=25e3, **options)
    assert plan.status == "time_limit" and plan.validation.ok and flows.call_count <= 25
