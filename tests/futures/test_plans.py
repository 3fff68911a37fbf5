"""Plans for scenarios, against closed forms and against the same studies without scenarios."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests import cases
from tests.extended import extended
from tests.futures.studies import BATTERY_EUR, TRANSFORMER_EUR, short_factory, solar_park
from tests.generated.radial_futures import check_futures, draw_futures, least_expected
from tests.replay import assert_confirmed
from tests.replay_outages import assert_secure
from tests.seams import as_if

pytestmark = pytest.mark.slow


def assert_each_holds(plan):
    for name, own in plan.futures.items():
        assert_confirmed(plan.net(name), own)


def test_the_factory_needs_the_transformer_now_unless_one_can_wait():
    net, options = cases.factory()
    plan = pso.place(net, **options, known_in_year=4)
    assert plan.objective == pytest.approx(205_078, rel=1e-4)
    assert plan.objective + plan.value_of_waiting_eur == pytest.approx(400_000)
    assert plan.status == "optimal" and not any("may be worth less" in note for note in plan.notes)
    assert plan.sites.scenario.isna().all() and plan.sites.p_mw.tolist() == pytest.approx([0.5], rel=1e-3)
    assert plan.measures[["year", "scenario"]].to_numpy().tolist() == [[4, "comes"]]
    np.testing.assert_allclose(plan.scenarios[["cost_eur", "regret_eur"]], [[401_078, 1078], [121_078, 0]], atol=5)
    assert (len(net.storage), net.trafo.parallel[0], plan.net("comes").trafo.parallel[0]) == (1, 1, 2)
    assert plan.net("stays away").load.in_service.tolist() == [True, False]


@pytest.mark.extended
def test_a_value_of_waiting_that_is_not_proven_says_so():
    net, options = cases.factory(year=2)
    pso.create_storage_candidate(net, 1, "li_ion")
    pp.create_gen(net, 1, 0.0)  # the grid's flows then give no bound
    plan = pso.place(net, **options | {"years": 3}, known_in_year=2)
    assert plan.value_of_waiting_eur > 0 and any("may be worth less" in note for note in plan.notes)


@pytest.mark.extended
def test_the_factory_without_waiting():
    net, options = cases.factory()
    plan = pso.place(net, **options)
    assert (plan.objective, plan.value_of_waiting_eur) == pytest.approx((400_000, 0))
    assert plan.measures.scenario.isna().all() and plan.sites.empty and net.trafo.parallel[0] == 2
    np.testing.assert_allclose(plan.scenarios.regret_eur, [0, 400_000 - 121_078], atol=5)
    assert_each_holds(plan)


@pytest.mark.parametrize(("probability", "known"), extended((0.9, 2), (0.3, 3), (0.5, 1)))
def test_waiting_pays_only_if_the_future_is_known_in_time(probability, known):
    net, options = short_factory(probability)
    plan = pso.place(net, **options, known_in_year=known)
    spared = (1 - probability) * 2 * TRANSFORMER_EUR * (known <= 2)
    assert plan.objective == pytest.approx(3 * BATTERY_EUR + 2 * TRANSFORMER_EUR - spared, rel=1e-4)
    assert plan.value_of_waiting_eur == pytest.approx(spared, abs=0.01)
    assert_each_holds(plan)


def with_a_later_peak(**columns):
    """The peak is 0.5 MW too high, and from year 2 it may be 1.5 MW. A second candidate can add what is lacking."""
    net, options = short_factory()
    net.scenario_change.loc[0, "changes"] = '{"scaling": 0}'
    pso.create_profile(net, "load", "p_mw", [0, 1.0, 0], 1)
    net.grid_candidate["in_service"] = False
    net.storage_candidate.loc[1] = net.storage_candidate.loc[0]
    for column, value in columns.items():
        net.storage_candidate[column] = value
    return net, options | {"known_in_year": 2}


@pytest.mark.parametrize("columns", extended({}, {"min_soc_percent": 10, "self_discharge_percent_per_day": 2}))
def test_a_scenario_adds_its_own_battery_to_the_common_one(columns):
    net, options = with_a_later_peak(**columns)
    plan = pso.place(net, **options)
    assert plan.sites.scenario.tolist() == [None, "comes"] and plan.sites.year.tolist() == [1, 2]
    np.testing.assert_allclose(plan.sites.p_mw, [0.5, 1.0], rtol=2e-3)
    assert plan.objective == pytest.approx(plan.sites.capex_eur @ [3, 0.3 * 2] / 15)
    assert_each_holds(plan)
    net = pp.from_json_string(pp.to_json(net))
    pp.toolbox.reindex_buses(net, {0: 7, 1: 0})
    future = pso.in_scenario(net, "comes")
    assert (len(net.storage), future.storage.bus.tolist()) == (1, [0, 0])
    assert pso.validate(net).ok and pso.simulate(future).ok


@pytest.mark.extended
def test_one_site_has_to_be_large_enough_from_the_start():
    net, options = with_a_later_peak()
    plan = pso.place(net, **options, max_sites=1)
    np.testing.assert_allclose(plan.sites.p_mw, [1.5], rtol=2e-3)
    assert plan.value_of_waiting_eur == 0


@pytest.mark.extended
@pytest.mark.parametrize("known", [None, 2])
def test_each_scenario_wears_the_battery_by_its_own_use(known):
    """So one that is needed in one scenario alone is as large as that one's own."""
    net, options = with_a_later_peak(fade_percent_per_year=2, fade_percent_per_1000_cycles=20)
    net.storage_candidate = net.storage_candidate.iloc[:1]
    alone = pso.place(pso.in_scenario(net, "comes"), **options | {"known_in_year": None})
    plan = pso.place(net, **options | {"known_in_year": known})
    np.testing.assert_allclose(plan.sites.e_mwh, alone.sites.e_mwh, rtol=1e-3)
    assert pso.validate(net).ok


