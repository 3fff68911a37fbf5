"""The terms of a connection, checked: what connects, its profile, its reactive power, and what it is accepted by."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, nearest
from ..tables.frames import to_numbers

# The ways in which each kind draws power.
DIRECTIONS = {"sgen": (-1,), "load": (1,), "storage": (1, -1)}


@dataclass(frozen=True)
class Terms:
    """The keywords that the calls on a connection share. ``q_curve`` has a row per point: a voltage and a share."""

    q_per_p: float = 0.0
    q_curve: np.ndarray | None = None
    max_rise_percent: float | None = None
    max_worsening_percent: float = 0.0

    @classmethod
    def checked(cls, q_per_p: Any, q_curve: Any, max_rise_percent: Any, max_worsening_percent: Any) -> "Terms":
        """From what a user gave."""
        q_per_p = checked_number("q_per_p", 0.0 if q_per_p is None else q_per_p, -np.inf)
        if q_per_p and q_curve is not None:
            raise InputError("q_per_p and q_curve exclude each other: an inverter follows one rule")
        return cls(
            q_per_p,
            None if q_curve is None else _checked_curve(q_curve),
            None if max_rise_percent is None else checked_number("max_rise_percent", max_rise_percent),
            checked_number("max_worsening_percent", max_worsening_percent),
        )

    def drawn(self, direction: int) -> complex:
        """The complex power that goes with a unit of active power in one direction."""
        return direction * (1 + 1j * self.q_per_p)


def checked_number(name: str, value: Any, least: float = 0.0, below: float = np.inf) -> float:
    """A finite number within a range."""
    if (
        not isinstance(value, Real)
        or isinstance(value, bool)
        or not (np.isfinite(float(value)) and least <= float(value) < below)
    ):
        within = f" from {least:g}" * (least > -np.inf) + f" to below {below:g}" * (below < np.inf)
        raise InputError(f"{name}: expected a number{within}, got {value!r}")
    return float(value)


def checked_element(element: Any) -> str:
    """The kind of element that is to connect."""
    if not isinstance(element, str) or element not in DIRECTIONS:
        raise InputError(
            f"element: expected one of {', '.join(DIRECTIONS)}, got {element!r}.{nearest(element, DIRECTIONS)}"
        )
    return element


def checked_profile(profile: Any, steps: int) -> np.ndarray:
    """A share of the rating for each of the net's time steps."""
    if profile is None:
        return np.ones(steps)
    if isinstance(profile, pd.DataFrame) and profile.shape[1] == 1:
        profile = profile.iloc[:, 0]
    if isinstance(profile, str) or np.ndim(profile) != 1:
        raise InputError("profile: expected a share of the rating for each time step")
    cells = pd.Series(list(profile))
    if len(cells) != steps:
        raise InputError(f"profile has length {len(cells)}, but the net has {steps} time steps (see set_time_steps)")
    if (wrong := ~np.isfinite(shares := to_numbers(cells))).any():
        step = int(wrong.argmax())
        raise InputError(f"profile is {cells.astype(object).iloc[step]!r} at step {step}; expected a finite number")
    if not (shares > 0).any():
        raise InputError("profile: expected shares of the rating, of which at least one is above 0")
    return shares


def _checked_curve(pairs: Any) -> np.ndarray:
    expected = "q_curve: expected two or more pairs of a voltage in pu and a share of the rating"
    try:
        curve = np.array(list(pairs), dtype=float)
    except (TypeError, ValueError):
        raise InputError(expected) from None
    if curve.ndim != 2 or curve.shape[1] != 2 or len(curve) < 2 or not np.isfinite(curve).all():
        raise InputError(expected)
    if (falls := np.diff(curve[:, 0]) <= 0).any():
        before, after = curve[falls.argmax() : falls.argmax() + 2, 0]
        raise InputError(f"q_curve: the voltages must rise, but {after:g} follows {before:g}")
    if not 0 < curve[0, 0] < 2 or curve[-1, 0] > 2:
        raise InputError(f"q_curve: expected voltages in pu, got {curve[0, 0]:g} to {curve[-1, 0]:g}")
    return curve
