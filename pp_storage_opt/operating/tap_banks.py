"""The taps that the rule moves together, in a net whose tables change from step to step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..study.tap_banks import Transformer
from ..study.taps import Regulator


@dataclass(frozen=True)
class TapBank:
    """``taps`` has each transformer's ``tap_pos`` at the bank's positions, which are those of the first."""

    transformers: Sequence[Transformer]
    taps: Sequence[Sequence[float]]
    start: float

    @classmethod
    def of(cls, regulator: Regulator) -> "TapBank":
        """Its fields are plain data, which can be saved with a net."""
        settings = regulator.settings(np.arange(regulator.lowest, regulator.highest + 1))
        return cls(regulator.transformers, [taps.tolist() for *_, taps in settings], regulator.start)

    @classmethod
    def from_saved(cls, fields: dict[str, Any]) -> "TapBank":
        """An earlier release saved a range, and an offset for each row of one table."""
        if "offsets" not in fields:
            return cls(**fields)
        taps = np.add.outer(fields["offsets"], np.arange(fields["lowest"], fields["highest"] + 1))
        return cls([(fields["element"], row) for row in fields["rows"]], taps.tolist(), fields["start"])

    @property
    def range(self) -> tuple[float, float]:
        """The lowest and the highest position."""
        return self.taps[0][0], self.taps[0][-1]

    def regulating(self, net: pandapowerNet) -> list[int]:
        """Which of its transformers are controllable. In a staged plan some become so only later."""
        flags = pd.Series([net[element].controllable[row] for element, row in self.transformers], dtype=object)
        return flags.index[flags.eq(1)].tolist()

    def position(self, net: pandapowerNet) -> float:
        """The one that is nearest to the table's ``tap_pos``."""
        element, row = self.transformers[first := self.regulating(net)[0]]
        if pd.isna(tap_pos := net[element].tap_pos[row]):
            return self.start
        return self.taps[0][abs(np.array(self.taps[first]) - round(tap_pos)).argmin()]

    def settings(self, net: pandapowerNet, position: float) -> list[tuple[str, int, float]]:
        """Each transformer that regulates, with its ``tap_pos``."""
        at = round(position - self.range[0])
        return [(*self.transformers[own], self.taps[own][at]) for own in self.regulating(net)]
