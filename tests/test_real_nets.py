"""Nets as utilities bring them: each gets a plan that replays, or a reason."""

from copy import deepcopy

import networkx as nx
import pytest
from pandapower.topology import create_nxgraph

import pp_storage_opt as pso
from benchmarks.sweep import study
from tests import cases
from tests.replay import assert_confirmed
from tests.seams import place_without_remedies

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["case33bw_meshed", "cigre_mv", "kerber_landnetz_freileitung_1", "multivoltage"])
def test_plan_replays(name):
    net, options = study(name)
    assert_confirmed(net, pso.place(net, **options))


def test_a_meshed_high_voltage_grid_gets_storage_against_its_overvoltage():
    net, options = cases.hourly(cases.simbench_day("1-HV-mixed--0-sw", 36))
    assert nx.cycle_basis(create_nxgraph(net, multi=False))
    plan = pso.place(net, **options)
    assert "max_vm_pu" in set(plan.base_validation.violations.constraint) and len(plan.sites)
    assert_confirmed(net, plan)
    assert plan.objective <= 1.01 * 9134.08  # the cheapest plan known; a mesh has no useful bound


@pytest.mark.extended
def test_one_site_is_the_best_of_all():
    net, options = cases.simbench_day()
    del net["profiles"]
    net.storage_candidate, costs = net.storage_candidate.iloc[::2], {}
    for candidate, bus in net.storage_candidate.bus.items():
        single = deepcopy(net)
        single.storage_candidate = net.storage_candidate.loc[[candidate]]
        try:
            costs[bus] = pso.place(single, **options).objective
        except pso.InfeasibleError:
            continue
    plan = pso.place(net, max_sites=1, **options)
    (bus,) = plan.sites.bus
    assert costs[bus] == pytest.approx(min(costs.values()), rel=1e-3)
    assert plan.objective == pytest.approx(costs[bus], rel=1e-3)
    assert_confirmed(net, plan)


@pytest.fixture(scope="module")
def high_all_day():
    return cases.hourly(cases.simbench_day("1-MV-rural--2-sw", 206))[0]


def test_overvoltage_all_day_is_explained(high_all_day):
    net = deepcopy(high_all_day)
    del net["storage_candidate"]
    pso.create_storage_candidate(net, 15, "li_ion")
    with pytest.raises(pso.InfeasibleError, match="max_vm_pu.* all 24 steps") as error:
        place_without_remedies(net, objective="investment")
    violations = error.value.violations
    assert violations[violations.constraint == "max_vm_pu"].step.nunique() == 24


def test_reactive_power_cures_overvoltage_all_day(high_all_day):
    net = deepcopy(high_all_day)
    net.storage_candidate["reactive"] = True
    plan = pso.place(net, objective="investment")
    assert len(plan.sites)
    assert_confirmed(net, plan)
