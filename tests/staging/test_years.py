"""Staged plans against enumeration of all years, with the storage's size in closed form."""

from copy import deepcopy
from functools import cache
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_storage_opt as pso
from tests import cases
from tests.extended import extended
from tests.measures.small import village, with_useless_offers
from tests.replay import assert_confirmed
from tests.replay_outages import assert_secure

pytestmark = pytest.mark.slow
YEARS, GROWTH, RATE, RATING_MW = 8, 0.02, 0.06, 5.0
OPTIONS = dict(objective="investment", years=YEARS, load_growth=GROWTH, discount_rate=RATE, staged=True)


def feeder(cable_eur, sites=1):
    """A short line whose load passes its rating for two hours a day, from year 3 on."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.01, 0.01, 0.01, 0, RATING_MW / 20 / np.sqrt(3))
    pp.create_load(net, 1, 4.85)
    pso.set_time_steps(net, 3, duration_h=[11, 2, 11])
    pso.create_profile(net, "load", "scaling", [0.5, 1, 0.5])
    pso.create_storage_candidates(net, [1] * sites, capex_eur_per_mwh=250e3, capex_eur_per_mw=100e3, **cases.BATTERY)
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, cable_eur)
    return net


def from_year(capex_eur, life, year):
    return capex_eur * RATE / (1 - (1 + RATE) ** -life) * sum((1 + RATE) ** -each for each in range(year, YEARS + 1))


def by_enumeration(cable_eur, sites=1):
    """The least cost, the cable's year and those of the sites. The year after the horizon stands for never."""
    lacking = np.maximum(4.85 * (1 + GROWTH) ** np.arange(YEARS) - RATING_MW, 0)
    found = []
    for cable, *units in product(range(1, YEARS + 2), repeat=1 + sites):
        ends = [min(year, cable) - 1 for year in (*units, YEARS + 1)]
        if units == sorted(units) and not lacking[: ends[0]].any():
            p_mw = np.diff([lacking[:end].max(initial=0) for end in ends])
            costs = [from_year(mw * (100e3 + 2 / 0.95 * 250e3), 15, year) for mw, year in zip(p_mw, units, strict=True)]
            found.append((from_year(cable_eur, 40, cable) + sum(costs), cable, np.array(units)[p_mw > 0].tolist()))
    return min(found)


def planned(net, **options):
    plan = pso.place(net, **OPTIONS | options)
    assert_confirmed(net, plan)
    return plan


@cache
def planned_feeder(cable_eur, enumerates):
    net = feeder(cable_eur) if enumerates else with_useless_offers(feeder(cable_eur), 3)
    return net, planned(net)


@pytest.mark.parametrize(("cable_eur", "cable_year", "sites", "enumerates"), [
    (600e3, 6, [3], True), (600e3, 6, [3], False), (100e3, 3, [], True),
    *extended((100e3, 3, [], False), (3e6, YEARS + 1, [3], True), (3e6, YEARS + 1, [3], False)),
])
def test_the_years_match_enumeration(cable_eur, cable_year, sites, enumerates):
    least, *years = by_enumeration(cable_eur)
    assert years == [cable_year, sites]
    _, plan = planned_feeder(cable_eur, enumerates)
    assert plan.objective == pytest.approx(least, rel=2e-3) and plan.first_violation_year == 3
    assert plan.sites.year.tolist() == sites and plan.measures.year.tolist() == [cable_year][: cable_year <= YEARS]
    assert plan.costs.filter(regex="capital|upkeep").sum() == pytest.approx(plan.objective, rel=1e-6)
    worth_eur = from_year(cable_eur, 40, 3) - from_year(cable_eur, 40, cable_year)
    assert plan.deferrals.worth_eur.sum() == pytest.approx(worth_eur)


def test_two_sites_are_built_in_turn():
    least, _, years = by_enumeration(3e6, sites=2)
    plan = planned(feeder(3e6, sites=2))
    assert sorted(plan.sites.year) == years and plan.objective == pytest.approx(least, rel=2e-3)


