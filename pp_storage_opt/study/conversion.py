"""pandapower's own conversion of a net to nodes and branches. No branch is derived anywhere else."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import makeYbus

from ..errors import InputError
from .copies import copies_at_once, side_by_side

# pandapower's results name one loading for the three windings of a trafo3w; its conversion lists them in turn.
_WINDINGS = {"trafo3w": 3}


@dataclass(frozen=True)
class Conversion:
    """The supplied nodes and the closed branches of one switching state. Admittances are in MVA at 1 pu."""

    node_of_bus: np.ndarray  # by position in net.bus; -1 if not supplied
    node_of_xward: np.ndarray  # its inner voltage source
    reference: np.ndarray
    va_rad: np.ndarray
    vn_kv: np.ndarray
    shunt: np.ndarray
    current_share: np.ndarray  # of voltage-dependent demand: P in the real part, Q in the imaginary
    impedance_share: np.ndarray
    start: np.ndarray
    end: np.ndarray
    z: np.ndarray  # on a base of 1 MVA, seen from the start
    z_end: np.ndarray  # seen from the end; differs only for an asymmetric impedance
    y_start: np.ndarray
    y_end: np.ndarray
    ratio: np.ndarray
    shift_rad: np.ndarray
    element: np.ndarray
    position: np.ndarray  # in the element's table
    winding: np.ndarray


class Branches(NamedTuple):
    """The closed branches of the last power flow, of a net that has some copies side by side."""

    copy: np.ndarray
    element: np.ndarray
    position: np.ndarray  # in the table of its copy
    winding: np.ndarray
    start: np.ndarray
    end: np.ndarray


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the numerical warnings of a power flow that diverges."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def convert(net: pandapowerNet) -> Conversion:
    """Convert a net as ``runpp`` does. It need not have a power-flow solution."""
    # runpp leaves the ends of dclines in the table of gens that it was given, which other nets may share.
    return _convert_copies(pandapowerNet({**net, "gen": net.gen.copy()}), 1)[0]


def convert_all(nets: Sequence[pandapowerNet]) -> list[Conversion]:
    """Convert nets that differ only in some cells, many in one call."""
    most = 1 if any(map(_has_loose_lines, nets)) else copies_at_once(nets[0], alike=False)
    return [each for first in range(0, len(nets), most) for each in _convert_together(nets[first : first + most])]


def _has_loose_lines(net: pandapowerNet) -> bool:
    """Whether a line ends at a bus that is out of service. pandapower mixes up the rated voltages of such ends."""
    if not len(off := net.bus.index[~net.bus.in_service.to_numpy(bool)]):
        return False
    return bool((net.line.in_service & (net.line.from_bus.isin(off) != net.line.to_bus.isin(off))).any())


def _convert_together(nets: Sequence[pandapowerNet]) -> list[Conversion]:
    """If anything is wrong, each is converted alone, so that the error names its row."""
    if len(nets) > 1:
        with suppress(InputError):
            conversions = _convert_copies(side_by_side(nets, [1] * len(nets)), len(nets))
            if all(conversion.reference.any() for conversion in conversions):
                return conversions
    return [convert(net) for net in nets]


def _convert_copies(net: pandapowerNet, copies: int) -> list[Conversion]:
    try:
        # runpp converts before it iterates, which gives the conversion without any private call.
        with quiet(), suppress(pp.LoadflowNotConverged):
            pp.runpp(net, init="flat", max_iteration=0, numba=False, lightsim2grid=False)
    except (UserWarning, ValueError, KeyError, IndexError, FloatingPointError, NotImplementedError) as error:
        raise InputError(f"pandapower cannot build this net: {error}") from error
    internal, base, branches = _matrices(net), net._ppc["baseMVA"], closed_branches(net, copies)
    bus, branch = internal["bus"].real, internal["branch"].real

    def pair(table: np.ndarray, real: int, imaginary: int) -> np.ndarray:
        return table[:, real] + 1j * table[:, imaginary]

    z, y = pair(branch, idx_brch.BR_R, idx_brch.BR_X), pair(branch, idx_brch.BR_G, idx_brch.BR_B)
    if (broken := ~np.isfinite(z + y + branch[:, idx_brch.TAP] + branch[:, idx_brch.SHIFT])).any():
        element, position = str(branches.element[broken][0]), branches.position[broken][0]
        cause = "its impedance or ratio is no number; check its columns"
        raise InputError(cause, element, net[element].index[position])
    by_node = {
        "reference": bus[:, idx_bus.BUS_TYPE] == idx_bus.REF,
        "va_rad": np.radians(bus[:, idx_bus.VA]),
        "vn_kv": bus[:, idx_bus.BASE_KV],
        "shunt": pair(bus, idx_bus.GS, idx_bus.BS),
        "current_share": pair(bus, idx_bus.CID_P, idx_bus.CID_Q),
        "impedance_share": pair(bus, idx_bus.CZD_P, idx_bus.CZD_Q),
    }
    by_branch = {
        "z": z / base,
        "z_end": (z + pair(branch, idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM)) / base,
        "y_start": y * base / 2,
        "y_end": (y + pair(branch, idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM)) * base / 2,
        "ratio": np.where(branch[:, idx_brch.TAP] == 0, 1, branch[:, idx_brch.TAP]),
        "shift_rad": np.radians(branch[:, idx_brch.SHIFT]),
        "element": branches.element, "position": branches.position, "winding": branches.winding,
    }
    xwards = net._pd2ppc_lookups["aux"].get("xward", np.zeros(0, dtype=int))
    of_bus, of_xward = (nodes_of(net, buses).reshape(copies, -1) for buses in (net.bus.index.to_numpy(), xwards))
    conversions = []
    for copy in range(copies):
        own = np.flatnonzero(branches.copy == copy)
        named = {"node_of_bus": of_bus[copy], "node_of_xward": of_xward[copy]}
        named |= {"start": branches.start[own], "end": branches.end[own]}
        nodes = np.setdiff1d(np.concatenate(list(named.values())), -1)  # those that pandapower adds end a branch
        conversions.append(Conversion(
            **{name: np.where(at < 0, -1, np.searchsorted(nodes, at)) for name, at in named.items()},
            **{name: values[nodes] for name, values in by_node.items()},
            **{name: values[own] for name, values in by_branch.items()},
        ))
    return conversions


def closed_branches(net: pandapowerNet, copies: int) -> Branches:
    """Whose each branch of the last power flow is."""
    closed, spans = net._ppc["internal"]["branch_is"], net._pd2ppc_lookups["branch"]
    kind, copy, position, winding = np.zeros((4, len(closed)), dtype=int)
    for at, (element, (first, last)) in enumerate(spans.items()):
        own, count = slice(first, last), (last - first) // _WINDINGS.get(element, 1)
        kind[own], (winding[own], row) = at, np.divmod(np.arange(last - first), max(count, 1))
        # Only the closed bus switches with an impedance are branches, and each copy may have others.
        in_table = np.flatnonzero(net._impedance_bb_switches) if element == "switch" else np.arange(count)
        of_row = in_table // max(len(net[element]) // copies, 1)
        copy[own], position[own] = of_row[row], row - np.searchsorted(of_row, of_row[row])
    start, end = net._ppc["branch"].real[closed][:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int).T
    element = np.array(list(spans), dtype=str)[kind[closed]]
    return Branches(copy[closed], element, position[closed], winding[closed], start, end)


def _matrices(net: pandapowerNet) -> dict[str, Any]:
    """The supplied buses, closed branches, admittances and voltages of the last AC power flow."""
    ppc, internal = net._ppc, net._ppc["internal"]
    if "J" not in internal:  # only Newton's method keeps them, and a net of slack buses needs none
        bus = ppc["bus"][ppc["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE]
        branch = ppc["branch"][internal["branch_is"]]
        internal.update(zip(("Ybus", "Yf", "Yt"), makeYbus(ppc["baseMVA"], bus, branch), strict=True))
        internal.update(bus=bus, branch=branch, V=bus[:, idx_bus.VM] * np.exp(1j * np.radians(bus[:, idx_bus.VA])))
    return internal


def nodes_of(net: pandapowerNet, buses: np.ndarray) -> np.ndarray:
    """The nodes of buses in the last power flow; -1 where not supplied."""
    nodes = net._pd2ppc_lookups["bus"][buses]
    return np.where(nodes < len(net._ppc["internal"]["bus"]), nodes, -1)


def node_voltages(net: pandapowerNet) -> np.ndarray:
    """The complex voltages of the last power flow."""
    return _matrices(net)["V"]


def branch_shifts(net: pandapowerNet) -> np.ndarray:
    """The phase shift of each closed branch in the last power flow, in radians."""
    return np.radians(_matrices(net)["branch"][:, idx_brch.SHIFT].real)


def flows_at(net: pandapowerNet, voltages: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Power into each node's branches and shunts, and the current at both ends of each branch, in MVA at 1 pu.

    ``voltages`` is node × step, and the admittances are those of the last power flow.
    """
    internal, base = net._ppc["internal"], net._ppc["baseMVA"]
    injection = voltages * np.conj(internal["Ybus"] @ voltages) * base
    return injection, abs(internal["Yf"] @ voltages) * base, abs(internal["Yt"] @ voltages) * base


