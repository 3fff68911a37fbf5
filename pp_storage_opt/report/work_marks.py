"""The works on the map of the grid."""

from typing import Any

import numpy as np
import pandas as pd

from ..results.plan import PlanData
from ..results.works import table
from .canvas import AFTER

_MOST_NUMBERED = 30
_ALONG: dict[str, dict[str, Any]] = {
    table.REINFORCED: {"linewidth": 3.5, "alpha": 0.8}, table.LAID: {"linewidth": 2, "linestyle": (0, (2, 1))},
}
# A marker, its size, and its layer.
_AT = {
    table.NEW_STATION: ("*", 15, 5.5), table.AT_TRANSFORMER: ("h", 10, 5.5), table.OPENED: ("X", 8, 5),
    table.CLOSED: ("o", 7, 5), table.CHANGED: ("P", 9, 5),
}
# In points: about the size of a map, and where a number may stand from its work.
_EXTENT = np.array([270, 150])
_OFFSETS = np.array([(0, -16), (0, 16), (17, 0), (-17, 0), (14, -14), (-14, -14), (14, 14), (-14, 14)])
_CLEAR = 15


def draw_lines(ax: Any, points: pd.DataFrame, rows: pd.DataFrame, **style: Any) -> None:
    """A straight line from each row's ``from_bus`` to its ``to_bus``."""
    ends = points.loc[rows.from_bus].to_numpy(), points.loc[rows.to_bus].to_numpy()
    ax.plot(*np.stack([*ends, ends[0] * np.nan], axis=1).reshape(-1, 2).T, **style)


def draw_works(ax: Any, points: pd.DataFrame, plan: PlanData) -> None:
    """Each built element by its kind, and the number of each of the dearest works at its dearest element."""
    rows = plan.record.measures.assign(work=table.work_of_candidates(plan.works), capex_eur=plan.measures.capex_eur)
    rows = rows[rows.from_bus.isin(points.index) & rows.to_bus.isin(points.index)]
    middles = (points.loc[rows.from_bus].to_numpy() + points.loc[rows.to_bus].to_numpy()) / 2
    rows, scale = rows.assign(x=middles[:, 0], y=middles[:, 1]), 1 if len(plan.works) <= _MOST_NUMBERED else 0.7
    for mark, own in rows.groupby("mark", sort=False):
        if mark in _ALONG:
            draw_lines(ax, points, own, color=AFTER, zorder=2, label=mark, **_ALONG[mark])
        elif mark in _AT:
            marker, size, zorder = _AT[mark]
            ax.plot(own.x, own.y, marker, color=AFTER, markersize=size * scale, markeredgecolor="white", zorder=zorder,
                    label=mark)
    main = rows.sort_values("capex_eur", ascending=False, kind="stable").drop_duplicates("work")
    main = main[main.work.isin(plan.works.capex_eur.nlargest(_MOST_NUMBERED).index)]
    spans = np.ptp(points.to_numpy(), axis=0)
    offsets = _clear_offsets(main[["x", "y"]].to_numpy() / np.where(spans > 0, spans, 1) * _EXTENT)
    for row, offset in zip(main.itertuples(), offsets, strict=True):
        ax.annotate(
            str(row.work), (row.x, row.y), xytext=offset, textcoords="offset points", ha="center", va="center",
            fontsize=8, color=AFTER, zorder=6, arrowprops={"arrowstyle": "-", "color": AFTER, "shrinkB": 0, "lw": 0.7},
            bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": AFTER, "linewidth": 0.7},
        )


def _clear_offsets(places: np.ndarray) -> list[np.ndarray]:
    """For each number in turn, the first offset at which it hides no work and no other number; or else the best."""
    taken, offsets = places, []
    for place in places:
        room = np.linalg.norm((place + _OFFSETS)[:, None] - taken, axis=2).min(axis=1)
        offsets.append(_OFFSETS[np.argmax(np.minimum(room, _CLEAR))])
        taken = np.vstack([taken, place + offsets[-1]])
    return offsets