def test_the_summary_says_when_the_grid_fails_and_what_storage_defers():
    text = " ".join(str(planned_feeder(600e3, True)[1]).split())
    assert "first break in year 3 of 8" in text and "defers the work on line 0 by 3 years, from year 3 to 6" in text
    assert f"worth {from_year(600e3, 40, 3) - from_year(600e3, 40, 6):,.0f} EUR today" in text


def test_a_staged_plan_is_saved_replayed_and_removed(tmp_path):
    before, (net, plan) = feeder(600e3), deepcopy(planned_feeder(600e3, True))
    plan.save(tmp_path / "plan.zip")
    assert str(pso.load_plan(tmp_path / "plan.zip")) == str(plan)
    pp.to_json(net, tmp_path / "net.json")
    assert pso.validate(pso.read_grid(tmp_path / "net.json")).ok and pso.simulate(net).ok
    for foresight in (True, False):
        pso.create_controllers(net, foresight=foresight)
        writer = OutputWriter(net, range(3 * YEARS), output_path=None, log_variables=[("res_line", "loading_percent")])
        run_timeseries(net, range(3 * YEARS), verbose=False, numba=False)
        peaks = writer.output["res_line.loading_percent"][0].to_numpy()[1::3]
        assert peaks[2:5] == pytest.approx(100, abs=0.02) and peaks[5:].max() < 60
    late = deepcopy(net)
    late.res_storage_schedule.loc[15:17, "line.parallel.0"] = 1
    assert not pso.validate(late).ok
    pso.remove_plan(net)
    pd.testing.assert_frame_equal(net.line, before.line)


def test_growing_feed_in_gets_measures_from_the_catalogue_when_they_are_needed():
    net = village(sunny=True)
    net.sgen["p_mw"] *= 0.55
    pso.create_grid_candidates(net)
    growth = dict(years=4, load_growth=0, sgen_growth=0.35)
    at_once = planned(deepcopy(net), staged=False, **growth)
    plan = planned(net, **growth)
    assert plan.schedule["sgen", "p_mw"][0].max() == pytest.approx(0.17 * 0.55 * 1.35**3)
    assert 1 < plan.first_violation_year == plan.measures.year.min() and plan.objective < at_once.objective


def test_storage_that_pays_only_later_is_built_later():
    net = feeder(3e6)
    del net["grid_candidate"]
    pso.set_price(net, [20, 70, 20])
    net.storage_candidate["max_p_mw"] = 1
    plan = planned(net, objective="cost", load_growth=0, inflation=0.25)
    margin = (2 * 70 - 2 * 20 / 0.95**2) * 365 * 1.25 ** np.arange(1, YEARS + 1)
    annuity = (100e3 + 2 / 0.95 * 250e3) * RATE / (1 - (1 + RATE) ** -15)
    assert plan.sites.year.tolist() == [1 + int(np.argmax(margin > annuity))] != [1]
    assert plan.cash_flow_eur[: plan.sites.year.item() - 1].abs().max() < 1


def test_outages_are_planned_in_stages_too():
    net, _ = cases.firm_substation()
    pso.drop_profiles(net)
    pso.set_time_steps(net, 3, duration_h=[17, 3, 4])
    pso.create_profile(net, "load", "p_mw", [6, 9.6, 6])
    for trafo in net.trafo.index:
        pso.create_grid_candidate(net, "trafo", trafo, {"sn_mva": 16}, 500e3, project="both")
    plan = planned(net)
    assert_secure(net, plan)
    assert plan.first_violation_year == plan.sites.year.item() == 4 and plan.measures.year.min() > 4
    lacking_mw = 9.6 * (1 + GROWTH) ** (plan.measures.year.min() - 2) - 10
    assert plan.sites.p_mw.item() == pytest.approx(lacking_mw, rel=5e-3) and pso.validate(net).ok


@pytest.mark.parametrize(("options", "reason"), [
    ({"years": None, "load_growth": 0}, "need a horizon"), ({"extra": print}, "staged does not go with extra"),
    ({}, "grid_candidate, row 1, column changes: a staged plan changes only"),
])
def test_what_cannot_be_staged_is_refused(options, reason):
    net = feeder(600e3)
    pso.create_grid_candidate(net, "ext_grid", 0, {"vm_pu": 1.02})
    with pytest.raises(pso.InputError, match=reason):
        pso.place(net, **OPTIONS | options)
