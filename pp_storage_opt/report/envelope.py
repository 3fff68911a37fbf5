"""An operating envelope with the times of its steps, and in words."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..results.words import as_name, named_bus
from ..tables.dc_names import own_table
from ..tables.time_steps import read_time_steps
from .capacity_words import moment, rating, units_for
from .quantities import count


def with_times(net: pandapowerNet, envelope: pd.DataFrame) -> pd.DataFrame:
    """With each step's number, its start if it has one, and its length; in a horizon also its year, from 1."""
    steps = read_time_steps(net)
    year, own = np.divmod(envelope.index.to_numpy(), len(steps))
    times = steps[["time", "duration_h"]].iloc[own].set_axis(envelope.index).dropna(axis=1, how="all")
    if year.any():
        times.insert(0, "year", year + 1)
    return times.join(envelope).reset_index()


def summarise_envelope(net: pandapowerNet, bus: int, envelope: pd.DataFrame) -> str:
    """The range each way, when it is narrowest, and the notes."""
    row, steps = net[own_table(net, "bus")].loc[bus], read_time_steps(net)
    units = units_for(envelope.to_numpy().ravel(), row.vn_kv)
    lines = [f"Operating envelope of {named_bus(bus, as_name(row['name']))}, over {count(len(envelope), 'time step')}"]
    for verb, column in (("draw", envelope.max_draw_mw), ("feed in", envelope.max_feed_mw)):
        least, most = rating(column.min(), units), rating(column.max(), units)
        when = moment(steps, int(column.argmin()), len(envelope) - 1)
        lines.append(f"It may {verb}: {least}" + f" ({when}) to {most}" * (least != most))
    notes = envelope.attrs["notes"]
    return "\n".join(lines + ["", "Notes", *(f"  {note}" for note in notes)] * bool(notes))
