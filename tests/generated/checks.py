"""What must hold for every generated study. Each check compares with ``runpp``, the tables, or another study."""

import warnings
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandapower as pp
import pandas as pd

import pp_storage_opt as pso
from tests.generated.balancing import check_offers
from tests.generated.breaking import broken_copies
from tests.generated.dice import Dice
from tests.generated.feeders import draw_surplus
from tests.generated.growth import check_powers
from tests.generated.no_plan import check_no_plan
from tests.generated.operation import check_rule_as_controller
from tests.generated.studies import draw
from tests.generated.trading import check_trade, traded
from tests.replay import assert_confirmed, check_storage, ready_to_replay, set_step
from tests.replay_outages import assert_secure
from tests.replay_rise import rise_percent

NOISE = 1e-5  # of the size of the terms in the objective
_RULES_BROKEN = 3  # per study, of all that apply to it


@dataclass(frozen=True)
class Result:
    """A plan, or what came in its place."""

    plan: pso.Plan | None = None
    error: pso.InfeasibleError | None = None
    unbounded: bool = False

    @property
    def proven_infeasible(self):
        return bool(self.error and self.error.proven)

    @property
    def verdict(self):
        if self.plan:
            return self.plan.status
        return "unbounded" if self.unbounded else "proven infeasible" if self.proven_infeasible else "no plan found"


def check(seed, gas=False, thorough=True, surplus=False):
    """Assert all that must hold for the study of a seed, and return how it ended."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study, dice = draw_surplus(seed) if surplus else draw(seed, gas), Dice(seed, 1)
        planned = study.changed()
        result = solved(planned)
        assert result.plan or result.unbounded or not study.idle_holds, f"{result.verdict}, but building nothing holds"
        if result.unbounded:
            check_unbounded(study)
        if result.plan:
            check_plan(planned, result.plan)
        if thorough and result.error:
            check_no_plan(study, result.error)
        if thorough and not result.unbounded:
            for other in (*restrictions(dice, study, result.plan), *other_methods(dice, study)):
                check_against(study, result, other)
        if thorough and result.plan and result.plan.validation.ok:
            check_broken_rules(dice, planned, result.plan)
            check_simulation(planned)
            check_simulation(planned, trade=True)
            check_rule_as_controller(Dice(seed, 9), planned)
            check_removal(study, planned)
    return result.verdict


def solved(study, **how):
    try:
        return Result(study.place(**how))
    except pso.InfeasibleError as error:
        return Result(error=error)
    except pso.InputError as error:
        if "unbounded" not in str(error):
            raise
        return Result(unbounded=True)


def noise(study, plan):
    """Terms that cancel in the objective still carry the solver's error."""
    hours = (plan.record.steps.hours * plan.record.steps.worth).sum()
    usual = {"cost": 100 * hours, "investment": hours, "capacity": 1}.get(plan.options.objective, hours / 10)
    return NOISE * max(abs(plan.objective), usual * study.mw)


def check_plan(study, plan):
    assert not [note for note in plan.notes if "could not be solved" in note and study.idle_holds], plan.notes
    assert not [note for note in plan.notes if "bound contradicts" in note], "a false bound"
    if plan.options.formulation == "ac" and len(study.power.bus):
        assert_confirmed(study.power, plan)
        if len(plan.validation.outages):
            assert_secure(study.power, plan)
        if plan.options.max_rise_percent is not None and study.net is study.power:
            assert rise_percent(study.net, plan).max(axis=None) <= plan.options.max_rise_percent + 0.01, "the rise"
    elif plan.options.formulation == "ac":  # runpp cannot solve a DC grid alone
        assert plan.validation.ok and plan.validation.exact
    if plan.options.years and study.net is study.power and len(study.net.bus):
        check_powers(study.net, plan)
    check_storage(study.power, plan)
    check_offers(study.power, plan, noise(study, plan))
    check_money(study, plan)
    check_sizes(study, plan)
    if study.idle_holds:
        assert plan.objective <= plan.base_objective + noise(study, plan), "dearer than building nothing"
    assert (plan.status == "optimal") == (plan.gap <= plan.options.gap)


