"""Seeded radial grids that are too weak, with measures on offer. Odd seeds are staged; every third has outages."""

from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
import pandapower as pp

import pp_storage_opt as pso
from tests.generated.copies import Copies
from tests.generated.dice import Dice
from tests.generated.enumeration import limit
from tests.generated.growth import add_courses, growth_factors

_EMPTY = pp.create_empty_network()
_MOST_PROJECTS = 9


@dataclass(frozen=True)
class Level:
    """The usual equipment and prices of a voltage. Types are in rising order."""

    upper_kv: float
    kv: float
    cables: tuple
    trafos: tuple
    length_km: tuple
    load_mw: float
    cable_eur_per_km: float
    trafo_eur: float
    drop_pu: tuple


LV = Level(
    20, 0.4, ("NAYY 4x50 SE", "NAYY 4x120 SE", "NAYY 4x150 SE"),
    ("0.25 MVA 20/0.4 kV", "0.4 MVA 20/0.4 kV", "0.63 MVA 20/0.4 kV"), (0.05, 0.35), 0.04, 60e3, 12e3, (0.06, 0.1),
)
MV = Level(
    110, 20, tuple(f"NA2XS2Y 1x{size} RM/25 12/20 kV" for size in (95, 150, 240)),
    ("25 MVA 110/20 kV", "40 MVA 110/20 kV", "63 MVA 110/20 kV"), (1, 9), 3.0, 80e3, 600e3, (0.04, 0.08),
)


class Outage(NamedTuple):
    element: str
    row: int
    closing: list


@dataclass
class Radial:
    """``load`` and ``sun`` scale all loads and all plants at each step."""

    net: pp.pandapowerNet
    level: Level
    load: list
    sun: list
    options: dict
    feeders: list = field(default_factory=list)  # of each, from the busbar outwards: a line, its switch, the bus behind
    ties: list = field(default_factory=list)  # the open switch between the tips of a feeder and the next
    outages: list = field(default_factory=list)

    @cached_property
    def candidates(self):
        return list(self.net.grid_candidate.itertuples())

    @cached_property
    def line_ends(self):
        return self.net.line[["from_bus", "to_bus"]].to_numpy().tolist()

    @cached_property
    def couplers(self):
        return self.net.switch.query("et == 'b' and closed")[["bus", "element"]].to_numpy().tolist()

    def factors(self, table):
        return growth_factors(self.net[table], self.options.get(f"{table}_growth"), self.options.get("years", 1))

    def set_state(self, copies, step, year, outage):
        """``year`` counts from 0."""
        for table, shares in (("load", self.load), ("sgen", self.sun)):
            copies.cells[table]["scaling"][:] = shares[step] * self.factors(table)[year]
        if outage:
            copies.change(outage.element, outage.row, {"in_service": False})
            copies.change("switch", outage.closing, {"closed": True})


def draw_radial(seed, unsteady=False):
    """If ``unsteady``, elements arrive and shrink over a horizon, so that any year may be the hardest."""
    dice = Dice(seed, 11)
    is_staged, has_outages = seed % 2 == 1, seed % 3 == 0
    steps = [(1.0, 0.0), (dice.between(0.1, 0.35), 1.0), (0.7, 0.5)][: dice.pick([1, 2, 3], [2, 5, 1])]
    load, sun = map(list, zip(*steps, strict=True))
    study = Radial(deepcopy(_EMPTY), dice.pick([LV, MV], [3, 2]), load, sun, _options(dice, is_staged))
    _add_feeders(dice, study, _add_stations(dice, study))
    if unsteady:
        study.options.setdefault("years", 3)
        study.options |= add_courses(Dice(seed, 41), study.net, study.options, pace=0.25)
        study.net.load.loc[0, "first_year"] = study.net.sgen.loc[0, "first_year"] = 1 + seed % 2
    _set_limits(dice, study, has_outages)
    if has_outages:
        _add_outages(dice, study)
    _add_offers(dice, study, _overload(dice, study))
    pso.set_time_steps(study.net, len(steps), duration_h=dice.pick([1, 8]), weight=dice.pick([1, 365]))
    pso.create_profile(study.net, "load", "scaling", load)
    pso.create_profile(study.net, "sgen", "scaling", sun)
    if dice.chance(0.2):
        study.options["budget_eur"] = float(study.net.grid_candidate.capex_eur.sum() * dice.between(0.25, 0.6))
    return study