def converged(net: pandapowerNet) -> bool:
    """Whether the last power flow converged."""
    return bool(net._ppc["success"]) and bool(np.isfinite(node_voltages(net)).all())


def node_demand(net: pandapowerNet) -> np.ndarray:
    """The complex power in MVA that all elements without voltage control drew in the last power flow."""
    bus, vm = net._ppc["internal"]["bus"].real, abs(node_voltages(net))
    change = (vm - 1, vm**2 - 1) if net._options["voltage_depend_loads"] else (0.0, 0.0)
    p = bus[:, idx_bus.PD] * (1 + bus[:, idx_bus.CID_P] * change[0] + bus[:, idx_bus.CZD_P] * change[1])
    q = bus[:, idx_bus.QD] * (1 + bus[:, idx_bus.CID_Q] * change[0] + bus[:, idx_bus.CZD_Q] * change[1])
    return p + 1j * q


def dc_flows(net: pandapowerNet) -> tuple[np.ndarray, np.ndarray]:
    """After a DC power flow: the MW that voltage-holding elements supply at each node, and the MW on each branch."""
    internal = net._ppc["internal"]
    bus, branch = internal["bus"].real, net._ppc["branch"].real[internal["branch_is"]]
    supply, flow = bus[:, idx_bus.PD] + bus[:, idx_bus.GS], branch[:, idx_brch.PF]
    np.add.at(supply, branch[:, idx_brch.F_BUS].astype(int), flow)
    np.add.at(supply, branch[:, idx_brch.T_BUS].astype(int), -flow)
    return supply, abs(flow)
