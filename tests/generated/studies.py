"""Seeded small studies that draw every table column and every option of ``place`` in combination."""

from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import pp_storage_opt as pso
from tests.generated import balancing, choices, grids, growth, measures, outages
from tests.generated.dice import Dice
from tests.seams import as_if, place_without_remedies


@dataclass(frozen=True)
class Drawn:
    """``idle_holds``: building nothing is allowed, and ``runpp`` has shown that it holds the limits."""

    net: Any
    options: dict
    mw: float  # a typical load
    idle_holds: bool
    may_decompose: bool
    as_if_larger: bool = False  # solved by the methods for a study that is not small

    @property
    def power(self):
        return self.net.nets["power"] if "nets" in self.net else self.net

    def changed(self, **options):
        """A copy with its own net, and other options."""
        return replace(self, net=deepcopy(self.net), options={**self.options, **options})

    def place(self, remedies=True):
        with as_if("too large to branch on") if self.as_if_larger else nullcontext():
            return (pso.place if remedies else place_without_remedies)(self.net, **self.options)


def draw(seed, gas=False):
    """The study of a seed; with ``gas``, as a multinet."""
    dice = Dice(seed)
    direct_current = dice.chance(0.05) and not gas
    net, mw = grids.dc_grid(dice) if direct_current else grids.ac_grid(dice)
    options, tight = choices.horizon(dice), not direct_current and dice.chance(0.2)
    may_commit, whole_units = dice.chance(0.6), dice.chance(0.3)
    choices.add_prices(dice, net, mw)
    if not direct_current:
        choices.add_flexible_elements(dice, net, mw, may_commit)
        factors = {1.0, (1 + options.get("load_growth", 0)) ** (options.get("years", 1) - 1)}
        flows = grids.idle_flows(net, sorted(factors))
        grids.set_limits(dice, net, flows, mw)
        if tight:
            grids.tighten(dice, net, flows)
    if dice.chance(0.25):
        choices.add_demand_response(dice, net)
    choices.add_candidates(dice, net, mw, whole_units, reactive=not direct_current)
    options |= choices.goal_and_caps(dice, net, mw, whole_units)
    one_model = gas or any(grids.flag(net[table], "committable").any() for table in ("gen", "sgen"))
    options |= choices.method(dice, net, mw, one_model)
    if Dice(seed, 2).chance(0.2):
        options["allow_waste"] = True
    has_controller = measures.add_measures(Dice(seed, 4), net, mw)
    may_decompose = not one_model and "extra" not in options and net.time_step.period.nunique() > 1
    later, by_period = Dice(seed, 7), options.get("method") == "decomposed" or options.get("typical_periods")
    may_fail = not (direct_current or one_model or by_period)
    has_outage = may_fail and later.chance(0.15) and outages.add_outage(later, net, flows)
    may_decompose = may_decompose and not has_outage
    if not (direct_current or gas or has_controller or options.keys() & {"extra", "n_units"}):
        options |= outages.staging(later, options)
    if len(net.storage) and later.chance(0.3):
        net.storage["ready_soc_percent"] = later.between(0, 100)
    if not direct_current and (faults := Dice(seed, 21)).chance(0.3):
        choices.add_fault_data(faults, net)
    if options["formulation"] != "dc" and (rise := Dice(seed, 22)).chance(0.15):
        options["max_rise_percent"] = 10 ** rise.between(-1, 0.5)
    if has_inverter := not direct_current and (inverters := Dice(seed, 39)).chance(0.15):
        measures.add_der_controller(inverters, net, mw)
    if is_unsteady := options.get("years", 1) > 1 and (courses := Dice(seed, 41)).chance(0.6):
        options |= growth.add_courses(courses, net, options)
    if (wear := Dice(seed, 46)).chance(0.3):
        choices.add_ageing(wear, net)
    if (markets := Dice(seed, 80)).chance(0.3):
        balancing.add_products(markets, net, mw)
    if gas:
        from tests.generated.coupling import with_gas

        net = with_gas(dice, net, mw)
    # The lossless flow differs from the one that the limits were set by.
    strained = tight or has_controller or has_outage or bool(options.keys() & {"sgen_growth", "max_rise_percent"})
    strained = strained or has_inverter or is_unsteady
    idle_holds = not strained and not options.get("n_units") and options["formulation"] != "dc"
    return Drawn(net, options, mw, idle_holds, may_decompose)
