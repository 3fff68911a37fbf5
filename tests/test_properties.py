"""What must hold for any net, on seeded random ones."""

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.cases import BATTERY
from tests.extended import extended
from tests.replay import assert_confirmed

BUSES, STEPS = 8, 8
pytestmark = [
    pytest.mark.parametrize("seed", [0, *extended(1, 2)]), pytest.mark.parametrize("meshed", [False, True]),
]


def random_net(seed, meshed, labels=range(BUSES), sn_mva=1.0, candidates=(2, 5, 7)):
    """A 20 kV net over two periods, with prices that make storage pay."""
    rng, labels = np.random.default_rng(seed), list(labels)
    net = pp.create_empty_network(sn_mva=sn_mva)
    pp.create_buses(net, BUSES, 20.0, index=labels, min_vm_pu=0.93, max_vm_pu=1.07)
    pp.create_ext_grid(net, labels[0])
    ends = [(rng.integers(bus), bus) for bus in range(1, BUSES)]
    if meshed:
        ends += [rng.choice(BUSES, 2, replace=False) for _ in range(2)]
    for start, end in ends:
        r_ohm, x_ohm = rng.uniform(0.1, 0.5, 2)
        pp.create_line_from_parameters(net, labels[start], labels[end], rng.uniform(1, 4), r_ohm, x_ohm, 200, 0.3)
    for bus in labels[1:]:
        pp.create_load(net, bus, rng.uniform(0.2, 0.8), rng.uniform(0, 0.2))
    pp.create_sgen(net, labels[-1], 2.0)
    pso.set_time_steps(net, STEPS, duration_h=2, period=np.repeat([0, 1], STEPS // 2))
    pso.create_profile(net, "load", "scaling", rng.uniform(0.4, 1, STEPS))
    pso.create_profile(net, "sgen", "scaling", rng.uniform(0, 1, STEPS))
    pso.set_price(net, np.tile([30, 60, 200, 120], 2) * rng.uniform(0.8, 1.2, STEPS))
    pso.create_storage_candidates(
        net, [labels[bus] for bus in candidates], max_e_mwh=3, capex_eur_per_mwh=150e3, capex_eur_per_mw=80e3, **BATTERY
    )
    return net


@pytest.mark.slow
def test_plan_replays_and_energy_balances(seed, meshed):
    net = random_net(seed, meshed)
    demand = pso.place(net).schedule["load", "p_mw"]
    pso.create_demand_response(net, net.load.index, max_shift_percent=25)
    plan = pso.place(net)
    assert len(plan.sites)
    assert_confirmed(net, plan)
    shift = plan.schedule["load", "p_mw"] - demand
    assert 0.01 < (shift / demand).abs().max().max() <= 0.25 + 1e-5
    np.testing.assert_allclose(shift.groupby(net.time_step.period.to_numpy()).sum(), 0, atol=1e-5)


@pytest.mark.slow
def test_more_freedom_never_costs_more(seed, meshed):
    tight, loose, everywhere = (
        pso.place(random_net(seed, meshed, candidates=buses), formulation="socp", max_total_e_mwh=cap, gap=1e-6)
        for buses, cap in [((2, 5), 2), ((2, 5), 5), (range(BUSES), 5)]
    )
    noise = 1e-6 * abs(tight.objective)
    assert tight.objective <= tight.base_objective + noise
    assert loose.objective <= tight.objective + noise
    assert everywhere.objective <= loose.objective + noise


@pytest.mark.slow
def test_labels_and_power_base_do_not_matter(seed, meshed):
    plan = pso.place(random_net(seed, meshed))
    labels = np.random.default_rng(seed).choice(100, BUSES, replace=False)
    for net in (random_net(seed, meshed, labels=labels), random_net(seed, meshed, sn_mva=100.0)):
        other = pso.place(net)
        assert other.objective == pytest.approx(plan.objective, rel=1e-6)
        assert other.sites.e_mwh.to_dict() == pytest.approx(plan.sites.e_mwh.to_dict(), abs=1e-3)
