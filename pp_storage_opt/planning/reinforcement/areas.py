"""A large wiring in areas that hardly affect each other: each station with its grid, and each feeder of a slack."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ...study.measures import Measures
from ...study.wiring.circuit import Circuit
from ...study.wiring.tree import components
from .digs import Digs
from .grids import Flow
from .job import Job
from .proposal import Proposal


@dataclass(frozen=True, eq=False)
class Area:
    """Its ``roots`` belong to a slack or to an area above. It ``feeds`` the links of the areas below it."""

    whole: Job
    links: np.ndarray
    roots: np.ndarray
    feeds: np.ndarray

    @cached_property
    def nodes(self) -> np.ndarray:
        """Its nodes but for the roots."""
        intact = self.whole.circuits[0]
        return np.setdiff1d(np.r_[intact.start[self.links], intact.end[self.links]], self.roots)

    @cached_property
    def projects(self) -> np.ndarray:
        """Those that change its links."""
        wiring = self.whole.wiring
        return np.intersect1d(self.whole.projects, wiring.projects[np.isin(wiring.link_of, self.links)].indices)

    @property
    def has_areas_below(self) -> bool:
        """Whether it feeds any."""
        return len(self.feeds) > 0

    def within(self, proposal: Proposal) -> Proposal:
        """A proposal's projects in it."""
        own = proposal.built.intersection(self.projects.tolist())
        return Proposal({project: proposal.years[project] for project in sorted(own)})

    def cost_of(self, proposal: Proposal) -> float:
        """Of a proposal's projects in it."""
        return self.whole.offer.cost_of(own) if (own := self.within(proposal)).years else 0.0

    def into(self, proposal: Proposal, own: Proposal) -> Proposal:
        """A proposal with other projects in it, and with further storage."""
        others = sorted(proposal.built - self.within(proposal).built)
        sizes = proposal.sizes if own.sizes is None or proposal.sizes is None else proposal.sizes + own.sizes
        return Proposal({project: proposal.years[project] for project in others} | own.years, sizes)

    def breaks(self, flow: Flow) -> bool:
        """Whether a flow of the whole wiring breaks any of its limits."""
        nodes, links = len(flow.vm), len(flow.power)
        rows = np.r_[self.nodes, nodes + self.nodes, 2 * nodes + self.links, 2 * nodes + links + self.links]
        return bool(flow.are_broken[rows].any())

    def job(self, flows: list[Flow], whole: Job, is_free: bool = False) -> Job:
        """The area by itself, with the rest as in a flow of each circuit.

        If it ``is_free``, its proven cuts allow for any voltage at its roots.
        """
        acting = [
            at for at, circuit in enumerate(whole.circuits) if not at or np.isin(circuit.switched, self.links).any()
        ]
        if others := [at for at in range(len(flows)) if at not in acting]:  # of which the extremes stand for all
            extremes = np.array([(flows[at].vm[self.roots].min(), -flows[at].vm[self.roots].max()) for at in others])
            acting += [others[at] for at in dict.fromkeys(extremes.argmin(axis=0).tolist())]
        circuits = [self._circuit(whole.circuits[at], flows[at], is_free) for at in acting]
        units = whole.units[np.isin(whole.circuits[0].unit_node[whole.units], self.nodes)]
        return replace(
            whole, circuits=(*circuits,), projects=np.intersect1d(self.projects, whole.projects), units=units
        )

    def _circuit(self, whole: Circuit, flow: Flow, is_free: bool) -> Circuit:
        part, kept = whole.take(self.links)
        nodes, is_root = part.nodes, np.isin(kept, self.roots)
        nodes = replace(
            nodes,
            reference=is_root,
            is_fed=is_root & ~nodes.reference,
            is_free=is_root & ~nodes.reference & is_free,
            vm_set=np.where(is_root[:, None], flow.vm[kept], np.nan),
        )
        if self.has_areas_below:
            is_top = np.isin(np.arange(len(whole.nodes)), kept) | whole.nodes.reference
            heads = whole.topology(whole.ways.on[flow.ways[:, 0]]).tree.heads(is_top)
            into = sparse.csr_matrix((~is_top * 1.0, (heads, np.arange(len(heads)))), (len(heads), len(heads)))[kept]
            ranges = {
                name: getattr(nodes, name) + into @ getattr(whole.nodes, name) for name in ("less", "more", "cuttable")
            }
            nodes = replace(nodes, drawn=nodes.drawn + _drawn_by(whole, flow, self.feeds)[kept], **ranges)
        return replace(part, nodes=nodes)


