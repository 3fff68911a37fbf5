"""The hosting capacity of some buses as a table, and the operating envelope of one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..options import Options
from ..tables.dc_names import DC_TABLES, dc_text
from .firm import firm_capacities
from .flexible import make_flexible
from .in_turn import IN_TURN_UP_TO, raise_in_turn
from .rooms import Request, rooms_for
from .situation import Situation
from .terms import Terms

_ANY_PAST = "A tap controller may rest anywhere in its band, so the limits hold whichever end its tap comes from."


@dataclass(frozen=True, eq=False, repr=False)
class CapacityData:
    """See ``HostingCapacity``."""

    table: pd.DataFrame
    element: str
    profile: np.ndarray | None
    max_curtailment_percent: float
    terms: Terms
    options: Options
    notes: list[str]
    net: pandapowerNet


def capacity_of(
    situation: Situation, element: str, buses: np.ndarray, profile: np.ndarray, max_curtailment_percent: float
) -> CapacityData:
    """``buses`` are positions, and ``profile`` has a share for each of the net's time steps."""
    shares, net = profile[situation.time.source], situation.inputs.net
    found = firm_capacities(situation, element, buses, shares)
    is_in_turn = situation.has_past and len(shares) <= IN_TURN_UP_TO and not max_curtailment_percent
    if max_curtailment_percent:
        make_flexible(situation, found, element, shares, max_curtailment_percent / 100)
    elif is_in_turn:
        raise_in_turn(situation, found, element, shares)
    table = pd.DataFrame(found.causes, net.bus.index[buses].rename("bus"), dtype=object)
    table = table.assign(p_mw=found.p_mw, step=pd.Series(found.step, table.index).where(found.step >= 0))
    table = table.astype(dict.fromkeys(("element_index", "step", "outage"), "Int64"))
    table = table[["p_mw", "constraint", "element", "element_index", "step", "outage"]]
    if situation.inputs.direct_current:
        table = table.replace({"element": DC_TABLES})
    notes = notes_of(situation, with_any_past=not is_in_turn)
    given = None if (profile == 1).all() else profile
    return CapacityData(table, element, given, max_curtailment_percent, situation.terms, situation.options, notes, net)


def envelope_of(situation: Situation, bus: int, rating_mw: float) -> pd.DataFrame:
    """By step, the most that a bus may draw and feed in. Its ``attrs`` hold the notes."""
    endless = np.full(len(situation.time), np.inf)
    drawing, feeding = rooms_for(situation, [Request(bus, direction, endless, rating_mw) for direction in (1, -1)])
    envelope = pd.DataFrame({"max_draw_mw": drawing.granted_mw, "max_feed_mw": feeding.granted_mw}).rename_axis("step")
    envelope.attrs["notes"] = notes_of(situation, with_any_past=True)
    return envelope


def notes_of(situation: Situation, with_any_past: bool) -> list[str]:
    """In the net's own terms."""
    notes = situation.notes + [_ANY_PAST] * (with_any_past and situation.has_past)
    return [dc_text(note) for note in notes] if situation.inputs.direct_current else notes
