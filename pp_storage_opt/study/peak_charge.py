"""The charge on the highest import of each ext_grid in each year."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..tables.columns import PEAK_PRICE
from .devices import Devices
from .inputs import Inputs
from .timeline import HOURS_PER_YEAR, Timeline


@dataclass(frozen=True)
class PeakCharge:
    """A row per peak that is paid for."""

    device: np.ndarray
    year: np.ndarray  # the timeline's ``scenario_year``
    cost: np.ndarray  # per unit of power, for as much of the year as the study's steps stand for

    def __len__(self) -> int:
        return len(self.device)

    def steps(self, time: Timeline) -> np.ndarray:
        """Peak × step: whether the step counts towards it."""
        return np.asarray(self.year[:, None] == time.scenario_year)

    def peaks(self, time: Timeline, device_p: np.ndarray) -> np.ndarray:
        """The highest imports of a dispatch."""
        return np.where(self.steps(time), device_p[self.device], 0.0).max(axis=1, initial=0.0)


def build_peak_charge(inputs: Inputs, devices: Devices, base_mva: float) -> PeakCharge:
    """The charges of the ext_grids that have a price on their peak."""
    grids, time = devices.of("ext_grid"), inputs.time
    price = np.nan_to_num(inputs.series("ext_grid", PEAK_PRICE)[devices.position[grids]])
    price, year = price * np.ones(len(time)), time.scenario_year
    opening = np.searchsorted(time.scenario, time.scenario)  # the first step of each one's scenario
    if (wrong := ((price < 0) | (price != price[:, opening])).any(axis=1)).any():
        row = inputs.net.ext_grid.index[devices.position[grids[wrong][0]]]
        raise InputError("expected one number from 0 for all steps", "ext_grid", row, PEAK_PRICE)
    hours = np.bincount(year, time.hours * time.worth)
    cost = price[:, np.searchsorted(year, np.arange(len(hours)))] * base_mva * hours / HOURS_PER_YEAR
    grid, year = np.nonzero(cost)
    return PeakCharge(grids[grid], year, cost[grid, year])
