"""The grids that a new element meets: the net with its plan, in each stage, whole, called, and in each outage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..grid.limits import HOLDS
from ..grid.room.limit_rows import LimitRows
from ..grid.room.probed_grid import NodePowers, ProbedGrid
from ..grid.room.readings import Probes
from ..grid.room.taps import answering_taps, standing
from ..options import Options
from ..results.as_built import built_stages
from ..results.inverter_schedule import net_volt_var, without_inverter_q
from ..results.offers import Offers, activations
from ..results.operation import Frames
from ..results.screening import node_powers
from ..results.stored import chosen_frames, read_plan
from ..study.arrays import names
from ..study.feed_in import without_feed_in
from ..study.measures import NOTHING
from ..study.outages import Outage, OutageGrids, build_outages
from ..study.study import read_inputs
from ..study.taps import note_tap_controls
from ..study.variants import Variants
from ..tables.added_elements import is_added
from ..tables.columns import IN_OUTAGE
from ..tables.frames import as_indices
from ..tables.references import PLAN
from .terms import Terms

_KEPT_ENTRIES = 5_000_000  # buses × steps × cases; each takes about 100 bytes


class Cause(NamedTuple):
    """A limit, named as in a validation, and the outage in which it binds."""

    constraint: str
    element: str | None = None
    element_index: int | None = None
    outage: int | None = None


NO_CAUSE = Cause("none")


class Past(Enum):
    """Where the controllers' taps come from at each step."""

    LOWEST, HIGHEST, STEP_BEFORE = range(3)


@dataclass(frozen=True, eq=False)
class Case:
    """A grid at some ``steps`` of the study, with the plan's ``decisions`` at those, and where its taps ``start``."""

    grid: ProbedGrid
    steps: np.ndarray
    outage: Outage | None
    decisions: Frames
    start: np.ndarray

    def cause(self, row: int, bus: int) -> Cause:
        """What a row of the grid's readings stands for."""
        (constraint, element, position), net = self.grid.rows.limit(row, bus), self.grid.variants.inputs.net
        index = int(net[element].index[position]) if element in net else None
        return Cause(
            constraint + IN_OUTAGE * bool(self.outage), element, index, self.outage.label if self.outage else None
        )


