"""Tap changers that move during a study: those that the plan sets, and those of pandapower's tap controllers."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.cells import WINDINGS, why_tap_is_idle
from ..tables.columns import ADDED_COLUMNS
from ..tables.frames import checked
from ..tables.tap_controls import TapControl
from .inputs import Inputs, Key
from .network import Network
from .tap_banks import Bank, Transformer, find_banks

# A continuous tap is planned in steps of at least this voltage, as each position is a grid of its own.
_FINEST_STEP_PU = 1e-3
_PLANNED_BAND = 0.75  # of such a step, each way
_BEYOND_RANGE = 3  # times its range, for a controller that does not stop at the ends
_SPREAD = 1.15  # far down a loaded feeder, a voltage moves by more than that at the busbar

Positions = tuple[float, ...]  # one for each regulator


@dataclass(frozen=True)
class Regulator:
    """Taps that move together. Positions are those of the first transformer."""

    transformers: tuple[Transformer, ...]
    lowest: float
    highest: float
    start: float
    followers: tuple[tuple[float, ...], ...] = ()  # each further transformer's tap_pos, from lowest to highest
    alike: bool = True  # they have the same ratio at every position, and the same range
    control: TapControl | None = None  # None if the plan chooses
    step: float = 1.0  # between two positions
    raising: int = 1  # the direction in which the controller moves to raise its voltage
    bus: int = -1  # the controller's, by position

    def settings(self, position: Any) -> Iterator[tuple[str, int, Any]]:
        """Each transformer with its ``tap_pos``, for one position or an array of them."""
        yield *self.transformers[0], position
        for transformer, own in zip(self.transformers[1:], self.followers, strict=True):
            yield *transformer, np.interp(position, np.arange(self.lowest, self.highest + 1), own)


@dataclass(frozen=True)
class Taps:
    """Where each regulator is at each step."""

    regulators: tuple[Regulator, ...]
    positions: np.ndarray

    @classmethod
    def unmoved(cls, regulators: tuple[Regulator, ...], steps: int) -> "Taps":
        """Taps that stay at their start."""
        return cls(regulators, np.outer([regulator.start for regulator in regulators], np.ones(steps)))

    @property
    def moves(self) -> float:
        """By how many positions the taps move in all, from one step to the next."""
        return float(abs(np.diff(self.positions)).sum())

    def take(self, steps: np.ndarray) -> "Taps":
        """The positions at some steps."""
        return Taps(self.regulators, self.positions[:, steps])

    def frames(self) -> dict[Key, pd.DataFrame]:
        """Each transformer's ``tap_pos``, as a schedule has it."""
        columns: dict[Key, dict[int, np.ndarray]] = defaultdict(dict)
        for regulator, positions in zip(self.regulators, self.positions, strict=True):
            for element, row, tap_pos in regulator.settings(positions):
                columns[element, "tap_pos"][row] = tap_pos
        return {key: pd.DataFrame(series) for key, series in columns.items()}


def find_regulators(inputs: Inputs, network: Network, with_voltages: bool = True) -> tuple[Regulator, ...]:
    """Those of the transformers that take part. Controllable ones that regulate one node move together."""
    controls = {(control.element, control.row): control for control in inputs.tap_controls if with_voltages}
    regulators, free = [], []
    for element in WINDINGS:
        table = inputs.net[element]
        controllable = checked(table, element, ADDED_COLUMNS["trafo"]).controllable if "controllable" in table else {}
        for at in np.unique(network.position[network.element == element]):
            row = table.index[at]
            control = controls.get((element, row))
            if not (control or controllable.get(row)):
                continue
            cells = table.iloc[at]
            if row in inputs.profiles.get((element, "tap_pos"), ()):
                cause = "has a tap controller" if control else "is controllable"
                raise InputError(f"it {cause}, so no profile can set its tap", element, row, "tap_pos")
            if (cause := why_tap_is_idle(cells)) and not control:
                raise InputError(
                    f"it is controllable, but its tap has no effect, as {cause}", element, row, "controllable"
                )
            if control and not cause and _acts(inputs, control, cells):
                regulators.append(_controlled(inputs, control, cells))
            elif not control:
                free.append((element, int(row)))
    return (*(_of_bank(inputs, bank) for bank in find_banks(inputs, network, free)), *regulators)


