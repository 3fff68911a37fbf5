"""On small grids the plan is the best of all sets of measures."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.api.place import place_without_remedies
from pp_storage_opt.planning.measures.enumeration import cheapest_first
from pp_storage_opt.solve import strategy
from pp_storage_opt.study.measures import Measures
from tests.extended import extended
from tests.measures.small import best_by_place, cheapest_by_runpp, draw_village, is_radial, village
from tests.replay import assert_confirmed, replay

slow = pytest.mark.slow


def objective_of(net, **options):
    try:
        plan = place_without_remedies(net, **options)
    except pso.InfeasibleError:
        return np.inf, None
    if options.get("formulation", "ac") == "ac":
        assert_confirmed(net, plan)
    return plan.objective, plan


@slow
@pytest.mark.parametrize("seed", [0, 2, *extended(1, 3, 4, 5, 6, 7)])
@pytest.mark.parametrize("proof", [True, False])
def test_measures_alone(seed, proof, monkeypatch):
    if not proof:  # as on a large grid
        monkeypatch.setattr(strategy, "FLOW_WORK", 0)
    net = draw_village(seed, 8)
    expected = cheapest_by_runpp(net)
    objective, plan = objective_of(net, objective="investment")
    assert objective == pytest.approx(expected, rel=1e-9)
    assert plan is None or not proof or plan.status == "optimal"


@slow
@pytest.mark.parametrize(("seed", "options"), [
    (20, dict(objective="investment")), (21, dict(objective="investment", formulation="socp")),
    (23, dict(objective="cost", budget_eur=40e3)), (24, dict(objective="cost", formulation="dc")),
    *extended((22, dict(objective="cost")), (25, dict(objective="losses", budget_eur=30e3))),
])
def test_measures_and_storage(seed, options):
    net = draw_village(seed, 3)
    pso.set_price(net, [40, 20, 300, 90])
    pso.create_storage_candidates(net, [3, 4], "li_ion", max_e_mwh=0.3, capex_eur_per_mwh=120e3)
    expected = best_by_place(net, **options)
    objective, plan = objective_of(net, **options)
    assert objective == pytest.approx(expected, rel=2e-3)
    assert plan is None or plan.bound <= expected + 1e-5 * abs(expected)
    assert plan is None or plan.capex_eur <= options.get("budget_eur", np.inf) * (1 + 1e-6)


def test_sets_come_in_the_order_of_their_cost():
    cost = np.random.default_rng(0).uniform(0, 5, 7)
    changes = [{("line", line): {}} for line in (0, 1, 2, 2, 3, 4, 0)]
    measures = Measures(pd.DataFrame(), changes, 2 * cost, cost)
    allowed = [
        set(chosen) for size in range(8) for chosen in combinations(range(7), size)
        if not {2, 3} <= set(chosen) and not {0, 6} <= set(chosen) and 2 * cost[list(chosen)].sum() <= 18
    ]
    assert list(cheapest_first(measures, np.ones(7, dtype=bool), 18)) == sorted(allowed, key=measures.cost_of)


@slow
def test_no_measure_cuts_off_a_load_or_a_plant():
    net = village(sunny=True)
    pso.create_grid_candidate(net, "switch", 2, {"closed": False})
    pso.create_grid_candidate(net, "load", 2, {"in_service": False})
    with pytest.raises(pso.InfeasibleError) as error:
        pso.place(net, objective="investment")
    assert error.value.proven


@slow
def test_an_open_point_moves_as_one_project():
    net = village()
    net.load.loc[2, "p_mw"] = 0.06
    for switch, closed in ((5, True), (2, False)):
        pso.create_grid_candidate(net, "switch", switch, {"closed": closed}, capex_eur=100, project="move")
    plan = pso.place(net, objective="investment")
    assert plan.measures.element_index.tolist() == [5, 2] and is_radial(net)
    assert replay(net, plan).notna().all(axis=None)


@slow
@pytest.mark.extended
def test_a_long_study_is_planned_for_its_worst_periods(monkeypatch):
    net = village(sunny=True)
    days = np.linspace(0.3, 1, 12)
    pso.drop_profiles(net)
    pso.set_time_steps(net, 24, period=np.repeat(range(12), 2))
    pso.create_profile(net, "load", "scaling", np.outer(days, [0.3, 1.5]).ravel())
    pso.create_profile(net, "sgen", "scaling", np.outer(days[::-1], [1, 0]).ravel())
    pso.create_grid_candidates(net)
    pso.create_storage_candidate(net, 4, "li_ion")
    whole = pso.place(net, objective="investment")
    monkeypatch.setattr(strategy, "ESTIMATE_SIZE", 0)
    plan = pso.place(net, objective="investment", method="decomposed")
    assert_confirmed(net, plan)
    assert len(plan.measures) and plan.objective == pytest.approx(whole.objective, rel=1e-3)