class Situation:
    """Other elements keep their set points, and a stored plan its schedule. ``broken`` grows as cases are made.

    With a ``year``, from 0, it has only that one of the horizon, unless the net holds a plan.
    """

    def __init__(self, net: pandapowerNet, terms: Terms, horizon: dict[str, Any], year: int | None = None) -> None:
        self.terms, self.decisions, self.options, self.offers = terms, Frames(), Options(**horizon), Offers()
        if isinstance(net, pandapowerNet) and len(net.get(PLAN, ())):
            asked, (self.inputs, self.options, operation) = self.options, read_plan(net)
            if asked.years and any(getattr(asked, name) != getattr(self.options, name) for name in horizon):
                raise InputError(
                    "the net's plan has other years or another growth: leave them out, or call remove_plan"
                )
            self.decisions, self.offers = operation.decisions, operation.offers
            if terms.max_rise_percent is None:  # a plan's limit stays in force
                self.terms = replace(terms, max_rise_percent=self.options.max_rise_percent)
        else:
            self.inputs = read_inputs(net, self.options, for_a_model=False, year=year)
        if self.inputs.direct_current and (terms.q_per_p or terms.q_curve is not None):
            raise InputError("a DC grid has no reactive power: leave out q_per_p and q_curve")
        self.time, self.outages = self.inputs.time, build_outages(self.inputs)
        self.stages = list(built_stages(self.inputs, replace(self.options, formulation="ac", max_rise_percent=None)))
        self.base_mva = self.stages[0][1].study.network.base_mva
        self.broken, self.unsolved = dict[Cause, None](), dict[int | None, None]()
        self._kept: dict[tuple[Past, ...], list[Case]] = {}
        note_tap_controls(self.inputs, regulators := self.stages[-1][1].regulators(NOTHING))
        self.has_past = len(self.time) > 1 and any(regulator.control for regulator in regulators)

    def positions_of(self, buses: Any) -> np.ndarray:
        """In the table of buses. By default all, but for those that only an offer of works would add."""
        table = self.inputs.net.bus
        if buses is None:
            return np.flatnonzero(table.in_service.to_numpy(bool) | ~is_added(table))
        buses = as_indices(buses.item() if isinstance(buses, np.ndarray) and not buses.ndim else buses)
        for bus in buses:
            if isinstance(bus, bool | np.bool_) or not pd.api.types.is_scalar(bus) or bus not in table.index:
                raise InputError(f"bus {bus!r} is not in the net", "bus")
        if not buses:
            raise InputError("buses: expected one or more")
        return np.asarray(table.index.get_indexer(list(dict.fromkeys(buses))))

    def cases(self, *pasts: Past) -> Iterator[Case]:
        """By default a controller's tap comes from either end. Cases that take much memory are made one at a time."""
        pasts = pasts or ((Past.LOWEST, Past.HIGHEST) if self.has_past else (Past.STEP_BEFORE,))
        states = 1 + len(self.outages) + 2 * bool(self.offers)
        if len(self.inputs.net.bus) * len(self.time) * states * len(pasts) > _KEPT_ENTRIES:
            return self._made(pasts)
        if pasts not in self._kept:
            self._kept[pasts] = list(self._made(pasts))
        return iter(self._kept[pasts])

    def _made(self, pasts: tuple[Past, ...]) -> Iterator[Case]:
        operated = {key: frame for key, frame in self.decisions.items() if key not in chosen_frames(self.decisions)}
        for steps, intact in self.stages:
            planned = {key: frame.iloc[steps].reset_index(drop=True) for key, frame in operated.items()}
            offers = {product: frame.iloc[steps] for product, frame in self.offers.items()}
            called = [(None, decisions) for *_, decisions in activations(intact.study, offers, planned)]
            grids = OutageGrids(intact, self.outages) if self.outages else None
            for outage, decisions in (*((outage, planned) for outage in (None, *self.outages)), *called):
                variants = grids.during(outage) if grids and outage else intact
                max_rise = None if outage or self.terms.max_rise_percent is None else self.terms.max_rise_percent / 100
                rows = LimitRows(variants.study, len(variants.regulators(NOTHING)), max_rise, outage is None)
                powers = _powers(variants, decisions, max_rise is not None)
                for past in pasts:
                    grid = ProbedGrid(variants, powers, rows, self.terms.q_curve)
                    yield self._at_rest(Case(grid, steps, outage, decisions, self._start(grid, steps, past)))

    def _start(self, grid: ProbedGrid, steps: np.ndarray, past: Past) -> np.ndarray:
        """Regulator × step. A tap that the plan sets starts where the plan has it."""
        start = np.zeros((len(grid.regulators), len(steps)))
        for own, regulator in zip(start, grid.regulators, strict=True):
            element, row = regulator.transformers[0]
            planned = self.decisions.get((element, "tap_pos"), {}).get(row)
            own[:] = regulator.start
            if regulator.control is None and planned is not None:
                own[:] = np.clip(planned.to_numpy()[steps].round(), regulator.lowest, regulator.highest)
            elif regulator.control and past is not Past.STEP_BEFORE:
                is_up = (past is Past.HIGHEST) == (regulator.raising > 0)
                ahead = (regulator.highest if is_up else regulator.lowest) - regulator.start
                own[1:] += np.trunc(ahead / regulator.step) * regulator.step
        if past is Past.STEP_BEFORE and self.has_past:
            for step in range(1, len(steps)):
                before = answering_taps(grid, Probes.of(0, step - 1, 0j, 0.0), np.zeros(1), start[:, [step - 1]])
                start[grid.is_controlled, step] = before[0, grid.is_controlled, 0]
        return start

    def _at_rest(self, case: Case) -> Case:
        grid, taps = case.grid, standing(case.start)
        for at in grid.in_batches(len(grid.steps)) if grid.regulators else ():
            taps[..., at] = answering_taps(grid, Probes.of(0, at, 0j, 0.0), np.zeros(len(at)), case.start[:, at])
        grid.rest_at(taps, self.terms.max_worsening_percent / 100)
        worst = grid.broken.max(axis=1, initial=0)
        for at in np.argsort(-worst, kind="stable")[: (worst > HOLDS).sum()]:
            self.broken[case.cause(int(grid.broken_rows[at]), -1)] = None
        if grid.is_rough.any():
            self.unsolved[case.outage.label if case.outage else None] = None
        return case

    @property
    def notes(self) -> list[str]:
        """What was assumed, and what the cases so far have shown."""
        notes = [*self._of_broken_limits(), *self.inputs.notes, *self.stages[-1][1].inputs.notes]
        if self.unsolved:
            outages = [each for each in self.unsolved if each is not None]
            where = " and ".join(
                ["as it is"] * (None in self.unsolved) + [f"in {names('outage', outages)}"] * bool(outages)
            )
            notes.insert(0, f"The grid has no power flow {where} at some steps. The linear flow judges those.")
        if self.decisions:
            notes.append(
                "The net's plan keeps its schedule"
                + ", also during an outage." * bool(self.outages)
                + "." * (not self.outages)
            )
        if self.offers:
            notes.append("The limits also count while all of the plan's balancing offers are called, each way.")
        study = self.stages[-1][1].study
        if len(study.network.voltage_dependent):
            notes.append("The new element follows the voltage as the loads at its bus do, as an sgen would in runpp.")
        gens = study.devices.of("gen")
        if np.isfinite(study.devices.q_min[gens]).any() or np.isfinite(study.devices.q_max[gens]).any():
            notes.append("Each gen holds its voltage as in runpp, whatever its limits on power.")
        return list(dict.fromkeys(notes))

    def _of_broken_limits(self) -> Iterator[str]:
        if not self.broken:
            return
        table = pd.DataFrame(list(self.broken), dtype=object)
        more = self.terms.max_worsening_percent
        rule = f"may get worse by {more:g} point{'s' * (more != 1)}" if more else "may not get worse"
        for (constraint, element), rows in table.groupby(["constraint", "element"], sort=False):
            during = f" in {names('outage', rows.outage.unique())}" if rows.outage.notna().any() else ""
            limit = f"{str(constraint).removesuffix(IN_OUTAGE)} of {names(element, rows.element_index.unique())}"
            yield f"Broken already{during}, and {rule}: {limit}."
        if not more:
            yield "The least worsening ends a capacity, however far away it is. max_worsening_percent allows some."


def _powers(variants: Variants, decisions: Frames, with_unfed: bool) -> NodePowers:
    inputs, study = variants.inputs, variants.study
    steps = np.arange(len(study.time))
    drawn, fed, vm_set = node_powers(inputs, study, without_inverter_q(inputs, decisions), steps)
    unfed = node_powers(without_feed_in(inputs), study, {}, steps) if with_unfed else None
    return NodePowers(np.asfortranarray(drawn), fed, vm_set, net_volt_var(inputs, study, decisions, steps), unfed)
