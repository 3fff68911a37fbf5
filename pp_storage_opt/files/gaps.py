"""Filling short gaps of a series."""

import numpy as np
import pandas as pd


def without_holes(starts: np.ndarray, ends: np.ndarray, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Edges that leave no time out, and the row between each two of them: -1 where the file has none.

    A hole that may be filled is split into spans as long as the row before it. One such hole lies at each end.
    """
    added = [np.array([starts[0] - longest, ends[-1] + longest], dtype=starts.dtype)]
    for at in np.flatnonzero((starts[1:] > ends[:-1]) & (starts[1:] - ends[:-1] <= longest)):
        added.append(np.arange(ends[at], starts[at + 1], ends[at] - starts[at]))
    edges = np.unique(np.concatenate([starts, ends, *added]))
    rows = np.full(len(edges) - 1, -1)
    rows[np.searchsorted(edges, starts)] = np.arange(len(starts))
    return edges, rows


def filled(values: np.ndarray, edges: np.ndarray, longest: float) -> np.ndarray:
    """A column with its short gaps interpolated linearly. At its ends, the nearest value is held."""
    is_gap, middles = np.isnan(values), (edges[:-1] + edges[1:]) / 2
    given = np.flatnonzero(~is_gap)
    lengths = pd.Series(np.diff(edges) * is_gap).groupby(np.cumsum(~is_gap)).transform("sum").to_numpy()
    is_inner = (middles > middles[given[0]]) & (middles < middles[given[-1]])
    is_near = (edges[1:] > edges[given[0]] - longest) & (edges[:-1] < edges[given[-1] + 1] + longest)
    is_short = is_gap & np.where(is_inner, lengths <= longest, is_near)
    return np.where(is_short, np.interp(middles, middles[given], values[given]), values)
