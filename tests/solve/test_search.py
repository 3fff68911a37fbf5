"""The search against enumeration."""

import copy
from itertools import combinations

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.extended import extended


def tree(seed, **columns):
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 10.0)
    pp.create_ext_grid(net, 0)
    for bus in range(1, 6):
        pp.create_line_from_parameters(net, rng.integers(max(0, bus - 2), bus), bus, rng.uniform(1, 3), 0.4, 0.3, 0, 1)
        pp.create_load(net, bus, rng.uniform(0.2, 0.8), 0.1)
    pso.set_time_steps(net, 4, duration_h=6)
    pso.create_profile(net, "load", "scaling", [0.3, 0.5, 1.0, 0.8])
    pso.set_price(net, [40, 50, 130, 90])
    pso.create_storage_candidates(net, range(2, 6), "li_ion", **columns)
    return net


def with_only(net, rows):
    net = copy.deepcopy(net)
    net.storage_candidate = net.storage_candidate.loc[list(rows)]
    return net


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "columns"), [
    (1, {}), (2, {"unit_e_mwh": 3, "max_e_mwh": 6}), *extended((0, {"max_e_mwh": 5})),
])
def test_two_sites_are_the_best_pair(seed, columns):
    net = tree(seed, **columns)
    best = min(pso.place(with_only(net, pair), gap=1e-5).objective for pair in combinations(range(4), 2))
    plan = pso.place(net, max_sites=2, gap=1e-4)
    assert len(plan.sites) <= 2
    assert plan.status == "optimal"
    assert plan.bound <= best + 1e-5 * plan.saving_eur
    assert plan.objective == pytest.approx(best, abs=2e-4 * plan.saving_eur)


@pytest.mark.slow
def test_a_cost_per_site_and_a_least_size_leave_the_best_single_site():
    net = tree(3, capex_eur_per_site=150e3, min_size_mwh=2, max_e_mwh=12)
    best = min(pso.place(with_only(net, [row])).objective for row in range(4))
    plan = pso.place(net)
    assert len(plan.sites)
    assert (plan.sites.e_mwh >= 2 - 1e-6).all()
    assert plan.objective <= best + 1e-3 * plan.saving_eur


def test_two_overloaded_feeders_cannot_share_one_site():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 10.0)
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_line_from_parameters(net, 0, bus, 1, 0.2, 0.2, 0, 0.05)
        pp.create_load(net, bus, 1.0)
    pso.set_time_steps(net, 2)
    pso.create_profile(net, "load", "scaling", [0.2, 1.0])
    pso.create_storage_candidates(net, [1, 2], "li_ion")
    assert len(pso.place(net, objective="investment", max_sites=2).sites) == 2
    with pytest.raises(pso.InfeasibleError, match="max_sites"):
        pso.place(net, objective="investment", max_sites=1)


@pytest.mark.slow
def test_unlike_whole_units_match_enumeration():
    def offered(counts=None):
        net = tree(4)
        net.storage_candidate = net.storage_candidate.iloc[:0]
        for at, (bus, e_mwh, most) in enumerate([(3, 2.0, 5.0), (5, 3.5, 4.0)]):
            least, most = (0, most) if counts is None else (counts[at] * e_mwh, counts[at] * e_mwh)
            pso.create_storage_candidate(
                net, bus, "li_ion", unit_e_mwh=e_mwh, unit_p_mw=e_mwh / 4, min_size_mwh=least, max_e_mwh=most or e_mwh,
                in_service=most > 0,
            )
        return net

    best = min(
        pso.place(offered(counts), n_units=sum(counts), max_total_e_mwh=6).objective
        for counts in [(1, 0), (2, 0), (0, 1), (1, 1)]
    )
    plan = pso.place(offered(), max_total_e_mwh=6)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(best, abs=1e-3 * plan.saving_eur)
