"""On small grids the plan is the best of all sets of measures."""

import numpy as np
import pytest

import pp_storage_opt as pso
from tests.extended import extended
from tests.measures.small import best_by_place, cheapest_by_runpp, draw_village, is_radial, village, with_useless_offers
from tests.replay import assert_confirmed, replay
from tests.seams import as_if, place_without_remedies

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
@pytest.mark.parametrize("seed", [2, *extended(0, 1, 3, 4, 5, 6, 7)])
@pytest.mark.parametrize("proof", [True, False])
def test_measures_alone(seed, proof):
    net = draw_village(seed, 8)
    expected = cheapest_by_runpp(net)
    objective, plan = objective_of(net if proof else with_useless_offers(net), objective="investment")
    assert objective == pytest.approx(expected, rel=1e-9)
    assert plan is None or not proof or plan.status == "optimal"


@slow
@pytest.mark.parametrize(("seed", "options"), [
    (20, dict(objective="investment")), (21, dict(objective="investment", formulation="socp")),
    (23, dict(objective="cost", budget_eur=40e3)),
    *extended(
        (22, dict(objective="cost")), (24, dict(objective="cost", formulation="dc")),
        (25, dict(objective="losses", budget_eur=30e3)),
    ),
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


@slow
@pytest.mark.parametrize(("budget_eur", "built"), [(None, [0]), (9e3, [1]), (7e3, None)])
def test_the_cheapest_set_within_the_budget_has_no_two_rivals(budget_eur, built):
    """Each of the last two offers is too weak, and they cannot both change the one transformer."""
    net = village()
    net.trafo["max_loading_percent"] = 30.0  # it runs at 55 %
    offers = [({"parallel": 2}, 10e3, 40), ({"parallel": 3}, 8e3, 20), ({"sn_mva": 0.4}, 1e3, 40),
              ({"max_loading_percent": 45}, 1e3, 40)]
    for offer in offers:
        pso.create_grid_candidate(net, "trafo", 0, *offer)
    _, plan = objective_of(net, objective="investment", budget_eur=budget_eur)
    assert (plan and plan.measures.index.tolist()) == built
    assert plan is None or plan.status == "optimal"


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
def test_a_long_study_is_planned_for_its_worst_periods():
    net = village(sunny=True)
    days = np.linspace(0.3, 1, 6)
    pso.drop_profiles(net)
    pso.set_time_steps(net, 12, period=np.repeat(range(6), 2))
    pso.create_profile(net, "load", "scaling", np.outer(days, [0.3, 1.5]).ravel())
    pso.create_profile(net, "sgen", "scaling", np.outer(days[::-1], [1, 0]).ravel())
    pso.create_grid_candidates(net, lines=net.line.index[:3])
    pso.create_storage_candidate(net, 4, "li_ion")
    whole = pso.place(net, objective="investment")
    with as_if("too long to estimate whole"):
        plan = pso.place(net, objective="investment", method="decomposed")
    assert_confirmed(net, plan)
    assert len(plan.measures) and plan.objective == pytest.approx(whole.objective, rel=1e-3)
