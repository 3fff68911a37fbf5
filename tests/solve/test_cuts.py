"""The cuts for a surplus and for few sites, at random operating points that ``runpp`` shows to hold the limits."""

from copy import deepcopy
from itertools import combinations

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from pp_storage_opt.solve import strategy
from pp_storage_opt.solve.bounds import proofs
from tests.extended import extended
from tests.generated.dice import Dice
from tests.generated.feeders import substation

pytestmark = pytest.mark.slow
NOON = 3


def recorded(monkeypatch, name):
    calls, find = [], getattr(proofs, name)

    def record(subject, *arguments):
        calls.append((getattr(subject, "study", subject), find(subject, *arguments)))
        return calls[-1][1]

    monkeypatch.setattr(proofs, name, record)
    return calls


class Noon:
    """The net at noon, with a unit at every candidate."""

    def __init__(self, net):
        self.net = deepcopy(net)
        self.net.storage = self.net.storage.iloc[:0]
        self.net.load["scaling"] = 0.8
        pp.create_storages(self.net, net.storage_candidate.bus, 0.0, 1.0)

    def holds(self, p_mw, q_mvar):
        net = self.net
        net.storage["p_mw"], net.storage["q_mvar"] = p_mw, q_mvar
        try:
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            return False
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        return loading <= 100 and net.res_bus.vm_pu.between(net.bus.min_vm_pu, net.bus.max_vm_pu).all()

    def edge(self, inside, outside):
        """The last point that holds on the way from one that does. Points are complex MVA drawn."""
        for _ in range(9):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.holds(middle.real, middle.imag) else (inside, middle)
        return inside


def slack_of(cuts, study, drawn, built=0.0):
    """What each of the cuts at noon has to spare."""
    drawn = drawn / study.network.base_mva
    values = {
        "charge": drawn.real.clip(0), "discharge": (-drawn.real).clip(0), "unit_q": -drawn.imag, "p": abs(drawn),
        "built": np.broadcast_to(built, len(drawn)),
    }
    sums = sum(
        factors[:, :, NOON % factors.shape[2]] @ values[name]
        for name, factors in cuts.factors.items()
        if name in values
    )
    return (sums - cuts.least[:, NOON % cuts.least.shape[1]])[cuts.present[:, NOON]]


@pytest.mark.parametrize(("seed", "reactive"), [(0, False), (1, True), *extended((2, False), (5, True))])
def test_no_flow_that_holds_the_limits_breaks_a_surplus_cut(seed, reactive, monkeypatch):
    dice, calls = Dice(seed), recorded(monkeypatch, "surplus_cuts")
    net = substation(dice)
    pso.create_storage_candidates(net, net.bus.index[1:], "li_ion", reactive=reactive)
    plan = pso.place(net, objective="investment", allow_waste=True, gap=1e-6)
    (study, cuts), noon = calls[-1], Noon(net)
    planned = np.zeros(len(study.units), dtype=complex)
    for part, name in ((1, "p_mw"), (1j, "q_mvar")):
        planned[plan.sites.index] += part * plan.schedule["storage", name].loc[NOON, plan.sites.storage].to_numpy()
    assert abs(slack_of(cuts, study, planned) / cuts.least[cuts.present[:, NOON], NOON]).min() < 0.1
    inside = 1.02 * planned
    assert noon.holds(inside.real, inside.imag)
    for _ in range(8):
        others = dice.between(-9, 9, (2, len(planned))) * (dice.between(0, 1, len(planned)) < 0.3)
        point = noon.edge(inside, others[0] + 1j * others[1] * reactive)
        assert slack_of(cuts, study, point).min() >= 0


def test_no_flow_that_holds_the_limits_breaks_a_hosting_cut(monkeypatch):
    monkeypatch.setattr(strategy, "SMALL_UP_TO", 0)
    monkeypatch.setattr(proofs, "_WIDE_GAP", 0)
    net, calls = traded(4), recorded(monkeypatch, "hosting_cuts")
    net.line["length_km"] = 0.5
    pso.place(net, max_sites=2)
    (study, cuts), noon = calls[-1], Noon(net)
    noon.net.sgen["p_mw"] = 0.0
    for site in np.identity(len(study.units))[1:]:
        for way in (1, -1):
            point = noon.edge(0j * site, way * 20 * site)
            assert slack_of(cuts, study, point, built=site).min() >= 0
            assert slack_of(cuts, study, 1.25 * point, built=site).min() < 0


def traded(seed):
    net = substation(Dice(seed))
    pso.create_profile(net, "sgen", "p_mw", np.zeros(8))
    pso.set_price(net, [50, 45, 110, 40, 30, 120, 200, 80])
    pso.create_storage_candidates(net, net.bus.index[1:], "li_ion", max_e_mwh=40)
    return net


@pytest.mark.parametrize("seed", [2, *extended(3)])
def test_greedy_sites_and_their_bound_against_enumeration(seed, monkeypatch):
    def with_only(sites):
        net = traded(seed)
        net.storage_candidate["in_service"] = net.storage_candidate.index.isin(sites)
        return pso.place(net).objective

    best = min(map(with_only, combinations(traded(seed).storage_candidate.index, 2)))
    monkeypatch.setattr(strategy, "SMALL_UP_TO", 0)
    monkeypatch.setattr(proofs, "_WIDE_GAP", 0)
    plan = pso.place(traded(seed), max_sites=2)
    assert plan.bound <= best + 1e-6 * abs(best)
    assert plan.objective == pytest.approx(best, abs=2e-3 * plan.saving_eur)
    assert plan.gap < 0.15
