"""The grid with its sites, works and broken limits."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ..results.plan import PlanData
from ..results.record import Record
from ..results.works.table import CHANGED, LAID, OPENED, REINFORCED, TRANSFORMER, work_of_candidates
from .breaches import buses_at_limit
from .canvas import AFTER, BEFORE, BROKEN, SITE, TIGHT, axes, legend
from .labels import bus_label, cases

_MOST_LABELS = 8
_MOST_NUMBERED = 30  # works
_ALONG: dict[str, dict[str, Any]] = {
    REINFORCED: {"linewidth": 3.5, "alpha": 0.8}, LAID: {"linewidth": 2, "linestyle": (0, (2, 1))},
}
_AT = {TRANSFORMER: ("h", "transformer work"), OPENED: ("X", "opened"), CHANGED: ("P", "other work")}


def plot_grid(plan: PlanData, ax: Any = None, before: bool = False) -> Any:
    """The sites and works, what breaks a limit at any step, and the buses whose voltage reaches one."""
    record, flow = plan.record, plan.base_validation if before else plan.validation
    ax = axes(ax, f"Grid {cases(plan)[not before]}")
    ax.set_axis_off()
    points, branches = _positions(record), record.branches
    branches = branches[branches["before" if before else "after"]]

    def mark(buses: Any, marker: str, **style: Any) -> None:
        if len(buses := points.index.intersection(buses)):
            ax.plot(*points.loc[buses].to_numpy().T, marker, **style)

    _draw(ax, points, branches, color=BEFORE, linewidth=1)
    buses = _buses_of(record, branches)
    mark(buses, "o", color=BEFORE, markersize=3 if len(points) < 300 else 1)
    mark(record.buses.index[record.buses.ext_grid], "s", color="black", zorder=4, label="external grid")
    if flow is not None:
        broken = pd.MultiIndex.from_frame(flow.violations[["element", "element_index"]].drop_duplicates())
        overloaded = branches[pd.MultiIndex.from_frame(branches[["element", "element_index"]]).isin(broken)]
        if len(overloaded):
            _draw(ax, points, overloaded, color=BROKEN, linewidth=3, marker=".", label="overloaded")
        mark([index for element, index in broken if element in ("bus", "bus_dc")], "D", color=BROKEN, markersize=6,
             markerfacecolor="gold", label="voltage beyond limit")
        mark(buses_at_limit(record, flow), "^", color=TIGHT, zorder=4, label="voltage at limit")
    if not before and len(plan.works):
        _draw_works(ax, points, plan)
    named = buses if len(buses) <= _MOST_LABELS else buses[:0]
    if not before and len(plan.sites):
        sizes = plan.sites.groupby("bus").e_mwh.sum()
        ax.scatter(*points.loc[sizes.index].to_numpy().T, s=40 + 160 * sizes / max(sizes.max(), 1e-12), color=SITE,
                   alpha=0.8, zorder=3, label="new storage")
        named = named.union(sizes.nlargest(_MOST_LABELS).index)
    for bus in named:
        ax.annotate(bus_label(record, bus), tuple(points.loc[bus]), xytext=(0, 10), textcoords="offset points",
                    ha="center", fontsize=9, bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1})
    ax.margins(0.14, 0.1)
    return legend(ax, below=0)


def _draw(ax: Any, points: pd.DataFrame, rows: pd.DataFrame, **style: Any) -> None:
    ends = points.loc[rows.from_bus].to_numpy(), points.loc[rows.to_bus].to_numpy()
    ax.plot(*np.stack([*ends, ends[0] * np.nan], axis=1).reshape(-1, 2).T, **style)


def _draw_works(ax: Any, points: pd.DataFrame, plan: PlanData) -> None:
    """Each built element by its kind, and the number of each of the dearest works at its main element."""
    rows = plan.record.measures.assign(work=work_of_candidates(plan.works), capex_eur=plan.measures.capex_eur)
    rows = rows[rows.from_bus.isin(points.index) & rows.to_bus.isin(points.index)]
    middles = (points.loc[rows.from_bus].to_numpy() + points.loc[rows.to_bus].to_numpy()) / 2
    rows = rows.assign(x=middles[:, 0], y=middles[:, 1])
    size = 9 if len(plan.works) <= _MOST_NUMBERED else 6
    for mark, own in rows.groupby("mark", sort=False):
        if mark in _ALONG:
            _draw(ax, points, own, color=AFTER, zorder=2, label=mark, **_ALONG[mark])
        else:
            marker, label = _AT[mark]
            ax.plot(own.x, own.y, marker, color=AFTER, markersize=size, markeredgecolor="white", zorder=5, label=label)
    main = rows.sort_values("capex_eur", ascending=False, kind="stable").drop_duplicates("work")
    for row in main[main.work.isin(plan.works.capex_eur.nlargest(_MOST_NUMBERED).index)].itertuples():
        ax.annotate(
            str(row.work), (row.x, row.y), xytext=(0, -14), textcoords="offset points", ha="center", va="center",
            fontsize=8, color=AFTER, zorder=6, arrowprops={"arrowstyle": "-", "color": AFTER, "shrinkB": 0},
            bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": AFTER},
        )


def shown_buses(record: Record) -> pd.Index:
    """The buses of the grid before the plan or after it, without those of candidates that are not built."""
    return _buses_of(record, record.branches)


def _buses_of(record: Record, branches: pd.DataFrame) -> pd.Index:
    buses = record.buses.index
    is_shown = buses.isin(branches.from_bus) | buses.isin(branches.to_bus) | record.buses.ext_grid
    return buses[is_shown] if is_shown.any() else buses


def is_flat(record: Record) -> bool:
    """Whether all buses are drawn in one row, as those of a single feeder are."""
    return bool(_positions(record).y.nunique() == 1)


def _positions(record: Record) -> pd.DataFrame:
    """The geodata if every bus that is there before the plan has some; else a tree from the external grid."""
    points, branches = record.buses.loc[shown_buses(record), ["x", "y"]], record.branches
    earlier = _buses_of(record, branches[branches.before]).intersection(points.index)
    if points.loc[earlier].isna().any(axis=None) or len(points.loc[earlier].drop_duplicates()) <= 1:
        points = _tree(record, earlier).reindex(points.index)
    # A new bus stands with its transformer, or else at the other end of its line.
    new = branches[~branches.before].sort_values("element", ascending=False, kind="stable")
    for ends in [*zip(new.from_bus, new.to_bus, strict=True)] * 2:
        for bus, other in (ends, ends[::-1]):
            if np.isnan(points.at[bus, "x"]):
                points.loc[bus] = points.loc[other]
    return points.fillna(points.mean())


def _tree(record: Record, buses: pd.Index) -> pd.DataFrame:
    """Along the feeders as they are switched."""
    closed = record.branches[record.branches.before & ~record.branches.open]
    graph = nx.Graph(zip(closed.from_bus, closed.to_bus, strict=True))
    graph.add_nodes_from(buses)
    placed: dict[int, tuple[float, float]] = {}
    leaves = 0
    for root in (*record.buses.index[record.buses.ext_grid], *buses):
        if root in placed:
            continue
        tree = nx.bfs_tree(graph, root)
        depth = nx.shortest_path_length(tree, root)
        for bus in nx.dfs_postorder_nodes(tree, root):
            below = [placed[child][1] for child in tree[bus]]
            leaves += not below
            placed[bus] = depth[bus], sum(below) / len(below) if below else leaves
    return pd.DataFrame.from_dict(placed, orient="index", columns=["x", "y"]).astype(float)