def _options(dice, is_staged):
    options = {"objective": "investment", "discount_rate": dice.pick([0, 0.03, 0.08])}
    if is_staged or dice.chance(0.3):
        options |= {"years": dice.whole(3, 6) if is_staged else 2, "load_growth": dice.between(0.03, 0.14)}
        options |= dice.some(0.6, sgen_growth=(-0.03, 0.15)) | dice.some(0.3, inflation=(0, 0.03))
    return options | ({"staged": True} if is_staged else {})


def _add_stations(dice, study):
    """One transformer, two in parallel, or two on busbars with an open coupler. Returns the busbars."""
    net, level = study.net, study.level
    for name in MV.trafos:  # fewer positions to enumerate
        net.std_types["trafo"][name] |= {"tap_min": -3, "tap_max": 3}
    supply = pp.create_bus(net, level.upper_kv)
    pp.create_ext_grid(net, supply, vm_pu=dice.pick([1.0, 1.02]))
    if level is LV and dice.chance(0.3):
        pp.create_line(net, 0, supply := pp.create_bus(net, 20), dice.between(2, 10), MV.cables[0])
    layout = dice.pick(["one", "parallel", "apart"], [3, 1, 1])
    busbars = [int(bus) for bus in pp.create_buses(net, 1 + (layout == "apart"), level.kv)]
    for busbar in busbars * (1 + (layout == "parallel")):
        pp.create_transformer(net, supply, busbar, level.trafos[dice.whole(0, 1) * (layout == "one")])
    if layout == "apart":
        pp.create_switch(net, *busbars, "b", closed=False)
    net.trafo["controllable"] = dice.chance(0.3 if level is MV else 0.1) and layout != "apart"
    return busbars


def _add_feeders(dice, study, busbars):
    """Each line has a switch at its far end, on the line or between two buses. Some feeders have a spur."""
    net, level, tips = study.net, study.level, []

    def extend(start, cable, closed=True, end=None):
        end = pp.create_bus(net, level.kv) if end is None else end
        terminal = pp.create_bus(net, level.kv) if dice.chance(0.2) else end
        line = pp.create_line(net, start, terminal, dice.between(*level.length_km) * reach, cable)
        switch = pp.create_switch(net, end, *((line, "l") if terminal == end else (terminal, "b")), closed=closed)
        return line, switch, end

    reach = dice.between(0.4, 1.3)
    for feeder in range(dice.pick([2, 3], [3, 1])):
        bus, cable, sections = busbars[feeder % len(busbars)], dice.pick(level.cables[:2]), []
        for _ in range(count := dice.whole(2, 3)):
            sections.append(extend(bus, cable))
            bus = sections[-1][2]
            at = extend(bus, level.cables[0])[2] if dice.chance(0.12) else bus
            p_mw = level.load_mw * dice.between(0.6, 1.4) * 2.5 / count
            pp.create_load(net, at, p_mw, p_mw * dice.between(0, 0.4))
        if feeder == 0 or dice.chance(0.5):
            pp.create_sgen(net, dice.pick(sections[1:])[2], level.load_mw * dice.between(2, 4))
        study.feeders.append(sections)
        tips.append(bus)
    study.ties = [extend(start, level.cables[1], False, end)[1] for start, end in pairwise(tips)]


def _set_limits(dice, study, has_outages):
    net = study.net
    net.bus["min_vm_pu"] = 1 - dice.between(*study.level.drop_pu)
    net.bus["max_vm_pu"] = 1.02 + dice.between(0.025, 0.07)
    net.line["max_loading_percent"] = dice.pick([100.0, 80.0])
    net.trafo["max_loading_percent"] = dice.pick([100.0, 80.0, 60.0])
    if has_outages and dice.chance(0.7):
        net.bus["min_vm_pu_nminus1"] = net.bus.min_vm_pu - dice.between(0.01, 0.06)
        net.line["max_loading_percent_nminus1"] = dice.between(100, 140)
        net.trafo["max_loading_percent_nminus1"] = dice.between(100, 130)


def _add_outages(dice, study):
    """Lines of the first two feeders, which their tie backs up, and one of two transformers."""
    net = study.net
    for sections in study.feeders[: dice.whole(1, 2)]:
        study.outages.append(Outage("line", sections[dice.pick([0, 1], [2, 1])][0], study.ties[:1]))
    if len(net.trafo) == 2 and dice.chance(0.6):
        study.outages.append(Outage("trafo", 0, [0] if net.trafo.lv_bus.nunique() == 2 else []))
    for element, row, closing in study.outages:
        pso.create_outage(net, element, row, dice.pick([1, 6]), close_switches=closing)


