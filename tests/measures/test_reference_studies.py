"""The reference studies of grid measures, each replayed in plain ``runpp``."""

import pytest

import pp_storage_opt as pso
from tests import cases
from tests.replay import assert_confirmed
from tests.seams import as_if

pytestmark = pytest.mark.slow


def planned(net, options):
    plan = pso.place(net, **options)
    assert_confirmed(net, plan)
    return plan


def test_a_larger_transformer_beats_the_storage():
    net, options = cases.larger_transformer()
    plan = planned(net, options)
    assert plan.objective == pytest.approx(0.7828, rel=2e-3) and plan.status == "optimal"
    assert plan.measures.changes.tolist() == [{"std_type": "0.4 MVA 20/0.4 kV"}] and plan.sites.empty
    assert plan.validation.loading_percent["trafo"].max(axis=None) == pytest.approx(87, abs=1)
    assert net.trafo.sn_mva[0] == 0.4 and plan.capex_eur == 10e3
    assert any("has one with the new type" in note for note in plan.notes)


@pytest.mark.extended
def test_a_transformer_that_is_too_small_gets_storage_beside_it():
    plan = planned(*cases.larger_transformer({"0.25 MVA 20/0.4 kV": 8e3}))
    assert plan.objective == pytest.approx(9.656, rel=2e-3)
    assert len(plan.measures) == 1 and plan.sites.capex_eur.sum() == pytest.approx(49_440, rel=2e-3)


def test_the_cheapest_cables():
    plan = planned(*cases.cables(storage=False))
    assert plan.objective == pytest.approx(24.9315, rel=2e-3) and plan.capex_eur == pytest.approx(364e3)
    assert plan.measures.element_index.tolist() == [*range(9), 12]


@pytest.mark.extended
def test_storage_on_offer_does_not_make_the_cables_dearer():
    plan = planned(*cases.cables())
    assert plan.objective <= 24.9315
    assert plan.alternatives.table.capex_eur["storage"] == pytest.approx(1.3e6, rel=0.02)


def test_one_tap_step_costs_nothing():
    plan = planned(*cases.tapped())
    assert plan.objective == 0 and plan.sites.empty and plan.measures.empty
    assert (plan.schedule["trafo", "tap_pos"] == 1).all(axis=None)


def test_cables_and_storage_together_beat_either_alone():
    plan = planned(*cases.mixed())
    assert plan.objective == pytest.approx(23.6325, rel=2e-3) and plan.status == "optimal"
    assert plan.measures.element_index.tolist() == [1, 4] and plan.sites.e_mwh.sum() == pytest.approx(0.071, abs=1e-3)
    assert plan.alternatives.table.objective[["storage", "grid measures"]].tolist() == pytest.approx(
        [64.555, 49.315], rel=2e-3
    )


@pytest.mark.extended
def test_open_points_that_interact_do_not_hide_the_cables():
    """Without an off-load tap, the estimate promises much from pairs of open points that do not hold."""
    net, options = cases.simbench_day("1-MV-semiurb--2-sw", 206)
    del net["storage_candidate"]
    pso.create_grid_candidates(net, {"mv_cable": 80e3, "mv_cable_alone": 80e3, "mv_dig": 0}, lines=net.line.index)
    plan = pso.place(net, **options)
    assert plan.objective < 13.35  # the greedy rule pays 13.87, and lines alone 16.05
    assert_confirmed(net, plan)


def test_an_estimate_on_which_the_simplex_method_stalls_is_given_up():
    with as_if("stalling the simplex method"):
        plan = planned(*cases.mixed())
    assert plan.bound <= 23.6325 < plan.objective <= 49.3151 and plan.status != "optimal"  # cables alone cost 49.315
