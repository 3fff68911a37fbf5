"""pandapower's tap controllers within one step of ``simulate``."""

import numpy as np

from ..solve.taps.controllers import _MOST_MOVES, _beyond, _hunting, _moved
from .grid_reader import GridReader
from .rule import Positions


def settled_taps(reader: GridReader, step: int, setting: np.ndarray, positions: Positions) -> Positions:
    """Where the controllers take their taps, level by level, while the rule keeps this setting."""
    regulators = reader.regulators
    levels = {at: regulator.control.levels for at, regulator in enumerate(regulators) if regulator.control}
    for level in sorted(set().union(*levels.values())):
        for moves in range(_MOST_MOVES + 1):
            vm = reader.controlled_vm(step, setting, positions)
            moved = tuple(
                _moved(regulators[at], position, _beyond(regulators[at], vm[at])) if level in levels.get(at, ())
                else position for at, position in enumerate(positions)
            )
            if moved == positions:
                break
            if moves == _MOST_MOVES:
                raise _hunting(regulators[np.not_equal(moved, positions).argmax()], step)
            positions = moved
    return positions
