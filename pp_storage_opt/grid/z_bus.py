"""Solves the power flow equations of many steps at once. Arrays are node × step, in per unit.

The implicit Z-bus method, ``V = V₀ + Z conj(S / V)``, needs one factorisation for all steps of a switching state.
Newton's method solves the steps that it leaves: those near collapse, and most of a grid with many generators.
"""

from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..study.arrays import at_steps
from ..study.network import Network
from .admittances import admittances, at_voltage
from .dc_flow import dc_angles
from .newton import Newton

_SETTLED = 1e-11  # the last change of any voltage
_MOST_ITERATIONS = 60  # of the Z-bus method
_PLAUSIBLE_PU = 0.5  # further from 1 pu there are several solutions, of which Newton's method finds that of runpp
_ENTRIES_AT_ONCE = 40_000  # nodes × steps; so many stay in the processor's cache

Factorisations = dict[tuple[int, bytes], "_Grid"]


def solve_voltages(
    network: Network, drawn: np.ndarray, fed: np.ndarray, vm_set: np.ndarray, linear: bool, kept: Factorisations | None
) -> np.ndarray:
    """The complex voltages, for the arguments of ``batched_flow``."""
    steps = max(table.shape[1] for table in (drawn, fed, vm_set, network.state))
    state, kept = np.broadcast_to(network.state[0], steps), {} if kept is None else kept
    matrix = cache(partial(admittances, network))
    voltages = np.zeros((len(network.node_state), steps), dtype=complex)
    for chosen in _alike(state, np.isfinite(vm_set)):
        nodes = np.flatnonzero(network.node_state == state[chosen[0]])
        held = np.isfinite(at_steps(vm_set, chosen)).any(axis=1)
        if (grid := kept.get(key := (state[chosen[0]], held.tobytes()))) is None:
            grid = kept[key] = _Grid(network, matrix(), nodes, held)
        for part in np.array_split(chosen, min(len(chosen), -(-len(chosen) * len(nodes) // _ENTRIES_AT_ONCE))):
            own = np.broadcast_arrays(*(at_steps(table, part) for table in (drawn, fed, vm_set)), part)
            with np.errstate(all="ignore"):  # of a step that diverges
                voltages[np.ix_(grid.nodes, part)] = grid.solve(own[0], own[1], own[2], linear)
    return voltages


def _alike(state: np.ndarray, held: np.ndarray) -> list[np.ndarray]:
    """The steps of each switching state, split where a unit that holds a voltage is off at some."""
    varying = np.broadcast_to(held, (len(held), len(state)))[held.any(axis=1) & ~held.all(axis=1)]
    kind = np.unique(np.vstack([state, varying]), axis=1, return_inverse=True)[1].ravel() if len(varying) else state
    return [np.flatnonzero(kind == each) for each in np.unique(kind)]


class _Grid:
    """One switching state, with its ``nodes`` in the order of its results: the slacks, and then the others."""

    def __init__(self, network: Network, matrix: sparse.csr_matrix, nodes: np.ndarray, held: np.ndarray) -> None:
        self.network, self.matrix = network, matrix
        self.slacks, self.others = nodes[network.reference[nodes]], nodes[~network.reference[nodes]]
        self.nodes, self.held = np.r_[self.slacks, self.others], np.flatnonzero(held[self.others])
        try:
            self.z_bus: _ZBus | None = _ZBus(self)
        except (RuntimeError, np.linalg.LinAlgError):  # singular
            self.z_bus = None

    def solve(self, drawn: np.ndarray, fed: np.ndarray, vm_set: np.ndarray, linear: bool) -> np.ndarray:
        """The voltages of ``nodes``."""
        # Without its generators' reactive power, a grid's voltages at no load can be far from any that it has.
        if self.z_bus is None or (linear and len(self.held)):
            return self._by_newton(drawn, fed, vm_set, linear)
        voltages = self.z_bus.solve(drawn, fed, vm_set, linear)
        if not linear and (left := ~(abs(abs(voltages) - 1) < _PLAUSIBLE_PU).all(axis=0)).any():
            voltages[:, left] = self._by_newton(drawn[:, left], fed[:, left], vm_set[:, left], linear)
        return voltages

    @cached_property
    def _admittances(self) -> sparse.csr_matrix:
        return self.matrix[self.nodes][:, self.nodes]

    def _by_newton(self, drawn: np.ndarray, fed: np.ndarray, vm_set: np.ndarray, linear: bool) -> np.ndarray:
        """As ``runpp``, it starts from the mean set point and the angles of the DC power flow."""
        net, nodes, wanted = self.network, self.nodes, vm_set[self.nodes]

        def injection(vm: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own = drawn[np.ix_(nodes, steps)]
            slope = net.current_share[nodes, None] + 2 * net.impedance_share[nodes, None] * vm
            power = fed[np.ix_(nodes, steps)] - at_voltage(net, own, vm, nodes)
            return power, -own.real * slope.real - 1j * own.imag * slope.imag

        newton = Newton(self._admittances, np.array([~net.reference[nodes], np.isnan(wanted[:, 0])]), injection)
        flat = np.where(np.isnan(wanted), np.nanmean(wanted, axis=0), wanted).astype(complex)
        if linear:
            return newton.corrected(flat, np.arange(flat.shape[1]))
        return newton.solve(flat * np.exp(1j * dc_angles(net, fed - drawn.real - net.shunt.real[:, None])[nodes]))


class _ZBus:
    """The implicit Z-bus method. A held voltage is met by compensation: its reactive power follows its error."""

    def __init__(self, grid: _Grid) -> None:
        self.network, self.slacks, self.others, self.held = grid.network, grid.slacks, grid.others, grid.held
        rows = grid.matrix[self.others]
        self.to_slacks, self.factors = rows[:, self.slacks], splu(rows[:, self.others].tocsc())
        at_held = np.zeros((len(self.others), len(self.held)), dtype=complex)
        at_held[self.held, np.arange(len(self.held))] = 1
        self.q_per_vm = np.linalg.inv(self._times_z(at_held)[self.held].imag)

    def _times_z(self, currents: np.ndarray) -> np.ndarray:
        return self.factors.solve(currents) if currents.size else currents

    def solve(self, drawn: np.ndarray, fed: np.ndarray, vm_set: np.ndarray, linear: bool) -> np.ndarray:
        """The voltages of the slacks and the others, which are NaN at a step that does not settle."""
        at_slacks, wanted = vm_set[self.slacks].astype(complex), vm_set[self.others[self.held]]
        voltage = no_load = -self._times_z(self.to_slacks @ at_slacks)
        drawn, fed = drawn[self.others], fed[self.others].astype(complex)
        for _ in range(_MOST_ITERATIONS):
            power = fed - at_voltage(self.network, drawn, abs(voltage), self.others)
            before, voltage = voltage, no_load + self._times_z((power / (no_load if linear else voltage)).conj())
            lacking = wanted - abs(voltage[self.held])
            fed[self.held] += 1j * self.q_per_vm @ lacking
            error = np.maximum(abs(voltage - before).max(axis=0, initial=0), abs(lacking).max(axis=0, initial=0))
            if not (error > _SETTLED).any():
                break
        return np.where(error <= _SETTLED, np.vstack([at_slacks, voltage]), np.nan)
