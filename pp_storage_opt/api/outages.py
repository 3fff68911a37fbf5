"""``create_outages``: which lines and transformers may fail, and which tie switch re-supplies their loads best?"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations, product
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ..errors import InputError, StudyWarning
from ..options import Options
from ..planning.outages.contingency import Contingency, Stage
from ..results.earlier import read_as_it_was
from ..study.arrays import names
from ..study.devices import demands
from ..study.growth import without_years
from ..study.inputs import Inputs
from ..study.measures import NOTHING, Measures
from ..study.outages import LOADS, Outage, OutageGrids
from ..study.study import build_study
from ..study.variants import Variants
from ..tables.dc_names import is_dc_grid
from ..tables.outages import add_outages, check_duration
from ..tables.scenarios import without_scenarios

_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", "mv_bus", "lv_bus")}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class _Tie(NamedTuple):
    """Open switches, the element that they are on, and the buses that closing them joins."""

    switches: tuple[int, ...]
    on: tuple[str, int]
    buses: set[int]


def create_outages(net: pandapowerNet, duration_h: float) -> np.ndarray:
    """Add an outage for each line and transformer whose loads stay supplied or can be re-supplied by a tie switch.

    Each part that is cut off gets one tie. Of several it takes the one that breaks the limits least at the step of
    highest load, and then the one with the highest voltage. A ``StudyWarning`` names the elements that get no outage.

    Args:
        net: the pandapower net, with its profiles.
        duration_h: how long each outage lasts.

    Returns:
        The new rows of ``net.outage``.

    Raises:
        InputError: the duration or a table is wrong, or the net is a DC grid.
    """
    check_duration(duration_h)
    if isinstance(net, pandapowerNet) and is_dc_grid(net):
        raise InputError("outages are not planned in a DC grid, as runpp cannot check them", "outage")
    as_given = without_years(without_scenarios(net)) if isinstance(net, pandapowerNet) else net
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # place gives them
        inputs = read_as_it_was(as_given, Options())[0]
    grid, rows, hopeless = _at_highest_load(inputs), list[dict[str, Any]](), dict[str, list[int]]()
    choices = {
        (element, row): [Outage(-1, element, row, duration_h, closing, ()) for closing in ties]
        for element, row, ties in _resupplies(inputs)
    }
    compared, only = [each for outages in choices.values() if len(outages) > 1 for each in outages], np.zeros(1, int)
    stage = Stage(OutageGrids(grid, compared), NOTHING, only, only)
    for (element, row), outages in choices.items():
        if not outages:
            hopeless.setdefault(element, []).append(row)
            continue
        best = min(outages, key=lambda outage: _severity(stage, outage)) if len(outages) > 1 else outages[0]
        failing = {"element": element, "element_index": row, "duration_h": duration_h}
        rows.append(failing | {"close_switches": best.closing})
    if hopeless:
        lost = "; ".join(names(element, indices, most=len(indices)) for element, indices in hopeless.items())
        warnings.warn(f"No tie re-supplies the loads behind these, so they get no outage: {lost}.", StudyWarning, 2)
    return add_outages(net, rows)


def _at_highest_load(inputs: Inputs) -> Variants:
    peak = np.array([demands(inputs)["load"].real.sum(axis=0).argmax()])
    inputs = replace(inputs, time=inputs.time.take(peak), quiet=True)
    inputs.net.pop("storage_candidate", None)
    return Variants(inputs, build_study(inputs, Options()), Measures.none())


def _severity(stage: Stage, outage: Outage) -> tuple[float, float]:
    """How far the limits are broken during an outage, and then how low the voltage falls. Less is better."""
    idle = Contingency(stage, outage).idle
    return float(idle.state.excess.sum() if idle.solved.all() else np.inf), -idle.state.vm[idle.state.vm > 0].min()


def _resupplies(inputs: Inputs) -> Iterator[tuple[str, int, list[tuple[int, ...]]]]:
    """For each element in service, the sets of switches of which any one leaves all loads supplied."""
    net = inputs.net
    graph, ties = create_nxgraph(net, include_dclines=False), list(_ties(net))
    slacks = [*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.in_service & net.gen.slack]]
    graph.add_edges_from(("slack", bus) for bus in slacks if bus in graph)
    loaded = {bus for element in LOADS for bus in net[element].bus[inputs.active(element)]}
    loaded &= nx.node_connected_component(graph, "slack")
    for element in _ENDS:
        for row in net[element].index[net[element].in_service.astype(bool)].tolist():
            edges = [edge for edge in graph.edges(keys=True) if edge[2] == (element, row)]
            rest = nx.restricted_view(graph, [], edges)
            supplied = nx.node_connected_component(rest, "slack")
            if not (lost := loaded - supplied):
                yield element, row, [()]
                continue
            islands = []
            while lost:
                islands.append(nx.node_connected_component(rest, min(lost)))
                lost -= islands[-1]
            feeding = [tie for tie in ties if tie.on != (element, row) and tie.buses & supplied]
            choices = product(*([tie.switches for tie in feeding if tie.buses & island] for island in islands))
            closings = {frozenset(chain(*choice)) for choice in choices}
            least = [closing for closing in closings if not any(other < closing for other in closings)]
            yield element, row, sorted(tuple(sorted(closing)) for closing in least)


def _ties(net: pandapowerNet) -> Iterator[_Tie]:
    """A line or transformer joins those of its buses at which all its switches are closed."""
    is_open = net.switch[~net.switch.closed.astype(bool)]
    for switch in is_open[is_open.et == "b"].itertuples():
        yield _Tie((switch.Index,), ("switch", switch.Index), {switch.bus, switch.element})
    for (kind, row), switches in is_open[is_open.et.isin(_SWITCHED)].groupby(["et", "element"]):
        table = net[element := _SWITCHED[kind]]
        ends = table.loc[row, list(_ENDS[element])].tolist() if table.in_service[row] else []
        for joined in chain(combinations(ends, 2), combinations(ends, 3)):
            if closing := switches.index[switches.bus.isin(joined)].tolist():
                yield _Tie(tuple(closing), (element, row), set(joined))
