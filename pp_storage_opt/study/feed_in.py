"""The net without feed-in, against which ``max_rise_percent`` measures a voltage's rise."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..tables.planned import planned_rows
from .arrays import names
from .devices import Devices, element_nodes
from .inputs import Inputs, Key
from .network import Network


def without_feed_in(inputs: Inputs) -> Inputs:
    """All sgens and a plan's new storage are off. All else is at its set point, in the same grid with the same taps."""
    net = pandapowerNet({**inputs.net})
    off = {element: net[element].index for element in ("sgen", "asymmetric_sgen")}
    off["storage"] = planned_rows(net.storage).index
    for element, rows in off.items():
        table = net[element]
        net[element] = table.assign(in_service=table.in_service.astype(bool) & ~table.index.isin(rows))

    def of_others(frames: dict[Key, pd.DataFrame]) -> dict[Key, pd.DataFrame]:
        kept = {key: frame.drop(columns=off.get(key[0], []), errors="ignore") for key, frame in frames.items()}
        return {key: frame for key, frame in kept.items() if not frame.empty}

    return replace(inputs, net=net, profiles=of_others(inputs.profiles), chosen=of_others(inputs.chosen))


def unfed_demand(inputs: Inputs, network: Network, drawn: dict[str, np.ndarray]) -> np.ndarray:
    """The complex demand per node and step without feed-in. ``drawn`` is what ``demands`` gives."""
    unfed, total = without_feed_in(inputs), np.zeros((len(network.node_state), 1), dtype=complex)
    for element, power in drawn.items():
        if len(power):
            total = total + network.sum_at_nodes(element_nodes(unfed, network, element), power)
    return total / network.base_mva


def note_what_is_no_feed_in(inputs: Inputs, devices: Devices) -> None:
    """Say where the rise may not be what a user takes it for."""
    for element, rows, text in (
        ("gen", ~devices.slack, "runs at its set point also without feed-in"),
        ("ext_grid", devices.vm_free, "has its vm_pu without feed-in, so a lower voltage there offsets a rise"),
    ):
        if len(at := devices.position[rows & (devices.element == element)]):
            inputs.notes.append(f"For max_rise_percent, {names(element, inputs.net[element].index[at])} {text}.")
    if not (inputs.active("sgen").any() or inputs.active("asymmetric_sgen").any()):
        inputs.notes.append("The net has no sgen, so max_rise_percent limits only what the plan adds to the voltage.")