def _overload(dice, study):
    """Scale the loads, and then the plants, until a limit is well broken. Returns the branches that are overloaded."""
    net, overloaded = study.net, set()
    branches = [(name, row) for name in ("line", "trafo") for row in net[name].index]
    for step, table in enumerate(["load", "sgen"][: len(study.load)]):
        target = dice.between(1.25, 1.65) if table == "load" or dice.chance(0.6) else dice.between(0.8, 1.1)
        for light in ([0.1, 0.2] if table == "load" else [0.6, 0.9], [0.5, 0.7]):
            strains = _scale(study, step, table, np.array(light), target)
        overloaded.update(compress(branches, strains > 0.98))
    return sorted(overloaded)


def _scale(study, step, table, light, target):
    """By a straight line through two ``light`` cases, as a heavy one may have no solution. Returns the strains."""
    net, strains, year = study.net, [], study.options.get("years", 1) - 1
    if "first_year" in net[table]:
        year = (study.factors(table) @ net[table].p_mw).argmax()
    for outage in [None, *study.outages] if table == "load" else [None]:
        copies = Copies.of(net, 2)
        study.set_state(copies, step, year, outage)
        copies.cells[table]["scaling"] *= light[:, None]
        strains.append(_strains(net, copies.flows(), outage))
    first, second = np.swapaxes(strains, 0, 1)
    slope = np.maximum(second - first, 1e-9) / (light[1] - light[0])
    factor = max((light[0] + (target - first) / slope).min(), 0.0)
    net[table][["p_mw", "q_mvar"]] *= factor
    return (first + slope * (factor - light[0])).max(axis=0)


def _strains(net, flows, outage):
    """The share that is used of the limit of each line, transformer and bus. A voltage counts from the slack's."""
    vm_pu, slack = flows["bus"], net.ext_grid.vm_pu[0]
    sides = [(vm_pu - slack) / (limit(net.bus, column, outage) - slack) for column in ("min_vm_pu", "max_vm_pu")]
    loadings = [flows[name] / limit(net[name], "max_loading_percent", outage) for name in ("line", "trafo")]
    return np.nan_to_num(np.hstack([*loadings, *sides]))


def _add_offers(dice, study, overloaded):
    """A cure for what is overloaded, and then any kinds of project."""
    net, offers = study.net, _Offers(dice, study)
    lines = [row for name, row in overloaded if name == "line"]
    if any(name == "trafo" for name, _ in overloaded):
        offers.larger_transformers()
    while lines:
        count = 1 if len(lines) < 5 and dice.chance(0.8) else 2
        offers.cables(lines[:count], {"parallel": 2})
        lines = lines[count:]
    kinds = {
        offers.cables: 6, offers.larger_transformers: 1, offers.off_load_tap: 3, offers.regulated_transformers: 1.5,
        offers.moved_open_point: 2, offers.split_feeder: 2, offers.new_station: 1.5 * (study.level is LV),
    }
    wanted = dice.whole(_MOST_PROJECTS - 2, _MOST_PROJECTS)
    while offers.count < wanted:
        dice.pick(kinds, list(kinds.values()))()
    net.line["max_loading_percent"] = net.line.max_loading_percent.fillna(100.0)
    net.trafo["max_loading_percent"] = net.trafo.max_loading_percent.fillna(100.0)
    net.trafo["controllable"] = net.trafo.controllable.eq(True)
    net.bus[["min_vm_pu", "max_vm_pu"]] = net.bus.min_vm_pu[0], net.bus.max_vm_pu[0]


