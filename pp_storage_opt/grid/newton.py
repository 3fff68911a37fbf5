"""The Newton-Raphson power flow in polar form, for many steps as one block-diagonal system.

Arrays are node × step, in per unit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_SETTLED = 1e-8  # the last correction of any angle or magnitude, whose square is about the error left
_MOST_ITERATIONS = 30
_MOST_SETBACKS = 3  # corrections that are larger than the one before; a step without a solution has them early

Injection = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def jacobian(
    admittances: sparse.csr_matrix, voltages: np.ndarray, unknown: np.ndarray, by_magnitude: np.ndarray | float = 0.0
) -> sparse.csc_matrix:
    """How the power into the grid follows the unknown angles and magnitudes.

    ``unknown`` is 2 × node × step: angles, then magnitudes. Columns are in the order of its true entries, and so are
    the rows: active power for an angle, and reactive for a magnitude. ``by_magnitude`` adds to a node's own slope.
    """
    matrix, nodes, vm = admittances.tocoo(), np.arange(len(voltages)), abs(voltages)
    rows, columns = np.r_[matrix.row, nodes], np.r_[matrix.col, nodes]
    mutual = voltages[matrix.row] * (matrix.data[:, None] * voltages[matrix.col]).conj()
    power = voltages * (admittances @ voltages).conj()
    slopes = np.array([
        1j * np.vstack([-mutual, power]), np.vstack([mutual / vm[matrix.col], power / vm + by_magnitude])
    ])
    values = np.array([slopes.real, slopes.imag])  # power × variable × entry × step
    number = np.where(unknown, unknown.cumsum().reshape(unknown.shape) - 1, -1)
    row, column = np.broadcast_arrays(number[:, None, rows], number[None, :, columns])
    kept, size = (row >= 0) & (column >= 0), int(unknown.sum())
    return sparse.csc_matrix((values[kept], (row[kept], column[kept])), (size, size))


@dataclass(frozen=True)
class Newton:
    """The equations of one grid.

    Attributes:
        unknown: 2 × node: which angles, and which magnitudes, are sought.
        injection: for the magnitudes at some steps, and those steps: the power fed in, and its slope by magnitude.
    """

    admittances: sparse.csr_matrix
    unknown: np.ndarray
    injection: Injection

    def solve(self, start: np.ndarray, has_kinks: bool = False) -> np.ndarray:
        """The voltages, which are NaN at a step that does not converge. Kinks in the injection cause setbacks too."""
        solution, voltages = np.full_like(start, np.nan), start
        steps = np.arange(start.shape[1])
        last, setbacks = np.full(len(steps), np.inf), np.zeros(len(steps), dtype=int)
        for _ in range(_MOST_ITERATIONS):
            before, voltages = voltages, self.corrected(voltages, steps)
            change = abs(voltages - before).max(axis=0)
            solution[:, steps[change <= _SETTLED]] = voltages[:, change <= _SETTLED]
            setbacks += change > last
            if not (going := (change > _SETTLED) & (setbacks < _MOST_SETBACKS * (1 + 2 * has_kinks))).any():
                break
            voltages, steps, last, setbacks = voltages[:, going], steps[going], change[going], setbacks[going]
        return solution

    def corrected(self, voltages: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The voltages of some steps after one iteration, which are NaN where the Jacobian is singular."""
        polar = np.array([np.angle(voltages), abs(voltages)])
        fed, slope = self.injection(polar[1], steps)
        lacking = fed - voltages * (self.admittances @ voltages).conj()
        unknown = np.broadcast_to(self.unknown[:, :, None], polar.shape)
        try:
            factors = splu(jacobian(self.admittances, voltages, unknown, -slope))
        except RuntimeError:  # one singular step spoils all
            if len(steps) == 1:
                return np.full_like(voltages, np.nan)
            halves = np.array_split(np.arange(len(steps)), 2)
            return np.hstack([self.corrected(voltages[:, half], steps[half]) for half in halves])
        polar[unknown] += factors.solve(np.array([lacking.real, lacking.imag])[unknown])
        return np.asarray(polar[1] * np.exp(1j * polar[0]))
