"""The ways in which a link between two nodes can be, each as one equivalent branch."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .union import Forms

UNRATED = 1e4  # per unit


@dataclass(frozen=True)
class Ways:
    """A row for each version of each link, and for each position of its tap, sorted so.

    A link that is not ``on`` has no series branch. Its shunts are those of the branches that hang open at its ends.
    """

    link: np.ndarray
    version: np.ndarray
    position: np.ndarray  # of a tap that moves; else NaN. A version's first way has the position of the net
    branches: np.ndarray  # how many connect its two ends
    z: np.ndarray
    y_start: np.ndarray
    y_end: np.ndarray
    ratio: np.ndarray
    rating_start: np.ndarray  # the largest current that the limits allow
    rating_end: np.ndarray

    def __getitem__(self, at: Any) -> "Ways":
        return Ways(*(getattr(self, field.name)[at] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.link)

    @cached_property
    def on(self) -> np.ndarray:
        """Whether any branch connects its ends."""
        return np.asarray(self.branches > 0)

    @cached_property
    def firsts(self) -> np.ndarray:
        """The first row of each link."""
        return np.flatnonzero(np.diff(self.link, prepend=-1))

    def by_link(self, pick: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Such as the least of some values over the ways of each link."""
        return np.asarray(pick.reduceat(values, self.firsts, axis=0))


@dataclass(frozen=True)
class Members:
    """The branches that make up each way: their form, whether they run against the link, and where they connect."""

    way: np.ndarray
    form: np.ndarray
    flipped: np.ndarray
    at_start: np.ndarray
    at_end: np.ndarray


def in_parallel(forms: Forms, members: Members, ratings: np.ndarray, vm_max: np.ndarray) -> dict[str, np.ndarray]:
    """The electrical columns of ``Ways``. ``vm_max`` is the highest voltage at both ends of each way.

    ``z`` is NaN where the members make no such branch, as their phase shifts differ.
    """
    way, count, flipped = members.way, vm_max.shape[1], members.flipped
    z, ratio, shift = forms.z[members.form], forms.ratio[members.form], forms.shift_rad[members.form]
    shunts, ratings = np.array([forms.y_start, forms.y_end])[:, members.form], ratings[:, members.form]
    z, shift = np.where(flipped, z * ratio**2, z), np.where(flipped, -shift, shift)
    (y_start, y_end), ratings = (
        np.where(flipped, shunts[::-1] / ratio**2, shunts),
        np.where(flipped, ratings[::-1], ratings),
    )
    ratio, through = np.where(flipped, 1 / ratio, ratio), members.at_start & members.at_end

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(way, values.real, count) + 1j * np.bincount(way, values.imag, count)

    common, phase = np.ones(count), np.zeros(count)
    common[way[through]], phase[way[through]] = ratio[through], shift[through]
    on, turns, y = total(through).real > 0, common[way] / ratio, through / z
    series = total(y * turns)
    hanging = [own + other / (1 + z * other) for own, other in ((y_start, y_end), (y_end, y_start))]
    at_start = total(y * (turns**2 - turns) + np.where(through, y_start, hanging[0] * members.at_start) * turns**2)
    at_end = total(y * (1 - turns) + np.where(through, y_end, hanging[1] * members.at_end))

    # A member's current is a share of the link's, and a part that follows the voltage.
    share = np.where(through, y * turns, 1) / np.where(on, series, 1)[way]
    own = (y + y_start) / ratio**2, y + y_end
    whole = (series + at_start) / common**2, series + at_end
    limits = np.full((2, count), UNRATED)
    for side, limit in enumerate(limits):
        most = (ratings[side] + abs(own[side] - share * whole[side][way]) * vm_max[side, way]) / abs(share)
        np.minimum.at(limit, way[through], most[through])
        limit[~on] = (abs(whole[side]) * vm_max[side])[~on]
    disagree = total(through & (abs(np.exp(1j * (shift - phase[way])) - 1) > 1e-9)).real > 0
    return {
        "branches": total(through).real,
        "z": np.where(disagree, np.nan, on / np.where(on, series, 1)),
        "y_start": at_start,
        "y_end": at_end,
        "ratio": common,
        "rating_start": limits[0],
        "rating_end": limits[1],
    }
