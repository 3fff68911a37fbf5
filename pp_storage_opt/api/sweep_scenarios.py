"""What a sweep adds for a net with scenarios: a probability as its parameter, and the decision in its table."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..report.plan import Plan
from ..report.quantities import grid_units
from ..report.scenario_views import built_in
from ..results.works.table import brief_works
from ..tables.columns import SCENARIO, SCENARIO_CHANGE
from ..tables.scenarios import Scenario, find_scenario, read_scenarios

PROBABILITY = "probability"
FIGURES = {
    "common_e_mwh": "Storage decided now [MWh]", "common_capex_eur": "Investment decided now [EUR]",
    "value_of_waiting_eur": "Value of waiting [EUR]", "max_regret_eur": "Largest regret [EUR]",
}


def is_probability(parameter: Any) -> bool:
    """Whether it is meant as ``"probability:NAME"``."""
    return isinstance(parameter, str) and parameter.partition(":")[0] == PROBABILITY


def check_probability(net: pandapowerNet, parameter: str, value: Any) -> Scenario:
    """The scenario that the parameter names, if it can have that probability."""
    if len(scenarios := read_scenarios(net)) < 2:
        raise InputError(f"cannot sweep {parameter!r}: the net needs two scenarios or more; see create_scenario")
    if parameter == PROBABILITY:
        raise InputError(f"name the scenario whose probability is swept, as in '{PROBABILITY}:{scenarios[0].name}'")
    if not pd.api.types.is_number(value) or isinstance(value, bool) or not 0 <= value <= 1:
        raise InputError(f"{parameter}: expected a number from 0 to 1, got {value!r}")
    return find_scenario(net, parameter.partition(":")[2])


def set_probability(net: pandapowerNet, parameter: str, value: float) -> None:
    """The others share the rest in proportion. A scenario that cannot come is left out."""
    scenarios, chosen = read_scenarios(net), check_probability(net, parameter, value)
    shares = pd.Series({each.row: each.probability for each in scenarios if each.row != chosen.row})
    shares = pd.concat([shares * (1 - value) / shares.sum(), pd.Series({chosen.row: float(value)})])
    net[SCENARIO] = net[SCENARIO].assign(probability=shares).query("probability > 0")
    if len(changes := net.get(SCENARIO_CHANGE, pd.DataFrame())):
        labels = [change.label for each in scenarios if shares[each.row] > 0 for change in each.changes]
        net[SCENARIO_CHANGE] = changes.loc[labels]


def decision_row(plan: Plan | None) -> dict[str, Any]:
    """``FIGURES``, and what each scenario builds of its own, in brief."""
    if plan is None or not plan.futures:
        return {**dict.fromkeys(FIGURES, np.nan), "later": ""}
    common, later = built_in(plan, None), []
    for name in plan.futures:
        part = built_in(plan, name)
        storage = f"storage of {grid_units(plan).of_energy(part.sites.e_mwh.sum())}" * bool(len(part.sites))
        if built := "; ".join(filter(None, [storage, brief_works(part.works)])):
            later.append(f"in '{name}': {built}")
    figures = common.sites.e_mwh.sum(), common.capex_eur, plan.value_of_waiting_eur, plan.scenarios.regret_eur.max()
    return {**dict(zip(FIGURES, figures, strict=True)), "later": "; ".join(later)}
