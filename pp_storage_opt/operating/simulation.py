"""``simulate``: a built plan run by the rule on the net's present profiles, and checked by power flow."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..results.ageing import AgedUnits, describe_ageing, scheduled_ageing
from ..results.as_built import built_stages
from ..results.dc_terms import in_own_terms
from ..results.limits import describe_violations
from ..results.operation import SOC, Frames, device_frames
from ..results.outages import with_outages
from ..results.screening import Depth
from ..results.stored import check_as_operated
from ..results.validation import Validation
from ..study.taps import Regulator, Taps
from ..tables.planned import planned_rows
from .built_plan import BuiltPlan, read_built_plan
from .fleet import Fleet
from .grid_reader import GridReader
from .stepping import Course, needed_factor, run_rule

_MOST_RUNS, _SAME_CAPACITY = 6, 1e-3  # the second of the rated energy
_Run = tuple[GridReader, Fleet, Course]  # of one stage


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Validation):
    """A ``Validation`` of what the rule did. It has no model to be ``exact`` against.

    Attributes:
        hours_beyond: the modelled time in which any limit is broken.
        storage_factor: how many times as large the plan's units must be, in energy and power, for the rule to hold the
            voltages and loadings of the intact grid. It is 1 if they do, and infinite if no size would.
        schedule: by ``(element, variable)``, steps × element index, as in a plan.
    """

    hours_beyond: float = 0.0
    storage_factor: float = 1.0
    schedule: Frames = field(default_factory=dict)

    def __str__(self) -> str:
        steps = len(self.converged)
        verdict = "all limits hold" if self.ok else f"LIMITS ARE BROKEN for {self.hours_beyond:g} h"
        lines = [f"Run without foresight for {steps:,} step{'s' * (steps > 1)}: {verdict}."]
        lines += [f"  {line}" for line in describe_violations(self.violations, steps, self.outages)]
        lines += describe_ageing(self.ageing)
        if self.storage_factor == inf:
            lines.append("No size of the plan's storage would hold them under this rule.")
        elif self.storage_factor > 1:
            lines.append(f"To hold them, the plan's storage must be {100 * (self.storage_factor - 1):.1f} % larger.")
        return "\n".join(lines)

    __repr__ = __str__


@in_own_terms
def simulate_net(net: pandapowerNet) -> Simulation:
    """See ``simulate``."""
    plan = read_built_plan(net)
    inputs, index = plan.inputs, plan.ready_percent.index
    decisions, runs = _run_at_own_wear(plan)
    factor = 1.0
    for reader, fleet, course in runs:
        factor = needed_factor(reader, fleet, course, index.isin(planned_rows(inputs.net.storage).index), factor)
    inputs.chosen |= {key: frame for key, frame in decisions.items() if key[1] == "tap_pos"}
    # The level carries over, so for an outage all steps are one period.
    flowing = replace(inputs, time=replace(inputs.time, period=np.zeros(len(inputs.time), dtype=int)))
    intact, decisions = check_as_operated(inputs, plan.options, decisions)
    checked = with_outages(intact, flowing, plan.options, decisions, Depth.NEAR)
    hours = float(inputs.time.duration_h[checked.violations.step.unique().astype(int)].sum())
    return Simulation(**vars(checked), hours_beyond=hours, storage_factor=factor, schedule=inputs.schedule(decisions))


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
        taps = tuple(_tap_start(regulator, stages[-1] if stages else {}) for regulator in reader.regulators)
        course = run_rule(reader, fleet, runs[-1][2].levels[:, -1] if runs else fleet.start, taps)
        runs.append((reader, fleet, course))
        stages.append({key: frame.set_axis(steps) for key, frame in _decisions(reader, fleet, course, index).items()})
    return _joined(plan, stages), runs


def _tap_start(regulator: Regulator, earlier_stage: Frames) -> float:
    """A tap that regulated in the stage before stays where that left it."""
    element, row = regulator.transformers[0]
    moved = dict(earlier_stage.get((element, "tap_pos"), {})).get(row)
    return regulator.start if moved is None else float(np.clip(moved.iloc[-1], regulator.lowest, regulator.highest))


def _decisions(reader: GridReader, fleet: Fleet, course: Course, index: pd.Index) -> Frames:
    powers, count = reader.powers_of(course.settings), len(index)
    frames = device_frames(reader.variants.inputs, reader.study, powers.device_p, powers.device_q)
    frames |= Taps(reader.regulators, course.positions[:, 1:]).frames()
    soc = 100 * course.levels[:, 1:] / np.maximum(fleet.e_mwh, 1e-12)[:, None]
    p_mw, q_mvar = course.settings[:count], course.settings[count : 2 * count]
    own = {("storage", "p_mw"): p_mw, ("storage", "q_mvar"): q_mvar, SOC: soc}
    return frames | {key: pd.DataFrame(values.T, columns=index) for key, values in own.items() if count}


def _joined(plan: BuiltPlan, stages: list[Frames]) -> Frames:
    """Over all steps. A tap that does not regulate yet stands where the plan has it."""
    decisions, steps = dict(plan.inputs.chosen), range(len(plan.inputs.time))
    for key in dict.fromkeys(key for frames in stages for key in frames):
        frame = pd.concat([frames[key] for frames in stages if key in frames]).reindex(steps)
        decisions[key] = frame.combine_first(decisions[key]) if key in decisions else frame.fillna(0.0)
    return decisions