@pytest.mark.extended
def test_common_and_later_storage_hold_through_an_outage():
    """One of two transformers may fail, so the batteries need the same power as for one alone."""
    net, options = with_a_later_peak()
    pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.001, 0.1, 0, 0)
    pso.create_outage(net, "trafo", 0, duration_h=1)
    plan = pso.place(net, **options)
    assert plan.sites.scenario.tolist() == [None, "comes"]
    np.testing.assert_allclose(plan.sites.p_mw, [0.5, 1.0], rtol=5e-3)
    for name, own in plan.futures.items():
        assert_secure(plan.net(name), own)


@pytest.mark.extended
def test_the_scenarios_run_on_dask_workers():
    distributed, (net, options) = pytest.importorskip("distributed"), short_factory()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(processes=False, protocol="tcp", **settings) as cluster,
        distributed.Client(cluster) as client, distributed.get_task_stream(client) as tasks,
    ):
        plan = pso.place(net, **options, known_in_year=2, executor=client)
    assert len(tasks.data) >= 4, "a search and a check for each"
    assert plan.objective == pytest.approx(3 * BATTERY_EUR + 0.6 * TRANSFORMER_EUR, rel=1e-4)


def test_one_certain_scenario_is_the_study_without_any():
    net, options = short_factory()
    del net["scenario"], net["scenario_change"]
    plain = pso.place(deepcopy(net), **options, load_growth=-0.02)
    pso.create_scenario(net, "as it is", 1, load_growth=-0.02)
    plan = pso.place(net, **options)
    for table in ("sites", "measures", "works"):
        pd.testing.assert_frame_equal(getattr(plan, table).drop(columns="scenario"), getattr(plain, table))
    assert (plan.objective, plan.bound, plan.scenarios.regret_eur.iloc[0]) == (plain.objective, plain.bound, 0)
    assert pso.simulate(net).ok


@pytest.mark.parametrize("method", ["single", *extended("decomposed")])
def test_a_cap_holds_in_an_unlikely_scenario_by_itself(method):
    """On average, 3 % would let the sunny scenario lose all of its surplus of 2 MW in 22."""
    net = solar_park()
    with ThreadPoolExecutor(1) as executor:
        plan = pso.place(net, objective="investment", method=method, executor=executor)
    fed = plan.futures["sunny"].schedule["sgen", "p_mw"][0].sum()
    assert 1 - fed / 22 == pytest.approx(0.03, abs=2e-4)
    assert plan.sites.p_mw.sum() == pytest.approx(2 - 0.03 * 22, rel=5e-3)
    assert_each_holds(plan)


