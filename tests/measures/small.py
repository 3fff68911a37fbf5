"""Seeded small grids with measures on offer, and their best set by trying all, without the product's search."""

from copy import deepcopy
from itertools import combinations
from json import loads

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph, unsupplied_buses

import pp_storage_opt as pso
from tests.generated.dice import Dice
from tests.seams import place_without_remedies

LOAD, SUN = np.array([0.4, 0.5, 1.0, 0.6]), np.array([0, 1.0, 0.1, 0])
_EMPTY = pp.create_empty_network()


def village(sunny=False, lengths_km=(0.15,) * 5, trafo="0.25 MVA 20/0.4 kV"):
    """Two feeders of a ring that is open between buses 4 and 6. The first has most of the load and the sun."""
    net = deepcopy(_EMPTY)
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_buses(net, 6, 0.4, min_vm_pu=0.93, max_vm_pu=1.05)
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    pp.create_transformer(net, 0, 1, trafo, max_loading_percent=100)
    for (start, end), length_km in zip(
        [(1, 2), (2, 3), (3, 4), (1, 5), (5, 6), (4, 6)], [*lengths_km, 0.1], strict=True
    ):
        line = pp.create_line(net, start, end, length_km, "NAYY 4x120 SE", max_loading_percent=100)
        pp.create_switch(net, end, line, "l", closed=line != 5)
    pp.create_loads(net, [2, 3, 4, 5, 6], [0.03, 0.03, 0.04, 0.02, 0.01], 0.005)
    pso.set_time_steps(net, 4, duration_h=[8, 4, 2, 10])
    pso.create_profile(net, "load", "scaling", LOAD)
    if sunny:
        pso.create_profile(net, "sgen", "scaling", SUN, [pp.create_sgen(net, 4, 0.17)])
    return net


def street(loads_mw, km=0.1, std_type="NAYY 4x150 SE", kv=0.4):
    """One feeder from the busbar 1, with a line of this length to each bus. Those with a power have a load."""
    net, (high, trafo) = deepcopy(_EMPTY), {0.4: (20, "0.4 MVA 20/0.4 kV"), 20: (110, "25 MVA 110/20 kV")}[kv]
    pp.create_ext_grid(net, pp.create_bus(net, high, min_vm_pu=0.95, max_vm_pu=1.05))
    buses = pp.create_buses(net, len(loads_mw) + 1, kv, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer(net, 0, 1, trafo, max_loading_percent=100)
    pp.create_lines(net, buses[:-1], buses[1:], km, std_type, max_loading_percent=100)
    pp.create_loads(net, buses[1:][np.nonzero(loads_mw)], [p_mw for p_mw in loads_mw if p_mw])
    return net


def draw_village(seed, count=6):
    """With so many projects of all kinds, and loads or sun that break a limit."""
    dice = Dice(seed, 5)
    net = village(dice.chance(0.4), dice.between(0.08, 0.25, 5))
    net.load["p_mw"] *= dice.between(0.9, 1.8, 5)
    offers = [
        *([("line", line, {"parallel": 2})] for line in range(5)),
        [("line", 0, {"std_type": "NAYY 4x150 SE"})], [("line", 1, {"parallel": 3})],
        [("trafo", 0, {"std_type": "0.63 MVA 20/0.4 kV"})], [("trafo", 0, {"parallel": 2})],
        [("trafo", 0, {"tap_pos": dice.pick([-1, 1])})],
        [("switch", 5, {"closed": True}), ("switch", 2, {"closed": False})], [("switch", 5, {"closed": True})],
        [("switch", 1, {"closed": False})],
        [("line", pp.create_line(net, 1, 3, 0.3, "NAYY 4x150 SE", in_service=False), {"in_service": True})],
    ]
    for number in dice.rng.choice(len(offers), count, replace=False):
        for change in offers[number]:
            pso.create_grid_candidate(
                net,
                *change,
                capex_eur=dice.between(2e3, 20e3),
                lifetime_years=dice.pick([20, 40]),
                project=f"p{number}",
            )
    return net


def with_useless_offers(net, count=12):
    """A cheap second cable on each of so many dead ends. That makes too many sets, or timings, to try them all."""
    slack = net.ext_grid.bus.iloc[0]
    for bus in pp.create_buses(net, count, net.bus.vn_kv[slack], min_vm_pu=0.9, max_vm_pu=1.1):
        line = pp.create_line_from_parameters(net, slack, bus, 1, 0.1, 0.1, 0, 1, max_loading_percent=100)
        pso.create_grid_candidate(net, "line", line, {"parallel": 2}, capex_eur=100, project=f"dead end {bus}")
    return net


def built(net, rows):
    """A copy with some candidates' changes, made by pandapower's own means, and no candidates."""
    net = deepcopy(net)
    for row in net.pop("grid_candidate").loc[rows].itertuples():
        for column, value in loads(row.changes).items():
            if column == "std_type":
                pp.change_std_type(net, row.element_index, value, row.element)
            else:
                net[row.element].at[row.element_index, column] = value
    return net


def all_sets(net):
    """The net and the day's cost of each set that may be built, the cheapest first."""
    table, projects = net.grid_candidate, list(net.grid_candidate.groupby("project").groups.values())
    daily = table.capex_eur / table.lifetime_years / 365
    sets = [
        [row for rows in chosen for row in rows]
        for size in range(len(projects) + 1)
        for chosen in combinations(projects, size)
    ]
    for rows in sorted(sets, key=lambda rows: daily[rows].sum()):
        if not table.loc[rows].duplicated(["element", "element_index"]).any():
            changed = built(net, rows)
            if not unsupplied_buses(changed) & set(changed.load.bus):
                yield changed, daily[rows].sum(), table.capex_eur[rows].sum()


def holds(net, dc=False):
    for load, sun in zip(LOAD, SUN, strict=True):
        net.load["scaling"], net.sgen["scaling"] = load, sun
        try:
            pp.rundcpp(net) if dc else pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            return False
        vm_pu, loading = net.res_bus.vm_pu, max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        if loading > 100 or (not dc and ((vm_pu < net.bus.min_vm_pu) | (vm_pu > net.bus.max_vm_pu)).any()):
            return False
    return True


def cheapest_by_runpp(net):
    return next((cost for changed, cost, _ in all_sets(net) if holds(changed)), np.inf)


def best_by_place(net, budget_eur=np.inf, **options):
    best = np.inf
    for changed, cost, capex_eur in all_sets(net):
        if options["objective"] == "investment" and cost >= best:
            break
        if capex_eur <= budget_eur:
            try:
                objective = place_without_remedies(changed, budget_eur=budget_eur - capex_eur, **options).objective
                best = min(best, objective + cost * (options["objective"] in ("cost", "investment")))
            except pso.InfeasibleError:
                pass
    return best


def is_radial(net):
    return nx.is_forest(create_nxgraph(net))
