"""``simulate``: a built plan run by the rule on the net's present profiles, and checked by power flow."""

from dataclasses import dataclass, field, replace
from math import nan

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..results.ageing import AgedUnits, scheduled_ageing
from ..results.as_built import built_stages
from ..results.dc_terms import in_own_terms
from ..results.operation import SOC, Frames, device_frames
from ..results.outages import with_outages
from ..results.screening import Depth
from ..results.stored import check_as_operated
from ..results.validation import Validation
from ..study.taps import Positions, Regulator, Taps
from ..tables.planned import planned_rows
from ..tables.provenance import read_currency
from ..tables.references import PLAN
from .built_plan import BuiltPlan, read_built_plan, read_unplanned
from .fleet import Fleet
from .grid_reader import GridReader
from .stepping import Course, needed_factor, run_rule
from .trading.desk import Desk
from .trading.earnings import capture_percent, earnings_by_day, earnings_by_unit
from .trading.terms import check_prices, notes_on
from .trading.trader import Traded, Trader

_MOST_RUNS, _SAME_CAPACITY = 6, 1e-3  # the second of the rated energy
_Run = tuple[GridReader, Fleet, Course]  # of one stage


@dataclass(frozen=True, eq=False, repr=False)
class SimulationData(Validation):
    """See ``Simulation``."""

    hours_beyond: float = 0.0
    storage_factor: float = 1.0
    schedule: Frames = field(default_factory=dict)
    revenue_eur: float = nan
    perfect_revenue_eur: float = nan
    capture_percent: float = nan
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    days: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)
    currency: str = "EUR"


@in_own_terms
def simulate_net(net: pandapowerNet) -> SimulationData:
    """See ``simulate``."""
    plan = read_built_plan(net)
    decisions, runs = _run_at_own_wear(plan)
    return _checked(plan, decisions, _storage_factor(plan, runs))


@in_own_terms
def simulate_trade(net: pandapowerNet) -> SimulationData:
    """See ``simulate``."""
    plan = read_built_plan(net) if len(net.get(PLAN, ())) else read_unplanned(net)
    index, trader, stages, runs = plan.ready_percent.index, Trader(plan), list[Frames](), list[Traded]()
    # The usual base is the profiles' peak, which would show in the last digit of each decision.
    for steps, variants in built_stages(replace(plan.inputs, base_mva=1.0), plan.options):
        check_prices(variants.study)
        if not len(index):
            break
        desk = Desk.of(variants, Fleet.of(variants.inputs, plan.ready_percent, plan.aged.left_at(index, steps)), index)
        level = runs[-1].course.levels[:, -1] if runs else desk.fleet.start
        runs.append(trader.run(desk, steps, level, _tap_starts(desk.reader, stages)))
        stages.append(_decisions(desk.reader, desk.fleet, runs[-1].course, index, steps))
    is_broken = any(run.course.is_broken.any() for run in runs)
    decisions, by_the_rule = _run_at_own_wear(plan) if is_broken or not runs else ({}, [])
    found = _checked(plan, _joined(plan, stages) if runs else decisions, _storage_factor(plan, by_the_rule))
    notes = notes_on(plan, variants.study, trader.readiness, found.ageing)
    if is_broken and not any(course.is_broken.any() for *_, course in by_the_rule):
        notes.insert(0, "Without trading, the rule holds the intact grid: a need came that was not foreseen.")
    table = earnings_by_unit(days := earnings_by_day(runs, index))
    return replace(
        found, revenue_eur=float(table.revenue_eur.sum()), perfect_revenue_eur=float(table.perfect_revenue_eur.sum()),
        capture_percent=capture_percent(table), table=table, days=days, notes=notes, currency=read_currency(net),
    )


def _storage_factor(plan: BuiltPlan, runs: list[_Run]) -> float:
    factor, grows = 1.0, plan.ready_percent.index.isin(planned_rows(plan.inputs.net.storage).index)
    for reader, fleet, course in runs:
        factor = needed_factor(reader, fleet, course, grows, factor)
    return factor