@pytest.mark.extended
def test_each_scenario_pays_its_own_prices_and_peak():
    net, _ = short_factory()
    net.load["first_year"] = np.nan
    net.trafo["parallel"], net.grid_candidate["in_service"], net.storage_candidate["in_service"] = 3, False, False
    pso.set_price(net, [10, 20, 30], peak_eur_per_mw_year=1000)
    net.scenario["probability"] = 0.25
    prices = {"import_eur_per_mwh": {"factor": 0.5}, "peak_eur_per_mw_year": 2000}
    pso.create_scenario(net, "cheap", 0.5, changes=[("ext_grid", None, prices), ("load", 1, {"p_mw": [0, 0, 9]})])
    plan = pso.place(net)
    load, price = np.array([[10.5, 15, 10.5], [6, 10.5, 6], [6, 10.5, 15]]), np.outer([1, 1, 0.5], [10, 20, 30])
    costs = (load * price).sum(axis=1) * 2920 + load.max(axis=1) * [1000, 1000, 2000]
    np.testing.assert_allclose(plan.scenarios.cost_eur, costs, rtol=1e-5)
    assert plan.cost_eur == pytest.approx(costs @ [0.25, 0.25, 0.5], rel=1e-5) == plan.costs.sum()


def test_the_error_names_the_scenario_without_a_plan():
    net, options = short_factory(p_mw=25)
    with pytest.raises(pso.InfeasibleError, match="'comes' has no plan, even by itself") as raised:
        pso.place(net, **options, known_in_year=2)
    assert set(raised.value.violations.scenario) == {"comes"} and net.storage.empty


def opposed_taps():
    """A feeder that either load or feed-in will take beyond its voltage limits, and a tap that is set once."""
    net = pp.create_empty_network()
    pp.create_bus(net, 20)
    pp.create_buses(net, 2, 0.4, min_vm_pu=0.94, max_vm_pu=1.06)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.63 MVA 20/0.4 kV")
    pp.create_line(net, 1, 2, 0.5, "NAYY 4x150 SE")
    pp.create_load(net, 2, 0.1, first_year=2)
    for position in (-1, 1):
        pso.create_grid_candidate(net, "trafo", 0, {"tap_pos": position}, capex_eur=400)
    pso.create_scenario(net, "load", 0.5)
    pso.create_scenario(net, "sun", 0.5, changes=[("load", 0, {"p_mw": -0.11})])
    return net, {"objective": "investment", "years": 2, "staged": True}


@pytest.mark.extended
def test_waiting_may_be_the_only_way():
    net, options = opposed_taps()
    with pytest.raises(pso.InfeasibleError, match="No one plan holds in all scenarios together.* fails in '"):
        pso.place(net, **options)
    plan = pso.place(net, **options, known_in_year=2)
    assert [plan.net(name).trafo.tap_pos[0] for name in ("load", "sun")] == [-1, 1]
    assert (plan.objective, plan.value_of_waiting_eur) == pytest.approx((10, np.inf))


@pytest.mark.extended
def test_common_storage_with_rival_works_in_the_scenarios():
    net, options = opposed_taps()
    pso.set_time_steps(net, 2)
    pso.set_price(net, [0, 500])
    pso.create_storage_candidate(net, 1, max_e_mwh=0.01, capex_eur_per_mwh=1e3)
    plan = pso.place(net, **options | {"objective": "cost"}, known_in_year=2)
    assert plan.sites.scenario.tolist() == [None] and plan.measures.scenario.tolist() == ["load", "sun"]
    assert_each_holds(plan)


@pytest.mark.parametrize("seed", [2, *extended(0, 1, *range(3, 12))])
def test_the_plan_is_the_cheapest_of_all_common_and_later_choices(seed):
    study, futures = draw_futures(seed)
    check_futures(study, futures, least_expected(study, futures))


@pytest.mark.extended
def test_area_by_area():
    """Each of two feeders gets a load in one scenario: the first before that is known, and the second after."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        line = pp.create_line(net, 0, bus, 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
        pp.create_load(net, bus, 12, first_year=bus)
        pso.create_grid_candidate(net, "line", line, {"parallel": 2}, capex_eur=40_000)
    pso.create_scenario(net, "first", 0.75, changes=[("load", 1, {"in_service": False})])
    pso.create_scenario(net, "second", 0.25, changes=[("load", 0, {"in_service": False})])
    with as_if("too large to reinforce whole"):
        plan = pso.place(net, objective="investment", years=3, staged=True, known_in_year=2)
    assert plan.measures[["year", "scenario"]].to_numpy().tolist() == [[1, None], [2, "second"]]
    assert (plan.objective, plan.value_of_waiting_eur) == pytest.approx((3000 + 0.25 * 2000, 0.75 * 2000))
    assert plan.status == "optimal"


@pytest.mark.parametrize("seed", extended(2, 5, 8))
def test_the_same_by_the_search_for_any_grid(seed):
    study, futures = draw_futures(seed)
    check_futures(study, futures, least_expected(study, futures), max_rise_percent=100)