def check_money(study, plan):
    objective, close = plan.options.objective, {"atol": noise(study, plan), "rtol": 0}
    if objective == "cost":
        np.testing.assert_allclose(plan.costs.sum(), plan.objective, **close, err_msg="costs")
        np.testing.assert_allclose(plan.base_costs.sum(skipna=False), plan.base_objective, **close, err_msg="base")
    elif objective == "investment":
        parts = plan.costs.filter(regex="capital|upkeep|extra")
        np.testing.assert_allclose(parts.sum(), plan.objective, **close, err_msg="investment")
    elif objective == "capacity" and not plan.options.extra:
        np.testing.assert_allclose(plan.sites.e_mwh.sum(), plan.objective, **close, err_msg="capacity")
    if len(plan.measures):
        offers = study.power.grid_candidate.loc[plan.measures.index]
        digs = plan.measures.capex_eur - offers.capex_eur
        assert (digs[~(offers.dig_eur > 0)] == 0).all(), "capex of a measure"
        assert offers.dig_eur.fillna(0).max() - 1e-6 <= digs.sum() <= offers.dig_eur.sum() + 1e-6, "digs"
    sites, offers = plan.sites, study.power.storage_candidate.loc[plan.sites.index]
    capex = offers.capex_eur_per_mwh * sites.e_mwh + offers.capex_eur_per_mw * sites.p_mw + offers.capex_eur_per_site
    np.testing.assert_allclose(sites.capex_eur, capex, rtol=1e-9, err_msg="capex")


def check_sizes(study, plan):
    sites, offers, options = plan.sites, study.power.storage_candidate.loc[plan.sites.index], plan.options

    def at_most(values, limits, what, unit=study.mw):
        assert not np.any(np.asarray(values) > np.asarray(limits, dtype=float) * (1 + 1e-5) + 1e-4 * unit), what

    assert offers.in_service.all()
    for size, unit in ((sites.e_mwh, offers.unit_e_mwh), (sites.p_mw, offers.unit_p_mw)):
        np.testing.assert_allclose((sites.n_units * unit).fillna(size), size, rtol=1e-9, err_msg="whole units")
    at_most(sites.e_mwh, offers.max_e_mwh, "max_e_mwh")
    at_most(sites.p_mw, offers.max_p_mw, "max_p_mw")
    at_most(offers.min_size_mwh, sites.e_mwh, "min_size_mwh")
    at_most(offers.min_duration_h * sites.p_mw, sites.e_mwh, "min_duration_h")
    at_most(sites.e_mwh, offers.max_duration_h * sites.p_mw, "max_duration_h")
    at_most(len(sites), options.max_sites, "max_sites", 0)
    at_most(plan.capex_eur, options.budget_eur, "budget_eur", 1e3)
    assert options.n_units in (None, sites.n_units.sum())
    caps, by_type = options.max_total_e_mwh, sites.groupby("type").e_mwh.sum()
    if isinstance(caps, dict):
        at_most(by_type, pd.Series(caps).reindex(by_type.index), "max_total_e_mwh")
    else:
        at_most(by_type.sum(), caps, "max_total_e_mwh")
    by_bus, buses = sites.groupby("bus").e_mwh.sum(), study.power.bus if len(study.power.bus) else study.power.bus_dc
    if "max_storage_e_mwh" in buses:
        at_most(by_bus, buses.max_storage_e_mwh[by_bus.index], "max_storage_e_mwh")


def capped(study, most_mw):
    """With limits on every candidate's size that leave room for the largest duration of a standard type."""
    study = study.changed()
    table = study.power.storage_candidate
    table["max_p_mw"], table["max_e_mwh"] = np.fmin(table.max_p_mw, most_mw), np.fmin(table.max_e_mwh, 24 * most_mw)
    return study


def check_unbounded(study):
    """The profit is really unbounded if it keeps growing with the limits on the sizes. Outages play no part in it."""
    study = study.changed()
    study.power.pop("outage", None)
    small, large = (capped(study, factor * study.mw).place() for factor in (200, 800))
    assert small.objective - large.objective > 0.5 * abs(small.saving_eur), "the profit is bounded"


