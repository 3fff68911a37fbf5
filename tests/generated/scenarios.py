"""The generated studies with scenarios, and what must hold for their plans."""

import warnings
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

import pp_storage_opt as pso
from tests.generated.checks import check_plan, check_removal, check_simulation, noise, solved
from tests.generated.dice import Dice
from tests.generated.studies import draw

_SAME_IN_ALL = ["bus", "e_mwh", "p_mw", "n_units", "capex_eur", "storage"]


def draw_scenarios(seed):
    """Two or three, which differ in growth, in single elements and in prices. Many of them may wait."""
    study, dice = draw(seed), Dice(seed, 43)
    net, options = study.net, {name: value for name, value in study.options.items() if name != "extra"}
    if not (len(net.controller) or len(net.bus_dc) or "n_units" in options) and dice.chance(0.6):
        options |= {"staged": True, "years": max(options.get("years", 1), 2)}
    years = options.get("years", 1)
    if options.get("staged") and dice.chance(0.9):
        options["known_in_year"] = dice.whole(1 if dice.chance(0.2) else min(2, years), years)
    shares = dice.between(0.02, 1, dice.whole(2, 3))
    for at, share in enumerate(shares / shares.sum()):
        growth = dice.some(0.4 * (years > 1), load_growth=(-0.03, 0.04), sgen_growth=(-0.03, 0.04))
        if growth and dice.chance(0.4):
            growth = {name: list(rate * dice.between(0, 1, years - 1)) for name, rate in growth.items()}
        pso.create_scenario(net, f"future {at}", share, **growth, changes=list(_changes(dice, net, years)) * (at > 0))
    return replace(study, options=options, idle_holds=False)


def _changes(dice, net, years):
    load, supply = ("load_dc", "source_dc") if len(net.bus_dc) else ("load", "ext_grid")
    for element in (load, "sgen") if len(net.sgen) else (load,):
        cells = [{"in_service": False}, {"scaling": dice.between(0.6, 1.1)}, {"scaling": {"factor": 0.8}}]
        cells += [{"first_year": dice.whole(1, years), "growth": dice.between(-0.1, 0.05)}] * 2 * (years > 1)
        yield element, int(dice.pick(net[element].index)), dice.pick(cells)
    if len(net.storage) and dice.chance(0.3):
        yield "storage", None, {"in_service": False}
    if len(net.line) and dice.chance(0.15):
        yield "line", int(dice.pick(net.line.index)), {"max_loading_percent": 150}
    links = net.get("profile_link", pd.DataFrame(columns=["element", "element_index", "variable"]))
    factor = {"factor": dice.between(0.5, 1.5)}
    for row, prices in links[(links.element == supply) & links.variable.str.contains("_eur_")].groupby("element_index"):
        yield supply, int(row), dict.fromkeys(prices.variable, factor)


def check_scenarios(seed):
    """Assert all that must hold, and return how the study ended."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study = draw_scenarios(seed)
        planned = study.changed()
        result = solved(planned)
        if result.error:
            assert any(repr(name) in str(result.error) for name in study.net.scenario["name"])
        if plan := result.plan:
            _check_each(study, plan)
            assert pso.validate(planned.net).ok == plan.validation.ok == plan.scenarios.ok.all()
            assert len(planned.net.storage) == len(study.net.storage) + plan.sites.scenario.isna().sum()
            assert str(plan)
            check_removal(study, planned)
    return result.verdict


def _check_each(study, plan):
    """Each future is a plan like any other, and has all that is common. None beats the bound of its own study."""
    options, slack = {**study.options, "known_in_year": None}, noise(study, plan)
    for name, row in plan.scenarios.iterrows():
        own, net = plan.futures[name], plan.net(name)
        check_plan(replace(study, net=net, options=options), own)
        for table, columns in (("sites", _SAME_IN_ALL), ("measures", ["element", "element_index", "capex_eur"])):
            listed, built = getattr(plan, table), getattr(own, table)
            listed = listed[listed.scenario.isna() | (listed.scenario == name)]
            pd.testing.assert_frame_equal(listed[columns].sort_index(), built[columns].sort_index(), check_dtype=False)
        alone = solved(replace(study, net=pso.in_scenario(deepcopy(study.net), name), options=options), remedies=False)
        assert alone.plan, f"{name} is {alone.verdict} by itself"
        assert own.objective >= alone.plan.bound - slack, "a false bound, or a cost that is left out"
        np.testing.assert_allclose(row.regret, max(own.objective - alone.plan.objective, 0), atol=10 * slack)
        if own.validation.ok:
            check_simulation(replace(study, net=net))
    np.testing.assert_allclose(plan.objective, plan.scenarios.probability @ plan.scenarios.objective, atol=slack)
    assert plan.bound <= plan.objective and not plan.value_of_waiting_eur < 0
