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
from .volt_var import Settling, VoltVar

_SETTLED = 1e-11  # the last change of any voltage
_VM_PER_Q = 0.01  # the change of voltage that a change of an inverter's reactive power counts as
_MOST_ITERATIONS = 60  # of the Z-bus method
_PLAUSIBLE_PU = 0.5  # further from 1 pu there are several solutions, of which Newton's method finds that of runpp
_ENTRIES_AT_ONCE = 40_000  # nodes × steps; so many stay in the processor's cache

Factorisations = dict[tuple[int, bytes], "_Grid"]


def solve_voltages(
    network: Network, drawn: np.ndarray, fed: np.ndarray, vm_set: np.ndarray, linear: bool, kept: Factorisations | None,
    volt_var: VoltVar | None,
) -> np.ndarray:
    """The complex voltages, for the arguments of ``batched_flow``."""
    steps = max(volt_var.steps if volt_var else 1, *(table.shape[1] for table in (drawn, fed, vm_set, network.state)))
    state, kept = np.broadcast_to(network.state[0], steps), {} if kept is None else kept
    matrix = cache(partial(admittances, network))
    voltages = np.zeros((len(network.node_state), steps), dtype=complex)
    for chosen in alike_steps(state, np.isfinite(vm_set)):
        nodes = np.flatnonzero(network.node_state == state[chosen[0]])
        held = np.isfinite(at_steps(vm_set, chosen)).any(axis=1)
        if (grid := kept.get(key := (state[chosen[0]], held.tobytes()))) is None:
            grid = kept[key] = _Grid(network, matrix(), nodes, held)
        for part in np.array_split(chosen, min(len(chosen), -(-len(chosen) * len(nodes) // _ENTRIES_AT_ONCE))):
            own = np.broadcast_arrays(*(at_steps(table, part) for table in (drawn, fed, vm_set)), part)
            inverters = volt_var.take(part) if volt_var else None
            with np.errstate(all="ignore"):  # of a step that diverges
                voltages[np.ix_(grid.nodes, part)] = grid.solve(own[0], own[1], own[2], linear, inverters)
    return voltages


def alike_steps(state: np.ndarray, held: np.ndarray) -> list[np.ndarray]:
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

    def solve(
        self, drawn: np.ndarray, fed: np.ndarray, vm_set: np.ndarray, linear: bool, inverters: VoltVar | None
    ) -> np.ndarray:
        """The voltages of ``nodes``."""
        # Without its generators' reactive power, a grid's voltages at no load can be far from any that it has.
        if self.z_bus is None or (linear and len(self.held)):
            return self._by_newton(drawn, fed, vm_set, linear, inverters)
        settling = self._settling(inverters, self.others, vm_set)
        voltages = self.z_bus.solve(drawn, fed, vm_set, linear, settling)
        if linear and not inverters:
            return voltages
        if (left := ~(abs(abs(voltages) - 1) < (np.inf if linear else _PLAUSIBLE_PU)).all(axis=0)).any():
            inverters = inverters.take(np.flatnonzero(left)) if inverters else None
            voltages[:, left] = self._by_newton(drawn[:, left], fed[:, left], vm_set[:, left], linear, inverters)
        return voltages

    def _settling(self, inverters: VoltVar | None, nodes: np.ndarray, vm_set: np.ndarray) -> Settling | None:
        """For a method whose rows are these nodes."""
        if not inverters or not len(self.others):
            return None
        count, reactance = len(vm_set), np.zeros((len(inverters), vm_set.shape[1]))
        if self.z_bus is not None:
            reactance = self.z_bus.reactance(inverters.among(self.others, count), vm_set)
        return Settling(inverters.among(nodes, count), reactance)

    @cached_property
    def _admittances(self) -> sparse.csr_matrix:
        return self.matrix[self.nodes][:, self.nodes]

    def _by_newton(
        self, drawn: np.ndarray, fed: np.ndarray, vm_set: np.ndarray, linear: bool, inverters: VoltVar | None
    ) -> np.ndarray:
        """As ``runpp``, it starts from the mean set point and the angles of the DC power flow."""
        net, nodes, wanted = self.network, self.nodes, vm_set[self.nodes]
        settling = self._settling(inverters, nodes, vm_set)

        def injection(vm: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            q, q_per_vm = settling.tangent(vm, steps) if settling else (0.0, 0.0)
            own = drawn[np.ix_(nodes, steps)] - 1j * q
            slope = net.current_share[nodes, None] + 2 * net.impedance_share[nodes, None] * vm
            power = fed[np.ix_(nodes, steps)] - at_voltage(net, own, vm, nodes)
            by_curves = at_voltage(net, np.asarray(1j * q_per_vm), vm, nodes) if settling else 0.0
            return power, by_curves - own.real * slope.real - 1j * own.imag * slope.imag

        newton = Newton(self._admittances, np.array([~net.reference[nodes], np.isnan(wanted[:, 0])]), injection)
        flat = np.where(np.isnan(wanted), np.nanmean(wanted, axis=0), wanted).astype(complex)
        if linear:
            return newton.corrected(flat, np.arange(flat.shape[1]))
        angles = dc_angles(net, fed - drawn.real - net.shunt.real[:, None])[nodes]
        return newton.solve(flat * np.exp(1j * angles), has_kinks=settling is not None)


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

    def reactance(self, inverters: VoltVar, vm_set: np.ndarray) -> np.ndarray:
        """How each inverter's voltage answers its reactive power, as ``Settling`` is to assume it.

        One alone sees its own reactance. Many see half of what they cause by moving together, which is the least
        that keeps them from swinging.
        """
        no_load = -self._times_z(self.to_slacks @ vm_set[self.slacks].astype(complex))
        steepness = np.broadcast_to(inverters.steepness, (len(inverters), no_load.shape[1]))
        moved = self._times_z((1j * inverters.summed(steepness, len(no_load)) / no_load).conj())
        together = inverters.seen((moved * no_load.conj()).real / abs(no_load)).clip(0)
        return np.where(steepness > 0, together * (1 / steepness + 1 / steepness.sum(axis=0)) / 2, 0.0)

    def solve(
        self, drawn: np.ndarray, fed: np.ndarray, vm_set: np.ndarray, linear: bool, settling: Settling | None
    ) -> np.ndarray:
        """The voltages of the slacks and the others, which are NaN at a step that does not settle."""
        at_slacks, wanted = vm_set[self.slacks].astype(complex), vm_set[self.others[self.held]]
        voltage = no_load = -self._times_z(self.to_slacks @ at_slacks)
        drawn, fed = drawn[self.others], fed[self.others].astype(complex)
        for _ in range(_MOST_ITERATIONS):
            own = drawn - 1j * settling.inverters.summed(settling.q, len(drawn)) if settling else drawn
            power = fed - at_voltage(self.network, own, abs(voltage), self.others)
            before, voltage = voltage, no_load + self._times_z((power / (no_load if linear else voltage)).conj())
            lacking = wanted - abs(voltage[self.held])
            fed[self.held] += 1j * self.q_per_vm @ lacking
            error = np.maximum(abs(voltage - before).max(axis=0, initial=0), abs(lacking).max(axis=0, initial=0))
            if settling:
                error = np.maximum(error, _VM_PER_Q * settling.move(abs(voltage)))
            if not (error > _SETTLED).any():
                break
        return np.where(error <= _SETTLED, np.vstack([at_slacks, voltage]), np.nan)