def without_shared_digs(measures: Measures, areas: list[Area]) -> Measures:
    """Where the lines of several areas could join up, their digs are free, so that none is counted twice."""
    rows, area_of = measures.rows, np.full(len(measures), -1)
    for at, area in enumerate(areas):
        area_of[area.projects] = at
    digging = Digs.are_shared(rows).to_numpy()
    places, ends = np.unique(rows[["from_place", "to_place"]].to_numpy(dtype=int), return_inverse=True)
    start, end = ends.reshape(-1, 2).T
    region, area = components(len(places), start[digging], end[digging])[start], area_of[rows.position]
    pairs, counts = np.unique(np.array([region, area])[:, digging], axis=1, return_counts=True)
    # The area with the most lines in a region keeps its digs, which the others' lines could only join.
    owner = np.full(len(places), -1)
    owner[pairs[0, np.argsort(counts, kind="stable")]] = pairs[1, np.argsort(counts, kind="stable")]
    is_shared = digging & (owner[region] != area)
    touched = [
        set(own)
        for own in pd.Series(np.r_[start, end])
        .groupby(np.tile(np.where(is_shared, area, -1), 2))
        .unique()
        .drop(-1, errors="ignore")
    ]
    owned = set(np.r_[start, end][np.tile(digging & ~is_shared, 2)].tolist())
    if any(len(own & owned) > 1 for own in touched):  # unless they could join two of them
        is_shared = digging & np.isin(region, region[is_shared])
    return replace(measures, rows=rows.assign(dig_eur=rows.dig_eur * ~is_shared)) if is_shared.any() else measures


def _drawn_by(circuit: Circuit, flow: Flow, links: np.ndarray) -> np.ndarray:
    """Node × step: the power into some links."""
    ways, power, (starts, ends) = circuit.ways[flow.ways[links]], flow.power[links], circuit.incidence
    behind, at_end = (flow.vm[circuit.start[links]] / ways.ratio) ** 2, flow.vm[circuit.end[links]] ** 2
    into_end = ways.z * abs(power) ** 2 / behind + ways.y_end.conj() * at_end - power
    return np.asarray(starts[:, links] @ (power + ways.y_start.conj() * behind) + ends[:, links] @ into_end)


def areas_of(job: Job) -> list[Area]:
    """Those that feed others come first. Links with a project in common are in one area."""
    circuit, wiring = job.circuits[0], job.wiring
    start, end, count = circuit.start, circuit.end, len(circuit.links)
    tree, level = (
        circuit.tree(circuit.ways.on[circuit.ways.firsts]),
        components(len(circuit.nodes), start[~circuit.transforms], end[~circuit.transforms]),
    )
    feeding = level[tree.parent[tree.child[circuit.transforms & (tree.sign != 0) & tree.on]]]
    is_upper = (np.isin(level, feeding) & tree.supplied) | circuit.nodes.reference
    in_upper = is_upper[start] & is_upper[end]
    # A link joins the nodes of its own level, and an upper one none at a slack.
    joins = [
        (np.arange(count), count + nodes, (in_upper | ~is_upper[nodes]) & ~circuit.nodes.reference[nodes])
        for nodes in (start, end)
    ]
    has = wiring.projects[:, job.projects].tocoo()
    joins.append((wiring.link_of[has.row], count + len(is_upper) + has.col, np.ones(has.nnz, dtype=bool)))
    ends = [np.concatenate([own[side][own[2]] for own in joins]) for side in (0, 1)]
    size = count + len(is_upper) + len(job.projects)
    label = csgraph.connected_components(sparse.csr_matrix((np.ones(len(ends[0])), ends), (size, size)), False)[1]
    of_link, of_node, areas = (
        label[:count],
        np.where(circuit.nodes.reference, -1, label[count : count + len(is_upper)]),
        [],
    )
    # An upper node without an upper link, such as the busbar of a lone station, belongs to the link that feeds it.
    of_node = np.where(np.isin(of_node, of_link) | (tree.feeding < 0), of_node, of_link[tree.feeding])
    for each in np.unique(of_link):
        links, is_own = np.flatnonzero(of_link == each), of_node == each
        touched = np.union1d(start[links], end[links])
        feeds = np.flatnonzero((is_own[start] | is_own[end]) & (of_link != each))
        if len(roots := touched[~is_own[touched]]):
            areas.append(Area(job, links, roots, feeds))
    return sorted(areas, key=lambda area: not len(area.feeds))
