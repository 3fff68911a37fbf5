"""A plan with scenarios in its net, and that net in one future.

The net's own tables hold the common part. The schedule has the steps of each scenario in turn, and what is built
later in one of them waits in tables of results.
"""

import json
import re
from copy import deepcopy

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .anchors import anchored, follow
from .built_changes import CHANGES, LAYOUT, layout_of, layout_record, with_changes
from .cells import set_rows
from .references import BUILT_MEASURES, PLAN, PLAN_ELEMENTS, SCHEDULE, SITES, relinked_tables, schedule_elements
from .scenarios import Scenario, as_in, find_scenario, read_scenarios

OUTCOMES, OWN_SITES, OWN_MEASURES = FUTURES = "res_scenario", "res_scenario_site", "res_scenario_measure"
_OF_A_LATER_UNIT = re.compile(r"((?:res_)?storage) (.+) of candidate (-?\d+)")


def later_column(column: str, candidates: dict[int, int]) -> str:
    """The name of a schedule's column. ``candidates`` are those of the storage rows that only a future has."""
    element, variable, row = column.split(".")
    is_later = element.removeprefix("res_") == "storage" and int(row) in candidates
    return f"{element} {variable} of candidate {candidates[int(row)]}" if is_later else column


def has_futures(net: pandapowerNet) -> bool:
    """Whether the net holds a plan that was made for scenarios."""
    return len(net.get(OUTCOMES, ())) > 0


def in_scenario(net: pandapowerNet, name: str) -> pandapowerNet:
    """Copy a net as it is in one of its scenarios. If it holds a plan, the copy has all that is built in that future.

    Args:
        net: a pandapower net with scenarios. It does not change.
        name: of the scenario.

    Returns:
        A net for any function, such as ``validate``, ``simulate`` or ``hosting_capacity``. A scenario with a growth of
        its own stays in it as the only one, since no element holds that.

    Raises:
        InputError: there is no such scenario, a table is wrong, or the plan was made for other scenarios.
    """
    if not isinstance(net, pandapowerNet):
        raise InputError(f"expected a pandapower net, got {type(net).__name__}")
    check_futures(net)
    scenario, future = find_scenario(net, name), deepcopy(net)
    future.update(relinked_tables(future))
    future = as_in(future, scenario)
    if has_futures(future):
        _add_own_part(future, scenario)
    for table in FUTURES:
        future.pop(table, None)
    return future


def check_futures(net: pandapowerNet) -> None:
    """Refuse a plan whose scenarios are not the net's any more."""
    planned = _named(net, OUTCOMES).scenario.tolist()
    if planned and sorted(planned) != sorted(scenario.name for scenario in read_scenarios(net)):
        cause = f"the plan was made for the scenarios {', '.join(map(repr, planned))}, and the net has others"
        raise InputError(f"{cause}: call place again, or remove_plan", OUTCOMES)


def _named(net: pandapowerNet, table: str) -> pd.DataFrame:
    """Each name is saved as JSON, so that no file format takes one such as "2030" for a number."""
    rows = net.get(table, pd.DataFrame()).sort_index()
    return rows.assign(scenario=[json.loads(name)[0] for name in rows.get("scenario", ())])


def saved_name(name: str) -> str:
    """How the tables of results name a scenario."""
    return json.dumps([name], ensure_ascii=False)


def _add_own_part(net: pandapowerNet, scenario: Scenario) -> None:
    outcomes, layout = _named(net, OUTCOMES), layout_of(net)
    at = outcomes.scenario.tolist().index(scenario.name)
    rows = _add_sites(net, _own_rows(net, OWN_SITES, "bus", scenario))
    _add_measures(net, _own_rows(net, OWN_MEASURES, "element_index", scenario))
    steps = len(net[SCHEDULE]) // len(outcomes)
    schedule = net[SCHEDULE].sort_index().iloc[at * steps : (at + 1) * steps].reset_index(drop=True)
    schedule = schedule.loc[:, schedule.notna().any() | schedule.columns.str.startswith("res_bus")]
    later = {name: found for name in schedule if (found := _OF_A_LATER_UNIT.fullmatch(name))}
    later = {name: found for name, found in later.items() if int(found[3]) in rows}
    net[SCHEDULE] = schedule.rename(columns={name: f"{of[1]}.{of[2]}.{rows[int(of[3])]}" for name, of in later.items()})
    if not follow(net, net[PLAN_ELEMENTS], "element_index")[1]:  # a lost element is for validate to name
        net[PLAN_ELEMENTS] = anchored(net, schedule_elements(net[SCHEDULE]), "element_index")
    growth = {name: json.dumps(own) if isinstance(own, tuple) else own for name, own in scenario.growth.items()}
    figures = outcomes.iloc[at].filter(net[PLAN].columns)
    net[PLAN] = net[PLAN].drop(columns="known_in_year", errors="ignore").assign(**figures, **growth)
    net[LAYOUT] = layout_record(net, layout, layout_of(net))


def _own_rows(net: pandapowerNet, table: str, column: str, scenario: Scenario) -> pd.DataFrame:
    """By candidate, with the present indices of their elements."""
    rows = _named(net, table)
    if (rows := rows[rows.scenario == scenario.name]).empty:
        return pd.DataFrame({"cells": []})
    rows, lost = follow(net, rows, column)
    if lost:
        raise InputError(f"the plan has lost an element, as {next(iter(lost.values()))}. Call place again", table)
    return rows.set_index(rows.candidate.astype(int))


def _add_sites(net: pandapowerNet, sites: pd.DataFrame) -> dict[int, int]:
    """Returns the new row of ``storage`` for each candidate that is built later."""
    later, first = sites[sites.cells.notna()], max(net.storage.index, default=-1) + 1
    rows = dict(zip(later.index.tolist(), range(first, first + len(later)), strict=True))
    if rows:
        cells = {rows[site.Index]: json.loads(site.cells) | {"bus": int(site.bus)} for site in later.itertuples()}
        new = pd.DataFrame.from_dict(cells, orient="index")
        net["storage"] = pd.concat([net.storage, new]) if len(net.storage) else new
    if len(sites):
        figures = sites.filter(net[SITES].columns).drop(columns="storage", errors="ignore").astype(float)
        results = figures.combine_first(net[SITES].astype(float))[net[SITES].columns]
        set_rows(results, {candidate: {"storage": float(row)} for candidate, row in rows.items()})
        net[SITES] = results.rename_axis(net[SITES].index.name)
    return rows


def _add_measures(net: pandapowerNet, measures: pd.DataFrame) -> None:
    if measures.empty:
        return
    changes = [(row.element, int(row.element_index), json.loads(row.cells)) for row in measures.itertuples()]
    common = net.get(CHANGES, pd.DataFrame())
    net.update(with_changes(net, changes))
    if len(common):
        net[CHANGES] = pd.concat([common, net[CHANGES]], ignore_index=True)
    figures = measures.filter(["capex_eur", "year", "work"]).astype(float)
    results = figures.combine_first(net[BUILT_MEASURES].filter(figures.columns).astype(float))
    results.insert(0, "built", np.asarray(results.work.notna()))
    net[BUILT_MEASURES] = results[net[BUILT_MEASURES].columns].rename_axis(net[BUILT_MEASURES].index.name)
