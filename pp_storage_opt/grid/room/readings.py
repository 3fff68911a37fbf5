"""Probes, each of which is one more element at a bus and a step, and the readings of the limits that they give."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ...study.arrays import at_steps

NO_ROW, UNSOLVED, UNSUPPLIED = -1, -2, -3  # in place of the row of a limit


@dataclass(frozen=True)
class Probes:
    """Each has a power flow of its own, in which the element has some size."""

    bus: np.ndarray  # by position
    step: np.ndarray
    drawn: np.ndarray  # complex, per unit of size
    rating: np.ndarray  # of which a Q(U) curve gives a share; NaN if that is the size

    @classmethod
    def of(
        cls, bus: np.ndarray | int, step: np.ndarray | int, drawn: np.ndarray | complex,
        rating: np.ndarray | float = np.nan,
    ) -> "Probes":
        """From arrays of one length, or values for all."""
        return cls(*np.broadcast_arrays(*np.atleast_1d(bus, step, drawn, rating)))

    def __len__(self) -> int:
        return len(self.bus)

    def __getitem__(self, at: np.ndarray) -> "Probes":
        return Probes(*(getattr(self, field.name)[at] for field in fields(Probes)))


@dataclass(frozen=True)
class Reading:
    """A column per probe, NaN without a solution. The rows of the limits are those of ``linear``, then the currents'.

    All of it changes almost in proportion to a probe's size, which the magnitude of a current does not.
    """

    linear: np.ndarray  # the margins of voltages and powers
    current: np.ndarray  # complex, at the starts of the branches and then at their ends
    room: np.ndarray  # the current allowed; one column if that is the same in all
    voltages: np.ndarray  # complex

    def __getitem__(self, at: np.ndarray) -> "Reading":
        return Reading(self.linear[:, at], self.current[:, at], at_steps(self.room, at), self.voltages[:, at])

    @classmethod
    def joined(cls, parts: list["Reading"]) -> "Reading":
        """One after the other."""
        if len(parts) == 1:
            return parts[0]
        rooms = [part.room for part in parts]
        if not all(room.shape[1] == 1 and np.array_equal(room, rooms[0]) for room in rooms):
            rooms = [np.hstack([np.broadcast_to(part.room, part.current.shape) for part in parts])]
        names = "linear", "current", "voltages"
        linear, current, voltages = (np.hstack([getattr(part, name) for part in parts]) for name in names)
        return cls(linear, current, rooms[0], voltages)

    @property
    def margins(self) -> np.ndarray:
        """Of all limits. A positive one is broken."""
        return np.vstack([self.linear, abs(self.current) / self.room - 1])

    @property
    def highest(self) -> np.ndarray:
        """The highest margin of each row."""
        loadings = [np.fmax.reduce(abs(current) / room) for current, room in zip(self.current, self.room, strict=True)]
        return np.r_[np.fmax.reduce(self.linear, axis=1), np.subtract(loadings, 1)]

    @cached_property
    def worst(self) -> np.ndarray:
        """The highest margin of each column, which is infinite without a solution."""
        loading = (abs(self.current) / self.room).max(axis=0, initial=0)
        return np.nan_to_num(np.maximum(self.linear.max(axis=0), loading - 1), nan=np.inf, posinf=np.inf)

    @property
    def worst_row(self) -> np.ndarray:
        """The row of that margin."""
        return np.where(np.isinf(self.worst), UNSOLVED, self.margins.argmax(axis=0))

    def first_crossing(self, before: "Reading", distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How much further the first limit breaks, and its row, on the line from a reading at so much less size."""
        with np.errstate(all="ignore"):
            slope, towards = (self.linear - before.linear) / distance, (self.current - before.current) / distance
            square = towards.real**2 + towards.imag**2
            along = self.current.real * towards.real + self.current.imag * towards.imag
            spare = self.room**2 - self.current.real**2 - self.current.imag**2
            of_currents = (np.sqrt(along**2 + square * spare) - along) / square
            further = np.vstack([np.where(slope > 0, -self.linear / slope, np.inf), of_currents])
        rows = np.where(np.isnan(further), np.inf, further).argmin(axis=0)
        return np.nan_to_num(further[rows, np.arange(len(rows))], nan=np.inf, posinf=np.inf), rows