def restrictions(dice, study, plan):
    """Two studies whose every plan is a plan of this one: with one candidate alone, and with less of everything."""
    solver = {"solver": None, "method": "auto", "typical_periods": None}
    alone = study.changed(**solver)
    table = alone.power.storage_candidate
    kept = dice.pick(table.index[table.in_service])
    table["in_service"] = table.index == kept
    if isinstance(caps := alone.options.get("max_total_e_mwh"), dict):
        alone.options["max_total_e_mwh"] = caps.get(table.type[kept])
    yield alone

    less = capped(study, study.mw * dice.pick([1, 5, 100])).changed(**solver)
    # Without it, other steps may break a limit and fall under the rule against waste.
    if "demand_response" in less.power and dice.chance(0.5) and (study.idle_holds or study.options.get("allow_waste")):
        less.power.demand_response["in_service"] = False
    if dice.chance(0.5):
        less.power.storage_candidate["reactive"] = False
    if plan and len(plan.sites) > 1:
        less.options["max_sites"] = len(plan.sites) - 1
    if "grid_candidate" in less.power and dice.chance(0.5):
        less.power.grid_candidate["in_service"] = False
    yield less


def other_methods(dice, study):
    """The same study in one model if it was decomposed, and the other way round; and as a larger one is solved."""
    options = study.options
    if options["formulation"] == "ac" and "extra" not in options and (not study.idle_holds or dice.chance(0.4)):
        yield replace(study.changed(method="single", typical_periods=None, solver=None), as_if_larger=True)
    if options.get("method") == "decomposed" or options.get("typical_periods") or options.get("solver"):
        yield study.changed(method="single", typical_periods=None, solver=None)
    elif study.may_decompose:
        yield study.changed(method="decomposed")


def check_against(study, result, other):
    """No plan of ``other``, which is also a plan of the study, is under the bound or was missed."""
    same = other.options.get("method") in ("single", "decomposed")
    found = solved(other, remedies=False)
    assert not found.unbounded, f"unbounded with {other.options}"
    assert found.plan or not (same and result.plan), f"{found.verdict} with {other.options}"
    if found.plan:
        assert not [note for note in found.plan.notes if "bound contradicts" in note], f"a false bound: {other.options}"
        assert result.plan, f"{result.verdict}, but there is a plan with {other.options}"
        check_money(other, found.plan)
        check_sizes(other, found.plan)
    if found.plan and result.plan:
        slack = noise(study, result.plan)
        assert found.plan.objective >= result.plan.bound - slack, f"the bound is beaten with {other.options}"
        assert not same or result.plan.objective >= found.plan.bound - slack, f"beats the bound of {other.options}"


def check_simulation(study, trade=False):
    """Whatever the rule does, ``runpp`` finds the voltages that it reports, and each level stays in its range."""
    if study.net is not study.power or not len(study.net.bus):
        return
    if (found := traded(study.net) if trade else pso.simulate(study.net)) is None:
        return
    if trade:
        check_trade(study.net, found)
    grid = ready_to_replay(study.net, found)
    for step in found.converged.index[found.converged][-2:]:
        set_step(grid, found.schedule, step)
        pp.runpp(grid, numba=False)
        np.testing.assert_allclose(grid.res_bus.vm_pu, found.vm_pu.loc[step], atol=1e-5, err_msg="simulate")
    if (soc := found.schedule.get(("storage", "soc_percent"))) is not None:
        assert -1e-6 <= soc.min(axis=None) <= soc.max(axis=None) <= 100 + 1e-6


def check_removal(study, planned):
    if study.net is study.power:
        pso.remove_plan(planned.net)
        for name, table in study.net.items():
            if isinstance(table, pd.DataFrame) and name != "controller":
                pd.testing.assert_frame_equal(planned.net[name], table, obj=name)


def check_broken_rules(dice, study, plan):
    assert pso.validate(study.net).ok
    if study.net is study.power:
        copies = list(broken_copies(study.net, plan, dice.rng))
        for at in islice(dice.rng.permutation(len(copies)), _RULES_BROKEN):
            rule, net = copies[at]
            assert rule in set(pso.validate(net).violations.constraint), f"validate misses {rule}"
