"""Auction results with a row per day and block, as regelleistung.net publishes them for FCR, aFRR and mFRR."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.dates import HOUR, time_zone
from .header import Layout
from .hints import Hints
from .names import find_columns
from .notes import listed, note, skipped
from .series import Series
from .sheet import read_sheet
from .source import Rows
from .stamps import read_stamps
from .time_columns import TIME_KEY, Axis, find_times
from .timed_table import filtered
from .timing import Timing, once_each
from .words import cell_text, folded, is_time, is_value

_BLOCK = re.compile(r"^(NEGPOS|POS|NEG)[ _](\d\d?)[ _](\d\d?)$")
_DIRECTIONS = {"NEGPOS": "both", "POS": "up", "NEG": "down"}
_MARKET_ZONE = "Europe/Berlin"
_WITHOUT_USE = ("stamps", "step_h", "value_column", "name_column", "cumulative", "holidays", "dynamise")


class BlockResults(NamedTuple):
    """``blocks`` has each row's ``direction``, and its ``start`` and ``end`` on the market's clock."""

    cells: pd.DataFrame
    blocks: pd.DataFrame
    hints: Hints
    file: str

    def block_h(self, direction: str) -> float:
        """The length of the shortest block, by the clock."""
        own = self.blocks[self.blocks.direction == direction]
        return float((own.end - own.start).min() / HOUR)

    def series(self, direction: str, prices: pd.DataFrame, is_per_block: bool, on_clock: bool) -> Series:
        """The hourly prices of one direction. ``on_clock`` keeps the times without a zone, for steps that have none."""
        own = self.blocks[self.blocks.direction == direction].sort_values("start", kind="stable")
        remedy = "Choose the rows with where."
        own = own[once_each(pd.DatetimeIndex(own.start), prices.loc[own.index], remedy, self.file)]
        if (overlaps := own.start < own.end.shift()).any():
            raise InputError(f"the block begins before the last one ends. {remedy}", self.file, overlaps.idxmax())
        zone, is_summer = time_zone(self.hints.file_timezone or _MARKET_ZONE), np.ones(len(own), dtype=bool)
        clocks = [pd.DatetimeIndex(own[side]) for side in ("start", "end")]
        moments = [clock.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward") for clock in clocks]
        hours = np.asarray((moments[1] - moments[0]) / HOUR)  # 3 or 5 where the clocks change
        prices = prices.loc[own.index].div(np.where(is_per_block & (hours > 0), hours, 1), axis=0)
        if on_clock:
            return Series(prices, Timing(Axis.DATES, own.index, clocks[0], np.asarray((clocks[1] - clocks[0]) / HOUR)))
        starts = moments[0].tz_convert(self.hints.zone or zone)
        return Series(prices, Timing(Axis.DATES, own.index, starts, hours, zone, has_ends=True))


def read_block_results(rows: Rows, hints: Hints, file: str) -> BlockResults | None:
    """None if the file names no blocks such as ``NEGPOS_00_04``."""
    if not any(isinstance(cell, str) and _BLOCK.match(cell.upper()) for row in rows.values() for cell in row):
        return None
    if unused := [key for key in _WITHOUT_USE if getattr(hints, key)]:
        raise InputError(f"{unused[0]} has no use in a file of results by block", file)
    layout = Layout(TIME_KEY, lambda text: bool(text) and not is_value(text), is_time)
    cells = _first_tenders(filtered(read_sheet(rows, layout, file).cells, hints, file), file)
    worded = [name for name in cells if not is_value(cells[name].iloc[0])]
    parts = {name: cells[name].map(cell_text).str.upper().str.extract(_BLOCK) for name in worded}
    product = max(parts, key=lambda name: parts[name][0].count(), default=None)
    if product is None or parts[product][0].isna().all():
        raise InputError("expected a column of products such as NEGPOS_00_04, and a row for each day and block", file)
    begins, ends = (parts[product][at].astype(float) for at in (1, 2))
    if (wrong := ~((begins < ends) & (ends <= 24))).any():
        cause = f"expected a block such as NEGPOS_00_04 or POS_04_08, got {cells[product][wrong.idxmax()]!r}"
        raise InputError(cause, file, wrong.idxmax(), str(product))
    days = _days(cells, hints, file)
    blocks = {"direction": parts[product][0].map(_DIRECTIONS), "start": days + begins * HOUR, "end": days + ends * HOUR}
    return BlockResults(cells, pd.DataFrame(blocks), hints, file)


def _first_tenders(cells: pd.DataFrame, file: str) -> pd.DataFrame:
    """A second tender buys what a country still lacks, and has no price for the others."""
    for name in (name for name in cells if folded(name).replace("_", " ") == "tender number"):
        if (later := ~(numbers := cells[name].map(cell_text)).isin(("1", ""))).any() and (numbers == "1").any():
            skipped(file, f"row {listed(cells.index[later], 5)}", "it is a further tender, which where can choose")
            return cells[~later]
    return cells


def _days(cells: pd.DataFrame, hints: Hints, file: str) -> pd.Series:
    """The day of delivery of each row."""
    names = [name for name in cells if TIME_KEY.match(folded(name).replace("_", " ")) or is_time(cells[name].iloc[0])]
    until = [name for name in names if re.search(r"\b(to|bis|end)\b", folded(name).replace("_", " "))]
    names = find_columns(cells, hints.time_column, "time_column", file) if hints.time_column else names
    if not (names := [name for name in names if name not in until] or names):
        raise InputError("there is no column of dates; set time_column", file)

    def dates(name: str) -> pd.Series:
        if (times := find_times(cells[[name]], replace(hints, time_column=name), file)).axis is not Axis.DATES:
            raise InputError("expected dates; set time_column or time_format", file, column=name)
        return read_stamps(times, hints, file).clock.dt.normalize()

    days = dates(names[0])
    if until and (longer := dates(until[0]) - days > 24 * HOUR).any():
        raise InputError("the row is for several days; expected one a day and block", file, longer.idxmax(), until[0])
    if len(names) > 1:
        note(file, f"column {names[0]} is read as the day of delivery; else set time_column")
    return days