class _Offers:
    """Each public method offers one project, if the grid has a place for it."""

    def __init__(self, dice, study):
        self.dice, self.study, self.net, self.level, self.count = dice, study, study.net, study.level, 0
        self.trafos = self.net.trafo.lv_bus.copy()
        self.dig_eur = dice.pick([0, 0.3, 1]) * self.level.cable_eur_per_km * np.mean(self.level.length_km)

    def _offer(self, kind, rows):
        """``rows`` are each an element, its index, the changes and a usual price."""
        dice, self.count = self.dice, self.count + 1
        for element, index, changes, capex_eur in rows:
            row = pso.create_grid_candidate(
                self.net, element, int(index), changes, capex_eur * dice.between(0.6, 1.5),
                lifetime_years=dice.pick([20, 35, 40, 50]), opex_percent_per_year=dice.pick([0, 1.5], [3, 1]),
                project=f"{kind} {self.count}",
            )
            is_laid = element == "line" and changes != {"in_service": False}
            self.net.grid_candidate.loc[row, "dig_eur"] = self.dig_eur * dice.pick([1, 1.5, 0], [6, 1, 1]) * is_laid

    def _cable_eur(self, line):
        return self.level.cable_eur_per_km * self.net.line.length_km[line]

    def _bank(self):
        return self.trafos.index[self.trafos == self.dice.pick(self.trafos)]

    def cables(self, lines=None, changes=None):
        dice, strongest = self.dice, self.level.cables[-1]
        if lines is None:
            sections = dice.pick(self.study.feeders)[dice.pick([0, 1], [2, 1]):]
            lines = [line for line, _, _ in sections[: dice.pick([1, 2, 3], [4, 2, 1])]]
        changes = changes or dice.pick(
            [{"parallel": 2}, {"parallel": 3}, {"std_type": strongest}, {"std_type": strongest, "parallel": 2}]
        )
        share = 0.5 + 0.25 * changes.get("parallel", 1) + 0.1 * ("std_type" in changes)
        self._offer("cables", [("line", line, changes, share * self._cable_eur(line)) for line in lines])

    def larger_transformers(self):
        changes = self.dice.pick([{"parallel": 2}, {"std_type": self.level.trafos[-1]}])
        self._offer("transformers", [("trafo", trafo, changes, self.level.trafo_eur) for trafo in self._bank()])

    def off_load_tap(self):
        changes = {"tap_pos": self.dice.pick([-2, -1, 1], [2, 3, 1])}
        if not self.net.trafo.controllable[0]:
            self._offer("tap", [("trafo", trafo, changes, self.level.trafo_eur / 25) for trafo in self._bank()])

    def regulated_transformers(self):
        plain = self.net.std_types["trafo"][name := self.dice.pick(self.level.trafos[1:])]
        taps = {"tap_min": -4, "tap_max": 4, "tap_step_percent": 2.0}
        pp.create_std_type(self.net, plain | taps, f"{name} regulated", "trafo")
        changes, bank = {"std_type": f"{name} regulated", "controllable": True}, self.trafos == self.trafos[0]
        self._offer("regulated", [("trafo", row, changes, 1.7 * self.level.trafo_eur) for row in bank.index[bank]])

    def moved_open_point(self):
        """Not of the tie that the outages count on, which the product does not propose."""
        if ties := list(enumerate(self.study.ties))[bool(self.study.outages):]:
            at, tie = self.dice.pick(ties)
            _, switch, _ = self.study.feeders[at + self.dice.whole(0, 1)][-self.dice.pick([1, 2], [3, 1])]
            price = self.level.trafo_eur / 40
            self._offer("open point", [("switch", row, {"closed": bool(row == tie)}, price) for row in (tie, switch)])

    def _opened_feeder(self):
        """The row that opens a feeder, its busbar, the bus behind the opening, and the length up to there."""
        sections = self.dice.pick(self.study.feeders)
        sections = sections[: self.dice.whole(2, len(sections))]
        line, switch, bus = sections[-1]
        by_switch = self.study.outages or self.dice.chance(0.6)
        opening = ("switch", switch, {"closed": False}) if by_switch else ("line", line, {"in_service": False})
        length_km = self.net.line.length_km[[line for line, _, _ in sections]].sum()
        return (*opening, 100), self.net.line.from_bus[sections[0][0]], bus, length_km

    def split_feeder(self):
        opening, busbar, bus, length_km = self._opened_feeder()
        new = pp.create_line(self.net, busbar, bus, length_km, self.level.cables[-1], in_service=False)
        self._offer("split", [("line", new, {"in_service": True}, 0.7 * self._cable_eur(new)), opening])

    def new_station(self):
        net, (opening, _, bus, length_km) = self.net, self._opened_feeder()
        supply, rows = net.trafo.hv_bus[0], [opening]
        if self.dice.chance(0.5):
            start, supply = supply, pp.create_bus(net, 20)
            cable = pp.create_line(net, start, supply, length_km, MV.cables[0], in_service=False)
            rows.append(("line", cable, {"in_service": True}, 0.3 * self._cable_eur(cable)))
        new = pp.create_transformer(net, supply, bus, self.level.trafos[0], in_service=False)
        self._offer("station", [("trafo", new, {"in_service": True}, 1.3 * self.level.trafo_eur), *rows])
