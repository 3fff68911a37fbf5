"""A state as a linear function of a program's columns: ``state₀ + S (powers − powers₀) + E (options − options₀)``.

``S`` is the lossless linear flow. Options are whatever else may be chosen, such as measures and taps.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...grid.limits import NO_LIMIT, PER_PU
from ...grid.powers import Powers
from ...grid.sensitivity import sensitivity
from ...grid.state import State, same_nodes
from ...study.study import Study
from .gridless import GridlessModel

_NEGLIGIBLE = 1e-8  # a coefficient


@dataclass(frozen=True)
class Options:
    """Columns after the model's own. ``effects`` is ``E``, with a row for each entry of a state's table."""

    effects: sparse.csr_matrix
    present: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    whole: np.ndarray
    cost: np.ndarray
    capex: np.ndarray
    rows: sparse.csr_matrix  # rows @ options ≤ most
    most: np.ndarray

    @classmethod
    def none(cls, state: State) -> "Options":
        """No options, for an estimate of storage and devices alone."""
        empty, effects = np.zeros(0), sparse.csr_matrix((state.table.size, 0))
        return cls(effects, empty, empty, empty, empty > 0, empty, empty, sparse.csr_matrix((0, 0)), empty)

    @property
    def binary(self) -> np.ndarray:
        """Which options are 0 or 1."""
        return self.whole & (self.lower >= 0) & (self.upper <= 1)


class _Movers(NamedTuple):
    """The variables that draw power, as mover × step."""

    columns: np.ndarray
    fixed: np.ndarray  # their value where they have no column
    present: np.ndarray
    place: np.ndarray  # among the columns of ``S``
    draws: np.ndarray  # complex, per unit of the variable


class LinearState:
    """``state`` is that of the variant ``grid`` at ``powers``."""

    def __init__(self, model: GridlessModel, grid: Study, state: State, powers: Powers, options: Options) -> None:
        self.model, self.state, self.powers, self.options = model, state, powers, options
        self.own, self.steps = len(model.expansion.program.q), state.table.shape[1]
        self.node = np.r_[same_nodes(model.study.network, grid.network), -1]  # the variant's, for each of the model's
        self._find_sensitivities(grid, self._find_movers())

    @property
    def has_movers(self) -> bool:
        """Whether any power is chosen."""
        return len(self._movers.columns) > 0

    def _find_movers(self) -> np.ndarray:
        """Returns the nodes at which they draw."""
        study, expansion, units = self.model.study, self.model.expansion, self.model.units
        u, d, shifts = study.units, study.devices, study.shifts
        kinds = (
            ("charge", units, u.node, 1.0),
            ("discharge", units, u.node, -1.0),
            ("unit_q", units & u.reactive, u.node, -1j),
            ("device_p", ~d.slack, d.node, -d.sign[:, None]),
            ("device_q", ~d.holds_voltage, d.node, -1j * d.sign[:, None]),
            ("shift", shifts.position >= 0, shifts.node, 1 + 1j * shifts.q_per_p),
        )
        self._moving, values, blocks = (
            {name: chosen for name, chosen, *_ in kinds},
            expansion.values(np.zeros(self.own)),
            [],
        )
        for name, chosen, nodes, draws in kinds:
            tables = expansion.column_numbers(name), values[name], getattr(self.powers, name), self.node[nodes], draws
            blocks.append([np.broadcast_to(table, (len(chosen), self.steps))[chosen] for table in tables])
        columns, fixed, present, nodes, draws = (np.concatenate(part) for part in zip(*blocks, strict=True))
        places, place = np.unique(nodes.clip(0), return_inverse=True)
        self._movers = _Movers(columns, fixed, present, place.reshape(nodes.shape), draws * (nodes >= 0))
        return np.asarray(places)

    def _find_sensitivities(self, grid: Study, places: np.ndarray) -> None:
        """``S`` has a column for the active power at each place, and then one for the reactive."""
        net, rows, table = grid.network, self.state.layout, self.state.table
        drawn = np.zeros((len(net.reference), len(places)))
        drawn[places, np.arange(len(places))] = 1
        drawn = np.hstack([drawn, 1j * drawn])
        effect, ac = sensitivity(grid, drawn), grid.options.formulation != "dc"
        leaving = (net.ends(net.start) - net.ends(net.end)).T @ effect.power.real
        self._by_power = np.zeros((len(table), drawn.shape[1]))
        self._by_power[rows.high], self._by_power[rows.low] = PER_PU * effect.vm, -PER_PU * effect.vm
        self._by_power[rows.supply] = (leaving + drawn.real) * net.reference[:, None]
        self._by_power[rows.real], self._by_power[rows.imag] = effect.power.real, effect.power.imag * ac
        # A power moves less current, and less voltage, where the voltage is high.
        self._gain, per_vm = np.ones(table.shape), 1 / np.maximum(self.state.vm, 0.5)
        self._gain[rows.high] = self._gain[rows.low] = per_vm * (table[rows.high] != NO_LIMIT)
        self._gain[rows.real] = self._gain[rows.imag] = per_vm[net.end]

    def sums(self, weights: sparse.csr_matrix, steps: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
        """Weighted sums of the table's rows, each at its step, as ``matrix @ columns + constant``."""
        m, options, entries, count = self._movers, self.options, weights.tocoo(), len(steps)
        at = entries.col, steps[entries.row]
        gains = sparse.csr_matrix((entries.data * self._gain[at], (entries.row, entries.col)), weights.shape)
        slopes = np.hsplit(gains @ self._by_power, 2)
        by_p, by_q = (np.take_along_axis(part, m.place.T[steps], axis=1) for part in slopes)
        by_movers, columns = by_p * m.draws.real.T[steps] + by_q * m.draws.imag.T[steps], m.columns.T[steps]
        row, mover = np.nonzero((columns >= 0) & (abs(by_movers) > _NEGLIGIBLE))
        own = sparse.csr_matrix((by_movers[row, mover], (row, columns[row, mover])), (count, self.own))

        flat = sparse.csr_matrix(
            (entries.data, (entries.row, at[0] * self.steps + at[1])), (count, self.state.table.size)
        )
        by_options = flat @ options.effects
        constant = flat @ self.state.table.ravel() - by_options @ options.present
        constant += (by_movers * (m.fixed - m.present).T[steps]).sum(axis=1)
        return sparse.hstack([own, by_options], format="csr"), constant

    def options_in(self, x: np.ndarray) -> np.ndarray:
        """The values of the options in a solution."""
        return x[self.own : self.own + len(self.options.present)]

    def powers_in(self, x: np.ndarray) -> Powers:
        """The powers in a solution. What the model does not choose stays as it is."""
        values = self.model.expansion.values(x[: self.own])
        moved: dict[str, Any] = {
            name: np.where(chosen[:, None], values[name], getattr(self.powers, name))
            for name, chosen in self._moving.items()
        }
        return replace(self.powers, **moved)

    def at(self, x: np.ndarray) -> State:
        """The state that a solution is estimated to have."""
        m, drawn = self._movers, np.zeros((self._by_power.shape[1] // 2, self.steps), dtype=complex)
        moved = np.where(m.columns >= 0, x[m.columns], m.fixed) - m.present
        np.add.at(drawn, (m.place, np.arange(self.steps)), moved * m.draws)
        table = self.state.table + self._gain * (self._by_power @ np.vstack([drawn.real, drawn.imag]))
        table += (self.options.effects @ (self.options_in(x) - self.options.present)).reshape(table.shape)
        return replace(self.state, table=table)
