"""The grid with its sites, works and broken limits."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ..results.plan import PlanData
from ..results.record import Record
from .breaches import buses_at_limit
from .canvas import BEFORE, BROKEN, SITE, TIGHT, axes, legend
from .labels import bus_label, cases
from .scenario_views import of_one_future
from .work_marks import draw_lines, draw_works

_MOST_LABELS = 8


@of_one_future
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

    draw_lines(ax, points, branches, color=BEFORE, linewidth=1)
    mark(_buses_of(record, branches), "o", color=BEFORE, markersize=3 if len(points) < 300 else 1)
    mark(record.buses.index[record.buses.ext_grid], "s", color="black", zorder=4, label="external grid")
    if flow is not None:
        broken = pd.MultiIndex.from_frame(flow.violations[["element", "element_index"]].drop_duplicates())
        overloaded = branches[pd.MultiIndex.from_frame(branches[["element", "element_index"]]).isin(broken)]
        if len(overloaded):
            draw_lines(ax, points, overloaded, color=BROKEN, linewidth=3, marker=".", label="overloaded")
        mark([index for element, index in broken if element in ("bus", "bus_dc")], "D", color=BROKEN, markersize=6,
             markerfacecolor="gold", label="voltage beyond limit")
        mark(buses_at_limit(record, flow), "^", color=TIGHT, zorder=4, label="voltage at limit")
    if not before and len(plan.works):
        draw_lines(ax, points, record.branches[~record.branches.after], color=BEFORE, linewidth=1, linestyle=":")
        draw_works(ax, points, plan)
    earlier = _buses_of(record, record.branches[record.branches.before])
    named = earlier if len(earlier) <= _MOST_LABELS else earlier[:0]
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
        points = tree_layout(branches, earlier, record.buses.index[record.buses.ext_grid]).reindex(points.index)
    # A new bus stands with its transformer, or else at the other end of its line.
    new = branches[~branches.before].sort_values("element", ascending=False, kind="stable")
    for ends in [*zip(new.from_bus, new.to_bus, strict=True)] * 2:
        for bus, other in (ends, ends[::-1]):
            if np.isnan(points.at[bus, "x"]):
                points.loc[bus] = points.loc[other]
    return points.fillna(points.mean())


def tree_layout(branches: pd.DataFrame, buses: pd.Index, roots: pd.Index) -> pd.DataFrame:
    """Positions along the feeders as they are switched, with the distance from one of the ``roots`` as x."""
    closed = branches[branches.before & ~branches.open]
    graph = nx.Graph(zip(closed.from_bus, closed.to_bus, strict=True))
    graph.add_nodes_from(buses)
    placed: dict[int, tuple[float, float]] = {}
    leaves = 0
    for root in (*roots, *buses):
        if root in placed:
            continue
        tree = nx.bfs_tree(graph, root)
        depth = nx.shortest_path_length(tree, root)
        for bus in nx.dfs_postorder_nodes(tree, root):
            below = [placed[child][1] for child in tree[bus]]
            leaves += not below
            placed[bus] = depth[bus], sum(below) / len(below) if below else leaves
    return pd.DataFrame.from_dict(placed, orient="index", columns=["x", "y"]).astype(float)
