"""The digs as options of an estimate.

The places are ranked along the lines. Every stretch of lines that join up has a first place, at which a line starts
and none ends, and its dig is paid there. That is exact in a tree, and may count a dig twice around a loop.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from ...solve.estimate.linear_state import Options
from ...study.variants import Variants
from ...study.works import NOWHERE


def with_digs(options: Options, variants: Variants, projects: list[int]) -> Options:
    """With a last option for each place where a dig may start. The first options are the ``projects``."""
    rows, column = variants.measures.rows, {project: at for at, project in enumerate(projects)}
    rows = rows[(rows.dig_eur > 0) & (rows.from_place != NOWHERE)]
    rank = _ranks(rows, variants)
    starting: dict[tuple[int, int], list[Any]] = defaultdict(list)
    ending: dict[int, list[Any]] = defaultdict(list)
    dearest: dict[int, Any] = {}  # by place, the row whose dig its option is a share of
    for row in rows[rows.position.isin(projects)].sort_values("dig_eur", kind="stable").itertuples():
        first, last = sorted((row.from_place, row.to_place), key=rank.__getitem__)
        starting[first, last].append(row)
        ending[last] += [row] * (first != last)
        dearest[first] = row
    width, count = len(options.present), len(dearest)
    matrix, option = sparse.lil_matrix((len(starting), width + count)), dict(zip(dearest, range(count), strict=True))
    for at, ((first, _), own) in enumerate(starting.items()):
        matrix[at, width + option[first]] = -1
        for sign, row in (*((1, row) for row in own), *((-1, row) for row in ending[first])):
            matrix[at, column[row.position]] += sign * row.dig_eur / dearest[first].dig_eur
    capex = np.array([row.dig_eur for row in dearest.values()])
    shares = np.array([row.capital_share + row.upkeep_share for row in dearest.values()])
    return replace(
        options, effects=_widened(options.effects, count), present=np.r_[options.present, np.zeros(count)],
        lower=np.r_[options.lower, np.zeros(count)], upper=np.r_[options.upper, np.full(count, np.inf)],
        whole=np.r_[options.whole, np.zeros(count, dtype=bool)], capex=np.r_[options.capex, capex],
        cost=np.r_[options.cost, capex * shares * variants.measures.are_priced],
        rows=sparse.vstack([_widened(options.rows, count), matrix], format="csr"),
        most=np.r_[options.most, np.zeros(len(starting))],
    )


def _ranks(rows: pd.DataFrame, variants: Variants) -> dict[int, int]:
    """Breadth first from the busiest place, along the lines that are there. New ones would be short cuts."""
    graph, is_new = nx.Graph(), {project: variants.rewires(project) for project in set(rows.position)}
    for start, end, project in zip(rows.from_place, rows.to_place, rows.position, strict=True):
        graph.add_nodes_from((start, end))
        if not is_new[project]:
            graph.add_edge(start, end)
    roots = (max(sorted(places), key=graph.degree) for places in nx.connected_components(graph))
    return {place: rank for rank, place in enumerate(place for root in roots for place in nx.bfs_tree(graph, root))}


def _widened(matrix: sparse.csr_matrix, count: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], matrix.shape[1] + count))