def _checked(plan: BuiltPlan, decisions: Frames, factor: float) -> SimulationData:
    """By power flow, also in outages."""
    inputs = plan.inputs
    inputs.chosen |= {key: frame for key, frame in decisions.items() if key[1] == "tap_pos"}
    # The level carries over, so for an outage all steps are one period.
    flowing = replace(inputs, time=replace(inputs.time, period=np.zeros(len(inputs.time), dtype=int)))
    intact, decisions = check_as_operated(inputs, plan.options, decisions)
    checked = with_outages(intact, flowing, plan.options, decisions, Depth.NEAR)
    hours = float(inputs.time.duration_h[checked.violations.step.unique().astype(int)].sum())
    schedule = inputs.schedule(decisions)
    return SimulationData(**vars(checked), hours_beyond=hours, storage_factor=factor, schedule=schedule)


def _run_at_own_wear(plan: BuiltPlan) -> tuple[Frames, list[_Run]]:
    """The units have the capacity that the plan leaves them. If the rule wears them more, it runs again with that."""
    aged = plan.aged
    for _ in range(_MOST_RUNS):
        decisions, runs = _run(plan, aged)
        own = scheduled_ageing(plan.inputs, plan.options, decisions)
        found, assumed = np.minimum([own.left, aged.left], plan.aged.left)
        if np.allclose(found, assumed, rtol=0, atol=_SAME_CAPACITY):
            break
        # A unit that is always emptied wears in proportion to its capacity, so a whole step would overshoot.
        damping = aged.left / (aged.left + aged.ageing.worn(own.cycles) + 1e-12)
        aged = replace(aged, cycles=aged.cycles + damping * (own.cycles - aged.cycles))
    return decisions, runs


def _run(plan: BuiltPlan, aged: AgedUnits) -> tuple[Frames, list[_Run]]:
    """The rule through all stages."""
    index, stages, runs = plan.ready_percent.index, list[Frames](), list[_Run]()
    for steps, variants in built_stages(plan.inputs, plan.options):
        left = np.minimum(aged.left_at(index, steps), plan.aged.left_at(index, steps))
        fleet, reader = Fleet.of(variants.inputs, plan.ready_percent, left), GridReader(variants, index)
        level = runs[-1][2].levels[:, -1] if runs else fleet.start
        course = run_rule(reader, fleet, level, _tap_starts(reader, stages))
        runs.append((reader, fleet, course))
        stages.append(_decisions(reader, fleet, course, index, steps))
    return _joined(plan, stages), runs


def _tap_starts(reader: GridReader, earlier: list[Frames]) -> Positions:
    return tuple(_tap_start(regulator, earlier[-1] if earlier else {}) for regulator in reader.regulators)


def _tap_start(regulator: Regulator, earlier_stage: Frames) -> float:
    """A tap that regulated in the stage before stays where that left it."""
    element, row = regulator.transformers[0]
    moved = dict(earlier_stage.get((element, "tap_pos"), {})).get(row)
    return regulator.start if moved is None else float(np.clip(moved.iloc[-1], regulator.lowest, regulator.highest))


def _decisions(reader: GridReader, fleet: Fleet, course: Course, index: pd.Index, steps: np.ndarray) -> Frames:
    powers, count = reader.powers_of(course.settings), len(index)
    frames = device_frames(reader.variants.inputs, reader.study, powers.device_p, powers.device_q)
    frames |= Taps(reader.regulators, course.positions[:, 1:]).frames()
    soc = 100 * course.levels[:, 1:] / np.maximum(fleet.e_mwh, 1e-12)[:, None]
    p_mw, q_mvar = course.settings[:count], course.settings[count : 2 * count]
    own = {("storage", "p_mw"): p_mw, ("storage", "q_mvar"): q_mvar, SOC: soc}
    frames |= {key: pd.DataFrame(values.T, columns=index) for key, values in own.items() if count}
    return {key: frame.set_axis(steps) for key, frame in frames.items()}


def _joined(plan: BuiltPlan, stages: list[Frames]) -> Frames:
    """Over all steps. A tap that does not regulate yet stands where the plan has it."""
    decisions, steps = dict(plan.inputs.chosen), range(len(plan.inputs.time))
    for key in dict.fromkeys(key for frames in stages for key in frames):
        frame = pd.concat([frames[key] for frames in stages if key in frames]).reindex(steps)
        decisions[key] = frame.combine_first(decisions[key]) if key in decisions else frame.fillna(0.0)
    return decisions
