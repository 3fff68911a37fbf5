"""The grid with its sites, measures and broken limits."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ..results.plan import PlanData
from ..results.record import Record
from .breaches import buses_at_limit
from .canvas import AFTER, BEFORE, BROKEN, SITE, TIGHT, axes, legend
from .labels import bus_label, cases

_MOST_LABELS = 8


def plot_grid(plan: PlanData, ax: Any = None, before: bool = False) -> Any:
    """The sites and measures, what breaks a limit at any step, and the buses whose voltage reaches one."""
    record, flow = plan.record, plan.base_validation if before else plan.validation
    ax = axes(ax, f"Grid {cases(plan)[not before]}")
    ax.set_axis_off()
    points, branches = _positions(record), record.branches

    def draw(rows: pd.DataFrame, **style: Any) -> None:
        ends = points.loc[rows.from_bus].to_numpy(), points.loc[rows.to_bus].to_numpy()
        ax.plot(*np.stack([*ends, ends[0] * np.nan], axis=1).reshape(-1, 2).T, **style)

    def mark(buses: Any, marker: str, **style: Any) -> None:
        if len(buses):
            ax.plot(*points.loc[buses].to_numpy().T, marker, **style)

    draw(branches, color=BEFORE, linewidth=1)
    mark(points.index, "o", color=BEFORE, markersize=3 if len(points) < 300 else 1)
    mark(points.index[record.buses.ext_grid], "s", color="black", zorder=4, label="external grid")
    if flow is not None:
        broken = pd.MultiIndex.from_frame(flow.violations[["element", "element_index"]].drop_duplicates())
        overloaded = branches[pd.MultiIndex.from_frame(branches[["element", "element_index"]]).isin(broken)]
        if len(overloaded):
            draw(overloaded, color=BROKEN, linewidth=3, marker=".", label="overloaded")
        mark([index for element, index in broken if element in ("bus", "bus_dc")], "D", color=BROKEN, markersize=6,
             markerfacecolor="gold", label="voltage beyond limit")
        mark(buses_at_limit(record, flow), "^", color=TIGHT, zorder=4, label="voltage at limit")
    if not before and len(changed := record.measures):
        along = changed[changed.from_bus != changed.to_bus]
        if len(along):
            draw(along, color=AFTER, linewidth=3.5, alpha=0.8, zorder=2)
        middles = (points.loc[changed.from_bus].to_numpy() + points.loc[changed.to_bus].to_numpy()) / 2
        ax.plot(*middles.T, "P", color=AFTER, markersize=9, markeredgecolor="white", zorder=5, label="grid measure")
    named = points.index if len(points) <= _MOST_LABELS else points.index[:0]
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


def is_flat(record: Record) -> bool:
    """Whether all buses are drawn in one row, as those of a single feeder are."""
    return bool(_positions(record).y.nunique() == 1)


def _positions(record: Record) -> pd.DataFrame:
    """The geodata if every bus has some; else a tree from the external grid."""
    points = record.buses[["x", "y"]]
    if points.notna().all(axis=None) and len(points.drop_duplicates()) > 1:
        return points
    graph = nx.Graph(zip(record.branches.from_bus, record.branches.to_bus, strict=True))
    graph.add_nodes_from(points.index)
    placed: dict[int, tuple[float, float]] = {}
    leaves = 0
    for root in (*points.index[record.buses.ext_grid], *points.index):
        if root in placed:
            continue
        tree = nx.bfs_tree(graph, root)
        depth = nx.shortest_path_length(tree, root)
        for bus in nx.dfs_postorder_nodes(tree, root):
            below = [placed[child][1] for child in tree[bus]]
            leaves += not below
            placed[bus] = depth[bus], sum(below) / len(below) if below else leaves
    return pd.DataFrame.from_dict(placed, orient="index", columns=["x", "y"]).loc[points.index]
