"""A plan for all scenarios, as the case of one of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...model.commitment import scheduled
from ...solve.outcome import Dispatch
from ...study.inputs import Key
from ...study.study import Study
from ..evaluation import Evaluator, from_years
from ..variant import Case, Variant


def own_case(
    evaluator: Evaluator, joint: Case, steps: np.ndarray, variant: Variant, measures: pd.DataFrame | None,
    cells: Mapping[Key, pd.DataFrame], is_own: np.ndarray,
) -> Case:
    """The dispatch of a ``joint`` case at a scenario's ``steps``, in the study that its ``evaluator`` has.

    ``measures`` are the candidates that it builds, ``cells`` those that change from step to step, and ``is_own`` the
    joint case's units that are there in it.
    """
    options, theirs = evaluator.variants.study.options, joint.study.units
    inputs = replace(evaluator.variants.inputs_of(variant.built), chosen=dict(cells))
    spent = 0.0 if measures is None else measures.capex_eur.sum()
    left = options.budget_eur and max(options.budget_eur - spent, 0.0)
    study = evaluator.build(inputs, replace(options, budget_eur=left))
    units = _positions(_unit_keys(study), _unit_keys(joint.study), is_own)
    if options.staged:
        study = from_years(study, tuple(_taken(theirs.first_year, units, options.years).tolist()))
    allowed = np.broadcast_to(theirs.may_discharge, (len(theirs), len(joint.study.time)))[:, steps]
    study = replace(study, measures=measures, units=replace(study.units, may_discharge=_taken(allowed, units, True)))
    dispatch = _dispatch(joint, study, steps, units)
    cost = 0.0 if measures is None else float((measures.capital_eur + measures.upkeep_eur).sum()) * options.is_in_euros
    outcome = replace(joint.outcome, dispatch=dispatch, objective=_objective(study, dispatch) + cost, bound=-np.inf)
    return Case(variant, inputs, study, outcome, study, cost)


def _unit_keys(study: Study) -> list[tuple[object, ...]]:
    return list(zip(study.units.table, study.units.label.tolist(), strict=True))


def _device_keys(study: Study) -> list[tuple[object, ...]]:
    """A dcline has a device of each sign."""
    return list(zip(study.devices.element, study.devices.position.tolist(), study.devices.sign.tolist(), strict=True))


def _positions(own: list[tuple[object, ...]], among: list[tuple[object, ...]], counts: np.ndarray | bool) -> np.ndarray:
    """Of each key among those that count; -1 if it is not there."""
    found = {among[at]: at for at in np.flatnonzero(np.broadcast_to(counts, len(among)))}
    return np.array([found.get(key, -1) for key in own], dtype=int)


def _taken(table: np.ndarray, rows: np.ndarray, missing: object = 0) -> np.ndarray:
    return np.concatenate([table, np.full((1, *table.shape[1:]), missing, dtype=table.dtype)])[rows]


def _dispatch(joint: Case, study: Study, steps: np.ndarray, units: np.ndarray) -> Dispatch:
    """The two studies number their elements, nodes and branches differently, and have their own per unit."""
    given, theirs, network = joint.outcome.dispatch, joint.study.network, study.network
    scale = theirs.base_mva / network.base_mva
    devices = _positions(_device_keys(study), _device_keys(joint.study), True)
    columns, state = np.arange(len(steps)), np.broadcast_to(theirs.state[0], len(joint.study.time))[steps]
    own_state = np.broadcast_to(network.state[0], len(steps))
    vm, price = np.ones((len(network.node_state), len(steps))), np.zeros((len(network.node_state), len(steps)))
    loading = np.zeros((len(network.start), len(steps)))
    for mine, other in np.unique([own_state, state], axis=1).T:
        # One state is the same grid in both, which pandapower converts to the same nodes and branches.
        at = columns[(own_state == mine) & (state == other)]
        nodes, their_nodes = network.node_state == mine, theirs.node_state == other
        vm[np.ix_(nodes, at)] = given.vm[np.ix_(their_nodes, steps[at])]
        price[np.ix_(nodes, at)] = given.price[np.ix_(their_nodes, steps[at])] / scale
        loading[np.ix_(nodes[network.start], at)] = given.loading[np.ix_(their_nodes[theirs.start], steps[at])]

    def powers(rows: np.ndarray, *names: str) -> dict[str, Any]:
        return {name: _taken(getattr(given, name)[..., steps], rows) * scale for name in names}

    offers = given.offers[:0, steps]
    if len(given.offers):
        offers = np.vstack([_taken(own[:, steps], units) * scale for own in given.offers_by_product(joint.study)])
    return replace(
        given, e=_taken(given.e, units) * scale, p=_taken(given.p, units) * scale, count=_taken(given.count, units),
        **powers(units, "charge", "discharge", "unit_q", "energy"), **powers(devices, "device_p", "device_q"),
        on=_taken(given.on[:, steps], devices), shift=given.shift[:, steps] * scale,
        losses=given.losses[:, steps] * scale, vm=vm, price=price, loading=loading, offers=offers,
        operating=given.operating[:, steps] * study.time.hours / joint.study.time.hours[steps],
    )


def _objective(study: Study, dispatch: Dispatch) -> float:
    """Without the measures."""
    units, kind, peaks = study.units, study.options.objective, study.peak_charge
    investment = units.capex(dispatch.e, dispatch.p) * (units.capital_share + units.upkeep_share)
    once = {
        "investment": (investment + units.upkeep_p * dispatch.p)[units.offered].sum(),
        "capacity": dispatch.e[units.offered].sum() * study.network.base_mva,
    }
    once["cost"] = once["investment"] + peaks.cost @ peaks.peaks(study.time, dispatch.device_p)
    starts = scheduled(study, dispatch.on > 0.5)[1] if study.devices.switching.any() else 0.0
    return float(dispatch.operating.sum() + starts + once.get(kind, 0.0))
