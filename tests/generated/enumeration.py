"""The least investment of a small radial study, from ``runpp`` on every set of measures in every year.

It follows the documentation, and uses nothing of the product.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product
from json import loads
from math import inf

import networkx as nx
import numpy as np

from tests.generated.copies import Copies

# In an outage. The sun is down at the highest load, so a step that needs a cut holds with one of these.
_FEED_IN_KEPT = (1.0, 0.0, 0.5)


@dataclass(frozen=True)
class Cheapest:
    """``years`` has the first year of each project that is built, from 1."""

    cost: float
    years: dict


def cheapest(study):
    """None if no plan holds."""
    sets, years = allowed_sets(study.net), study.options.get("years", 1)
    holds, price = holding(study, sets), cache(lambda built, year: price_of(study, built, year))
    if not study.options.get("staged"):
        holds = holds.all(axis=1, keepdims=True)
    # For each set, the ways to have it by some year of which none is beaten in both cost and investment.
    ways = {frozenset(): [(0.0, 0.0, {})]}
    for year in range(years if study.options.get("staged") else 1):
        ways = {
            built: _unbeaten([
                (cost + more_cost, capex + more_capex, first | dict.fromkeys(built - before, year + 1))
                for before, own in ways.items() if before <= built
                for more_cost, more_capex in [price(built - before, year)]
                for cost, capex, first in own if capex + more_capex <= study.options.get("budget_eur", inf)
            ])
            for built, does_hold in zip(sets, holds[:, year], strict=True) if does_hold
        }
    best = _unbeaten([way for own in ways.values() for way in own])
    return Cheapest(float(best[0][0]), dict(sorted(best[0][2].items()))) if best else None


def _unbeaten(ways):
    kept = []
    for way in sorted(ways, key=lambda way: way[:2]):
        if not kept or way[1] < kept[-1][1]:
            kept.append(way)
    return kept


def allowed_sets(net):
    """All sets of projects that change no element twice."""
    elements = {name: set(zip(rows.element, rows.element_index, strict=True))
                for name, rows in net.grid_candidate.groupby("project")}
    return [
        frozenset(names) for size in range(len(elements) + 1) for names in combinations(elements, size)
        if all(elements[one].isdisjoint(elements[other]) for one, other in combinations(names, 2))
    ]


def price_of(study, projects, year):
    """What some projects that are built in one year, from 0, add to the objective; and their investment."""
    rows = [row for row in study.candidates if row.project in projects]
    capex, joined = {row.Index: row.capex_eur for row in rows}, nx.Graph(study.couplers)
    laid = [row for row in rows if row.dig_eur > 0]
    joined.add_edges_from(study.line_ends[row.element_index] for row in laid)
    for buses in nx.connected_components(joined):
        dig = [row for row in laid if study.line_ends[row.element_index][0] in buses]
        for row in dig:
            capex[row.Index] += max(each.dig_eur for each in dig) * row.capex_eur / sum(each.capex_eur for each in dig)
    return sum(capex[row.Index] * _share_paid(study, row, year) for row in rows), sum(capex.values())


def _share_paid(study, row, first_year):
    rate, inflation = study.options.get("discount_rate", 0), study.options.get("inflation", 0)
    annuity = rate / (1 - (1 + rate) ** -row.lifetime_years) if rate else 1 / row.lifetime_years
    upkeep = row.opex_percent_per_year / 100
    if "years" not in study.options:
        return (annuity + upkeep) * (study.net.time_step.duration_h * study.net.time_step.weight).sum() / 8760
    years = range(first_year + 1, study.options["years"] + 1)
    return sum((annuity + upkeep * (1 + inflation) ** year) / (1 + rate) ** year for year in years)


def holding(study, sets):
    """Set × year: whether all is supplied and within its limits at each step, also in each outage."""
    net, years = study.net, study.options.get("years", 1)
    grids = Copies.of(net, len(sets))
    for row in study.candidates:
        grids.change(row.element, row.element_index, loads(row.changes), [row.project in built for built in sets])
    unloaded = grids.take(np.arange(len(sets)))
    unloaded.cells["load"]["scaling"][:], unloaded.cells["sgen"]["scaling"][:] = 0, 0
    loops = unloaded.loops(unloaded.flows())
    holds = np.repeat((loops <= loops[sets.index(frozenset())])[:, None], years, axis=1)
    for outage, step in product([None, *study.outages], range(len(study.load))):
        open_cases = holds.copy()
        for kept in _FEED_IN_KEPT if outage and study.sun[step] else [1.0]:
            at, year = np.nonzero(open_cases)
            copies = grids.take(at)
            study.set_state(copies, step, year, outage)
            copies.cells["sgen"]["scaling"] *= kept
            open_cases[at, year] = ~_holds_at_some_taps(copies, outage)
        holds &= ~open_cases
    return holds


def _holds_at_some_taps(copies, outage):
    holds = _holds(copies, outage)
    tries = [(at, taps) for at in np.flatnonzero(~holds) for taps in _other_taps(copies, at)]
    if tries:
        at, taps = map(np.array, zip(*tries, strict=True))
        tapped = copies.take(at)
        tapped.cells["trafo"]["tap_pos"] = taps
        holds[at[_holds(tapped, outage)]] = True
    return holds


def _other_taps(copies, at):
    """Controllable transformers at one bus move together."""
    own = {column: values[at] for column, values in copies.cells["trafo"].items()}
    moving = own["controllable"] & own["in_service"]
    banks = [moving & (own["lv_bus"] == bus) for bus in set(own["lv_bus"][moving])]
    ranges = [range(int(own["tap_min"][bank][0]), int(own["tap_max"][bank][0]) + 1) for bank in banks]
    for positions in product(*ranges) if banks else ():
        yield np.select(banks, positions, own["tap_pos"])


def _holds(copies, outage):
    if not len(copies):
        return np.zeros(0, dtype=bool)
    net, flows = copies.net, copies.flows()
    vm_pu = flows["bus"]
    broken = [vm_pu < limit(net.bus, "min_vm_pu", outage), vm_pu > limit(net.bus, "max_vm_pu", outage)]
    broken += [flows[table] > limit(net[table], "max_loading_percent", outage) for table in ("line", "trafo")]
    broken += [np.isnan(vm_pu[:, net[table].bus]) for table in (["load"] if outage else ["load", "sgen"])]
    return ~np.hstack(broken).any(axis=1)


def limit(table, column, outage):
    emergency = f"{column}_nminus1"
    return (table[emergency].fillna(table[column]) if outage and emergency in table else table[column]).to_numpy(float)
