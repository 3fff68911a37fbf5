"""Outages together with grid measures and taps."""

from copy import deepcopy
from itertools import combinations

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests import cases
from tests.extended import extended
from tests.measures.small import with_useless_offers
from tests.outages.rings import draw_ring, ring
from tests.replay import assert_confirmed
from tests.replay_outages import assert_secure
from tests.seams import place_without_remedies

pytestmark = pytest.mark.slow


def planned(net):
    plan = pso.place(net, objective="investment")
    assert_confirmed(net, plan)
    assert_secure(net, plan)
    return plan


def least_by_enumeration(net):
    """Each set of cables is put into the net, the cheapest first, and storage does the rest."""
    offers, best = net.grid_candidate, np.inf
    sets = [list(rows) for count in range(len(offers) + 1) for rows in combinations(offers.index, count)]
    for cost, rows in sorted((offers.capex_eur[rows].sum() / 40 / 365, rows) for rows in sets):
        if cost >= best:
            break
        grid = deepcopy(net)
        del grid["grid_candidate"]
        for line in offers.element_index[rows]:
            pp.change_std_type(grid, line, "NA2XS2Y 1x240 RM/25 12/20 kV")
        try:
            best = min(best, cost + place_without_remedies(grid, objective="investment").objective)
        except pso.InfeasibleError:
            continue
    return best


@pytest.mark.parametrize(("seed", "storage"), [(0, False), *extended((1, True), (2, True))])
def test_the_proposals_alone_find_the_best_of_all_sets(seed, storage):
    net = draw_ring(seed, storage)
    least = least_by_enumeration(net)
    assert 0 < planned(with_useless_offers(net)).objective == pytest.approx(least, rel=2e-3)


def test_among_many_candidates_those_that_help_in_an_outage_are_found():
    net = ring([1.9] * 5, [1.0] * 6)
    pso.create_outages(net, 2)
    for capex_eur in (300e3, 250e3):
        prices = dict(capex_eur_per_mwh=capex_eur, capex_eur_per_mw=100e3)
        pso.create_storage_candidates(net, range(6), **prices, **cases.BATTERY)
    priced = planned(net)
    net.storage_candidate.loc[:5, "in_service"] = False  # the six cheaper ones are few enough to need no pricing
    assert priced.objective == pytest.approx(planned(net).objective, rel=2e-3) and priced.sites.index.min() > 6


def test_a_load_that_is_cut_off_is_named_unless_a_new_line_supplies_it():
    net = ring([1] * 5)
    pso.create_outage(net, "line", 2, 4)
    pso.create_storage_candidate(net, 3, "li_ion")
    with pytest.raises(pso.InfeasibleError, match=r"(?s)unsupplied_nminus1 of load 2 .*runs no island") as error:
        pso.place(net, objective="investment")
    assert error.value.proven and "unsupplied_nminus1" in set(pso.check_study(net).broken.constraint)
    line = pp.create_line(net, 0, 3, 3, "NA2XS2Y 1x95 RM/25 12/20 kV", in_service=False)
    pso.create_grid_candidate(net, "line", line, {"in_service": True}, 2e5)
    assert planned(net).measures.element_index.tolist() == [line]


def test_a_tap_that_regulates_does_so_during_an_outage():
    net, options = cases.firm_substation(peak_mw=8)
    net.trafo[["vk_percent", "vkr_percent"]], net.load["q_mvar"], net.bus["min_vm_pu"] = (12.0, 0.5), 4.0, 0.95
    net.storage_candidate["reactive"] = True
    assert len(pso.place(net, **options).sites)
    changer = dict(side="hv", neutral=0, min=-9, max=9, step_percent=1.5, pos=0, changer_type="Ratio")
    for column, value in changer.items():
        net.trafo[f"tap_{column}"] = value
    net.trafo["controllable"] = True
    plan = planned(net)
    assert plan.sites.empty and (plan.schedule["trafo", "tap_pos"] == 0).all(axis=None)
    assert plan.validation.outage_schedules[0]["trafo", "tap_pos"].min(axis=None) < 0
