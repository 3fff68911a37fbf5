"""Existing electrolysers and gas-fired generators: the pairs of elements that pandapipes' controllers couple."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..study.arrays import names
from ..study.inputs import Inputs
from ..tables.frames import as_indices, read_table, to_numbers
from .nets import Nets

_TABLE = "multinet.controller"
_COLUMNS = ["controller", "element", "element_index", "gas_element", "gas_index", "kg_per_mj", "gas_led"]


def read_couplers(controllers: pd.DataFrame, nets: Nets, power: Inputs, gas: Inputs, mj_per_kg: float) -> pd.DataFrame:
    """A row per pair. ``kg_per_mj`` is the gas fed in per unit of the element's power, so negative for a generator."""
    from pandapipes.multinet.control.controller.multinet_control import G2PControlMultiEnergy, P2GControlMultiEnergy

    rows = []
    for row, controller in controllers.object[controllers.in_service.astype(bool)].items():
        # A subclass may convert in another way.
        if type(controller) in (P2GControlMultiEnergy, G2PControlMultiEnergy):
            rows += _pairs(row, controller, type(controller) is P2GControlMultiEnergy, nets, mj_per_kg)
        else:
            power.warn(f"{_TABLE} {row} ({type(controller).__name__}): not run; its elements keep their set points.")
    couplers = pd.DataFrame(rows, columns=_COLUMNS)
    for pair in couplers.itertuples():
        _check_pair(pair, power, gas)
    for element, index in (("element", "element_index"), ("gas_element", "gas_index")):
        if (twice := couplers.duplicated([element, index])).any():
            pair = couplers.loc[twice.idxmax()]
            raise InputError(f"{pair[element]} {pair[index]} is coupled twice", _TABLE, pair.controller)
    return couplers


def _pairs(row: int, controller: Any, to_gas: bool, nets: Nets, mj_per_kg: float) -> list[tuple[Any, ...]]:
    if (controller.name_net_power, controller.name_net_gas) != (nets.power_name, nets.gas_name):
        raise InputError(f"expected it to couple the nets '{nets.power_name}' and '{nets.gas_name}'", _TABLE, row)
    if not np.allclose(3.6 * np.asarray(controller.fluid_calorific_value), mj_per_kg, rtol=1e-9):
        raise InputError("it keeps the heating value of an earlier fluid: create it again", _TABLE, row)
    element = "load" if to_gas else controller.elm_type_power
    if not to_gas and element not in ("sgen", "gen"):
        raise InputError(f"expected element_type_power 'sgen' or 'gen', got {element!r}", _TABLE, row)
    ours, theirs = (as_indices(np.ravel(side).tolist()) for side in (controller.elm_idx_power, controller.elm_idx_gas))
    efficiency = to_numbers(pd.Series(np.ravel(controller.efficiency)))
    if len(ours) != len(theirs):
        raise InputError(f"it names {len(ours)} power elements and {len(theirs)} gas elements", _TABLE, row)
    if len(efficiency) not in (1, len(ours)) or not ((efficiency > 0) & (efficiency <= 1)).all():
        raise InputError(f"expected an efficiency above 0 up to 1, got {controller.efficiency!r}", _TABLE, row)
    rates = np.broadcast_to((efficiency if to_gas else -1 / efficiency) / mj_per_kg, len(ours))
    gas_element, gas_led = ("source", False) if to_gas else ("sink", not controller.el_power_led)
    return [(row, element, a, gas_element, b, rate, gas_led) for a, b, rate in zip(ours, theirs, rates, strict=True)]


def _check_pair(pair: Any, power: Inputs, gas: Inputs) -> None:
    sides = (power, pair.element, pair.element_index), (gas, pair.gas_element, pair.gas_index)
    for inputs, element, index in sides:
        if index not in inputs.net[element].index:
            raise InputError(f"{element} {index} is not in the net", _TABLE, pair.controller)
    inputs, element, index = sides[not pair.gas_led]
    if (inputs.series(element, "scaling")[inputs.net[element].index.get_loc(index)] != 1).any():
        cause = f"{_TABLE} {pair.controller} sets its flow, so a scaling other than 1 would make or lose energy"
        raise InputError(cause, element, index, "scaling")
    if pair.element == "gen" and power.net.gen.at[pair.element_index, "slack"]:
        cause = f"gen {pair.element_index} is a slack, whose power the controller does not see"
        raise InputError(cause, _TABLE, pair.controller)
    shifted = read_table(power.net, "demand_response").query("in_service").load
    if pair.element == "load" and (both := shifted == pair.element_index).any():
        cause = "the load is an electrolyser; make it controllable instead"
        raise InputError(cause, "demand_response", both.idxmax(), "load")


def follow_gas(couplers: pd.DataFrame, power: Inputs, gas: Inputs) -> None:
    """Give each generator that is led by its sink, and that the plan does not dispatch, the power of that sink."""
    for pair in couplers[couplers.gas_led.astype(bool)].itertuples():
        table = power.net[pair.element]
        at = table.index.get_loc(pair.element_index)
        flag, most = (power.column(pair.element, name)[at] for name in ("controllable", "max_p_mw"))
        if (flag == 1) if pair.element == "sgen" else (flag != 0 and np.isfinite(most)):
            continue
        if pair.element == "gen":
            table.loc[pair.element_index, "controllable"] = False
        burnt = gas.scaled("sink", "mdot_kg_per_s")[gas.net.sink.index.get_loc(pair.gas_index)]
        steps = power.time.source.max() + 1
        profile = power.profiles.setdefault((pair.element, "p_mw"), pd.DataFrame(index=range(steps)))
        profile[pair.element_index] = np.broadcast_to(np.nan_to_num(burnt[:steps]) / -pair.kg_per_mj, steps)


def note_fixed(couplers: pd.DataFrame, power: Inputs) -> None:
    """Say which pairs the plan cannot dispatch."""
    for element, rows in couplers.groupby("element"):
        power.notes.append(
            f"{names(element, rows.element_index)}: coupled to the gas net but not dispatched, "
            "which needs controllable=True and a range of power."
        )
