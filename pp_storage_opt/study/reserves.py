"""What an outage asks of the storage: linear cuts on its emergency power, and the energy that this takes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .devices import Devices
from .timeline import Timeline
from .units import Units

# The ways in which a unit can help, and what a unit of power in each draws from the grid.
WAYS = {"discharge": -1, "charge": 1, "q_out": -1j, "q_in": 1j}
_PER_CUT = ("limits", "steps", "margins", "slopes")
_FELT = 0.01  # of the most that any unit relieves a limit


@dataclass(frozen=True)
class Reserve:
    """A cut is ``margin + Σ_units Re(conj(slope) × drawn) ≤ 0`` at its step, whenever the outage has begun."""

    duration_h: float
    limits: np.ndarray  # the limit that each cut stands for
    steps: np.ndarray
    margins: np.ndarray
    slopes: np.ndarray  # cut × unit

    def __add__(self, other: "Reserve") -> "Reserve":
        return Reserve(self.duration_h, *(np.concatenate([getattr(self, n), getattr(other, n)]) for n in _PER_CUT))

    def stricter(self, margin: float | np.ndarray) -> "Reserve":
        """The reserve with cuts that ask for so much more."""
        return replace(self, margins=self.margins + margin)

    def take(self, steps: np.ndarray) -> "Reserve":
        """The reserve for some whole periods."""
        kept = np.isin(self.steps, steps)
        part = Reserve(self.duration_h, *(getattr(self, name)[kept] for name in _PER_CUT))
        return replace(part, steps=np.searchsorted(steps, part.steps))

    def at(self, drawn: np.ndarray) -> np.ndarray:
        """The margin that each cut gives to the complex power that the units draw, as unit × step."""
        return np.asarray(self.margins + (self.slopes.conj() * drawn[:, self.steps].T).real.sum(axis=1))

    def relief(self, way: str) -> np.ndarray:
        """Cut × unit, per unit of power."""
        return np.asarray(-(self.slopes.conj() * WAYS[way]).real)

    def uses(self, most: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """By way, unit × step: where it relieves a cut notably. ``most`` is the power that each way has."""
        relief = {way: self.relief(way) * (power[:, self.steps].T > 0) for way, power in most.items()}
        enough = _FELT * np.max(list(relief.values()), axis=(0, 2), initial=0)[:, None]
        uses = {way: np.zeros(power.shape, dtype=bool) for way, power in most.items()}
        for way, used in uses.items():
            np.logical_or.at(used.T, self.steps, relief[way] > np.maximum(enough, 1e-9))
        return {way: used for way, used in uses.items() if used.any()}


def resting_power(devices: Devices) -> np.ndarray:
    """Device × step, complex: as near to no power as each may be."""
    return np.asarray(np.clip(0, devices.p_min, devices.p_max) + 1j * np.clip(0, devices.q_min, devices.q_max))


def most_emergency_power(units: Units, devices: Devices, steps: int, reactive: bool) -> dict[str, np.ndarray]:
    """By way, unit × step, beside its rating. An existing unit has the range of its device."""
    own, rest = units.device[~units.offered], resting_power(devices)
    ranges = rest.real - devices.p_min, devices.p_max - rest.real, rest.imag - devices.q_min, devices.q_max - rest.imag
    most = {}
    for (way, drawn), of_devices in zip(WAYS.items(), ranges, strict=True):
        is_active = np.isreal(drawn)
        power = np.where(units.stores & (is_active | units.reactive), np.inf, 0.0)[:, None] * np.ones(steps)
        power[~units.offered] = of_devices[own] if is_active or reactive else 0.0
        most[way] = np.where(units.node >= 0, power, 0.0)
    return most


def outage_hours(time: Timeline, duration_h: float, steps: np.ndarray, kept_per_day: float = 1.0) -> sparse.csr_matrix:
    """First step × step: the hours that an outage spends in each of some steps, around the period's end if need be.

    An hour counts for more by what the store loses of itself until then.
    """
    following = np.argsort(time.previous)
    wanted = np.isin(np.arange(len(time)), steps)
    first = at = np.flatnonzero(np.isin(time.period, time.period[steps]))
    passed, parts = np.zeros(len(first)), [(np.zeros(0), first[:0], first[:0])]
    while len(first):
        hours = np.minimum(time.duration_h[at], duration_h - passed)
        passed = passed + hours
        counted = hours / np.maximum(kept_per_day ** (passed / 24), 1e-6)
        parts.append((counted[wanted[at]], first[wanted[at]], at[wanted[at]]))
        lasts = passed < duration_h * (1 - 1e-9)
        first, at, passed = first[lasts], following[at[lasts]], passed[lasts]
    hours, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_matrix((hours, (rows, columns)), (len(time), len(time)))
