"""The positions of all taps that suit some powers: those that the plan sets, and those of controllers."""

import numpy as np

from ...study.taps import Taps
from .controllers import TapWindows, follow_controllers
from .flows import TapFlows
from .positions import choose_positions


def suited_taps(flows: TapFlows, start: Taps | None = None, move_price: float | None = None) -> TapWindows:
    """Without a price on a move, the taps move only as far as the limits need."""
    start = start or Taps.unmoved(flows.regulators, len(flows.variants.study.time))
    if not any(regulator.control for regulator in start.regulators):
        free = np.full(start.positions.shape, np.inf)
        return TapWindows(choose_positions(flows, start, move_price).taps, -free, free)
    if any(regulator.control is None for regulator in start.regulators):
        start = choose_positions(flows, follow_controllers(flows, start).taps, move_price).taps
    return follow_controllers(flows, start)
