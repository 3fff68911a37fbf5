"""The search among too many sets to try, with the objective "cost", which it serves in any grid."""

import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.generated.enumeration import cheapest
from tests.generated.radial import draw_radial
from tests.measures.small import with_useless_offers
from tests.replay import assert_confirmed
from tests.seams import timed_by_power_flows

pytestmark = pytest.mark.slow


def feeder(lines, p_mw, min_vm_pu):
    net = pp.create_empty_network()
    pp.create_buses(net, lines + 1, 20.0, min_vm_pu=min_vm_pu, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, range(lines), range(1, lines + 1), 1, 1.0, 0.1, 0, 0.2)
    pp.create_load(net, lines, p_mw)
    return net


@pytest.mark.parametrize(("dig_eur", "lines"), [(0, [0, 2, 4]), (5e3, [2, 3, 4])])
def test_lines_that_join_up_are_chosen_where_a_dig_is_dear(dig_eur, lines):
    """Each line drops 0.01 pu, and half as much with a second cable, so any three are needed."""
    net = feeder(5, 3.85, 0.963)
    for line, capex_eur in enumerate([1000, 1200, 1000, 1100, 1000]):
        pso.create_grid_candidate(net, "line", line, {"parallel": 2}, capex_eur, dig_eur=dig_eur)
    plan = pso.place(with_useless_offers(net), objective="cost")
    assert_confirmed(net, plan)
    assert plan.measures.element_index.tolist() == lines


@pytest.mark.parametrize("with_outage", [False, True])
def test_a_plan_holds_before_there_was_time_to_try_each_measure(with_outage):
    net = feeder(10, 8, 0.95)
    for line in net.line.index:
        for more in range(1, 11):
            pso.create_grid_candidate(net, "line", line, {"parallel": 1 + more}, 1e4 * more)
    if with_outage:
        spare = pp.create_line_from_parameters(net, 0, 1, 0.1, 1.0, 0.1, 0, 0.1)
        pso.create_outage(net, "line", 0, 1, close_switches=[pp.create_switch(net, 1, spare, "l", closed=False)])
        pso.create_grid_candidate(net, "line", spare, {"parallel": 3}, 1e4)
    with timed_by_power_flows(1000) as flows:
        plan = pso.place(net, objective="cost", time_limit_s=60e3)
    assert_confirmed(net, plan)
    assert plan.status == "time_limit" and flows.call_count <= 60


def test_a_new_station_is_seen_in_place_of_cables_and_a_transformer():
    study = draw_radial(64)
    best = cheapest(study)
    plan = pso.place(with_useless_offers(study.net, 8), **study.options | {"objective": "cost"})
    assert set(plan.measures.project) == set(best.years) == {"station 7"}
    assert plan.objective == pytest.approx(best.cost)