def note_tap_controls(inputs: Inputs, regulators: tuple[Regulator, ...]) -> None:
    """Say which controllers are followed, and which cannot move anything."""
    acting = {regulator.control for regulator in regulators}
    for control in inputs.tap_controls:
        who = f"controller {control.controller} ({control.element} {control.row})"
        if control not in acting:
            inputs.warn(f"{who}: its tap has no effect on its voltage in this study, and stays as it is.")
        elif control.continuous:
            inputs.notes.append(
                f"{who}: it may rest anywhere within its tolerance, so the plan keeps {_margin(control):.2g} pu "
                "from the voltage limits, and as much from the loading limits."
            )


def _of_bank(inputs: Inputs, bank: Bank) -> Regulator:
    (element, row), (leading, *followers) = bank.transformers[0], bank.positions.tolist()
    start = float(np.clip(round(_present_position(inputs.net[element].loc[row])), leading[0], leading[-1]))
    return Regulator(bank.transformers, leading[0], leading[-1], start, tuple(map(tuple, followers)), bank.alike)


def _present_position(cells: pd.Series) -> float:
    return float(cells.tap_neutral if pd.isna(cells.tap_pos) else cells.tap_pos)


def _acts(inputs: Inputs, control: TapControl, cells: pd.Series) -> bool:
    held = inputs.net.ext_grid.bus[inputs.active("ext_grid")]
    return cells.tap_changer_type != "Ideal" and cells[f"{control.side}_bus"] not in held.to_numpy()


def _controlled(inputs: Inputs, control: TapControl, cells: pd.Series) -> Regulator:
    """The direction is the one that pandapower's controller takes."""
    lowest, highest, per_step = float(cells.tap_min), float(cells.tap_max), float(cells.tap_step_percent) / 100
    turned = np.cos(np.radians(np.nan_to_num(float(cells.get("tap_step_degree") or 0)))) < 0
    flips = [cells.tap_side != "hv", control.side == "hv", per_step < 0, turned]
    reach = 0 if control.within_range else _BEYOND_RANGE * (highest - lowest)
    return Regulator(
        ((control.element, control.row),), lowest - reach, highest + reach,
        start=_present_position(cells),
        control=control,
        step=_step_pu(control) / abs(per_step) if control.continuous else 1.0,
        raising=1 if sum(flips) % 2 else -1,
        bus=inputs.net.bus.index.get_loc(cells[f"{control.side}_bus"]),
    )


def _step_pu(control: TapControl) -> float:
    return max(_FINEST_STEP_PU, (control.highest_pu - control.lowest_pu) / 2)


def planned_band(control: TapControl) -> tuple[float, float]:
    """Where a plan keeps the controller's bus, unless the tap is at an end."""
    if not control.continuous:
        return control.lowest_pu, control.highest_pu
    middle, width = (control.lowest_pu + control.highest_pu) / 2, _PLANNED_BAND * _step_pu(control)
    return middle - width, middle + width


def _margin(control: TapControl) -> float:
    return _SPREAD * (control.highest_pu - planned_band(control)[0]) * control.continuous


def with_margins(network: Network, regulators: tuple[Regulator, ...]) -> Network:
    """With limits that hold wherever in its tolerance a continuous controller rests."""
    margin = max((_margin(regulator.control) for regulator in regulators if regulator.control), default=0.0)
    if not margin:
        return network
    on_nodes = np.where(network.reference, 0, margin)[:, None]
    return replace(
        network, vm_min=network.vm_min + on_nodes, vm_max=network.vm_max - on_nodes,
        max_loading=network.max_loading * (1 - margin),
    )
