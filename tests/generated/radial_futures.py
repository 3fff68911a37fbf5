"""Small radial studies with scenarios, and their least expected investment by ``runpp`` on every choice.

The enumeration follows the documentation, and uses nothing of the product.
"""

from copy import deepcopy
from dataclasses import replace
from functools import cache
from math import inf, isclose

import numpy as np

import pp_storage_opt as pso
from tests.generated.dice import Dice
from tests.generated.enumeration import allowed_sets, holding, price_of
from tests.generated.radial import draw_radial
from tests.generated.radial_check import RESOLUTION
from tests.seams import place_without_remedies


def draw_futures(seed):
    """A staged study with two or three scenarios, and by name each one's probability and its study by itself."""
    study, dice, futures = draw_radial(2 * seed + 1), Dice(seed, 47), {}
    years, shares = study.options["years"], dice.between(0.05, 1, dice.whole(2, 3))
    study.options["known_in_year"] = dice.whole(2, years) if dice.chance(0.9) else None
    for at, share in enumerate(shares / shares.sum()):
        own = replace(study, net=deepcopy(study.net), options=dict(study.options))
        growth = {"load_growth": study.options["load_growth"] * dice.between(-0.3, 1.1)} if at else {}
        load, factor, year = dice.pick(study.net.load.index), dice.between(0.3, 1.3), dice.whole(1, years)
        own.net.load.loc[load, ["p_mw", "q_mvar"]] *= factor
        own.net.load.loc[load, "first_year"] = year
        own.options |= growth
        cells = {"p_mw": {"factor": factor}, "q_mvar": float(own.net.load.q_mvar[load]), "first_year": year}
        pso.create_scenario(study.net, str(at), share, **growth, changes=[("load", load, cells)])
        futures[str(at)] = share, own
    return study, futures


def least_expected(study, futures):
    """With waiting, with all decided now, and for each scenario by itself. Each is infinite where no plan holds."""
    sets, years, budget = allowed_sets(study.net), study.options["years"], study.options.get("budget_eur", inf)
    holds = {name: holding(own, sets) for name, (_, own) in futures.items()}
    in_all, price = np.all(list(holds.values()), axis=0), cache(lambda built, year: price_of(study, built, year))

    def steps(year, table):
        held = [built for built, does in zip(sets, table[:, year], strict=True) if does]
        return [(before, built, *price(built - before, year)) for built in held for before in sets if before <= built]

    def reach(end, table):
        """By set, the costs and investments with which it is there after some years."""
        ways = {frozenset(): [(0.0, 0.0)]}
        for year in range(end):
            found = {}
            for before, built, cost, capex in steps(year, table):
                found.setdefault(built, []).extend((a + cost, b + capex) for a, b in ways.get(before, ()))
            ways = {built: _unbeaten(own) for built, own in found.items()}
        return ways

    def onward(start, table):
        """By set, the costs and investments with which it goes on to the end from a year."""
        ways = {built: [(0.0, 0.0)] for built in sets}
        for year in reversed(range(start, years)):
            found = {}
            for before, built, cost, capex in steps(year, table):
                found.setdefault(before, []).extend((a + cost, b + capex) for a, b in ways.get(built, ()))
            ways = {built: _unbeaten(own) for built, own in found.items()}
        return ways

    def least(ways, left=budget):
        return min((cost for cost, capex in ways if capex <= left), default=inf)

    known = (study.options["known_in_year"] or years + 1) - 1
    later = {name: onward(known, table) for name, table in holds.items()}
    waiting = min((
        cost + sum(futures[name][0] * least(own.get(built, ()), budget - capex) for name, own in later.items())
        for built, ways in reach(known, in_all).items() for cost, capex in ways
    ), default=inf)
    at_once, *alone = (least(onward(0, table).get(frozenset(), ())) for table in (in_all, *holds.values()))
    return waiting, at_once, alone


def _unbeaten(ways):
    kept = []
    for way in sorted(ways):
        if not kept or way[1] < kept[-1][1]:
            kept.append(way)
    return kept


def check_futures(study, futures, expected, **options):
    """Assert that plan, regret and value of waiting are the ``expected`` ones. Returns how the study ended."""
    waiting, at_once, alone = expected
    try:
        plan = place_without_remedies(net := deepcopy(study.net), **study.options | options)
    except pso.InfeasibleError as error:
        assert waiting == inf, f"{'FALSE PROOF' if error.proven else 'no plan'}, though one for {waiting:.6g} holds"
        hopeless = [name for name, least in zip(futures, alone, strict=True) if least == inf]
        assert any(repr(name) in str(error).splitlines()[0] for name in hopeless or futures)
        return "no plan"
    found, close = f"{plan.objective:.6g} against {waiting:.6g}", {"rel_tol": RESOLUTION, "abs_tol": 1e-6}
    assert plan.bound <= waiting * (1 + RESOLUTION) + 1e-9, f"FALSE BOUND of {plan.bound:.6g}: {found}"
    assert plan.validation.ok and pso.validate(net).ok, f"does not hold: {found}"
    assert isclose(plan.objective, waiting, **close), f"differs: {found}"
    assert isclose(plan.objective + plan.value_of_waiting_eur, at_once, **close), "the value of waiting"
    for (name, row), least in zip(plan.scenarios.iterrows(), alone, strict=True):
        built = plan.measures[plan.measures.scenario.isna() | (plan.measures.scenario == name)]
        priced = sum(price_of(study, set(rows.project), year - 1)[0] for year, rows in built.groupby("year"))
        assert isclose(row.objective, priced, **close), f"{name} costs {priced:.6g}"
        assert isclose(row.objective - row.regret_eur, least, **close), f"the regret of {name}"
    return "waiting pays" if plan.value_of_waiting_eur else "equal"
