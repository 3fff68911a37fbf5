"""A multinet's candidates, couplers and plan, following the elements of its two nets."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.anchors import Elements, LostElementError, anchor_column, anchored, follow, parse_anchor
from ..tables.references import (
    followed_results,
    followed_schedule,
    followed_table,
    followed_tables,
    plan_elements,
    relinked_tables,
    schedule_elements,
)
from .nets import Nets, draft, nets_of
from .tables import CANDIDATES

RESULTS, SCHEDULE, PLAN_ELEMENTS = f"res_{CANDIDATES}", "res_gas_schedule", "res_gas_element"


def followed(multinet: Any, lost: str = "raise") -> Any:
    """A view of the multinet whose candidates, couplers and results have the present indices."""
    nets, view = nets_of(multinet), draft(multinet, "controller")
    followed_tables(nets.gas, lost)
    if isinstance(view.get(CANDIDATES), pd.DataFrame):
        for net, column in ((nets.power, "bus"), (nets.gas, "junction")):
            view[CANDIDATES] = followed_table(net, view[CANDIDATES], CANDIDATES, column, lost)
    for row, controller in multinet.controller.object.items():
        view.controller.at[row, "object"] = _followed_coupler(multinet, nets, row, controller, lost)
    if RESULTS in view:
        results = followed_results(nets.power, view[RESULTS], plan_elements(nets.power), "load")
        view[RESULTS] = followed_results(nets.gas, results, _gas_elements(multinet), "source")
    return view


def followed_gas_schedule(multinet: Any) -> pd.DataFrame:
    """The stored schedule of the gas stores, under their present indices."""
    return followed_schedule(nets_of(multinet).gas, multinet[SCHEDULE], _gas_elements(multinet), SCHEDULE)


def _gas_elements(multinet: Any) -> pd.DataFrame:
    return multinet.get(PLAN_ELEMENTS, pd.DataFrame())


def _sides(nets: Nets, controller: Any) -> list[tuple[str, Any, str]]:
    """A coupler's attributes that hold indices, each with its net and table."""
    kind = type(controller).__name__
    if kind not in ("P2GControlMultiEnergy", "G2PControlMultiEnergy"):
        return []
    power, gas = ("load", "source") if kind.startswith("P2G") else (controller.elm_type_power, "sink")
    sides = ("elm_idx_power", nets.power, power), ("elm_idx_gas", nets.gas, gas)
    return [(attribute, net, element) for attribute, net, element in sides if element in net]


def _followed_coupler(multinet: Any, nets: Nets, row: int, controller: Any, lost: str) -> Any:
    """The controller, or a copy with other indices. Those that the user has set since they were anchored stand."""
    for attribute, net, element in _sides(nets, controller):
        given, known = getattr(controller, attribute), getattr(controller, anchor_column(attribute), ())
        anchors = [anchor for anchor in map(parse_anchor, known) if anchor and anchor.element == element]
        if (rows := np.ravel(given).tolist()) != [anchor.row for anchor in anchors]:
            continue
        elements = Elements(net, element)
        try:
            now = [elements.find(anchor.row, anchor) for anchor in anchors]
        except LostElementError as error:
            if lost == "keep" or not multinet.controller.in_service[row]:
                continue
            remedy = f"Drop the controller, or set its {attribute} and confirm it with relink(net, lost='keep')"
            raise InputError(f"{error}. {remedy}", "multinet.controller", row) from None
        if now != rows:
            controller = copy(controller)
            setattr(controller, attribute, now if np.ndim(given) else now[0])
    return controller


def _anchor_couplers(controllers: pd.DataFrame, nets: Nets) -> None:
    """Anchor the couplers in service to their present elements, by attributes: pandapipes allows no more columns."""
    for controller in controllers.object[controllers.in_service.astype(bool)]:
        for attribute, net, element in _sides(nets, controller):
            anchors, rows = Elements(net, element).anchors(), np.ravel(getattr(controller, attribute)).tolist()
            setattr(controller, anchor_column(attribute), [anchors.get(row) for row in rows])


def relink_view(view: Any, nets: Nets, lost: str = "raise") -> None:
    """Anchor what ``followed`` gave, and bring its schedule and the gas net up to date."""
    _anchor_couplers(view.controller, nets)
    if isinstance(view.get(CANDIDATES), pd.DataFrame):
        for net, column in ((nets.power, "bus"), (nets.gas, "junction")):
            view[CANDIDATES] = anchored(net, view[CANDIDATES], column, follow(net, view[CANDIDATES], column)[1])
    if len(view.get(SCHEDULE, ())) and not follow(nets.gas, elements := _gas_elements(view), "element_index")[1]:
        view[SCHEDULE] = followed_schedule(nets.gas, view[SCHEDULE], elements, SCHEDULE)
        sources = [f"source.{int(row)}" for row in view.get(RESULTS, pd.DataFrame()).get("source", ()) if pd.notna(row)]
        view[PLAN_ELEMENTS] = anchored(nets.gas, schedule_elements([*view[SCHEDULE], *sources]), "element_index")
    nets.gas.update(relinked_tables(nets.gas, lost))


def relink_multinet(multinet: Any, lost: str = "raise") -> None:
    """``relink`` for both nets and what couples them."""
    nets, view = nets_of(multinet), followed(multinet, lost)
    followed_tables(nets.power, lost)  # refuse before anything changes
    relink_view(view, nets, lost)
    multinet.update(view)
    nets.power.update(relinked_tables(nets.power, lost))
