"""What a user can say about a file of time series, where guessing has limits. ``docs/files.md`` explains each key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import tzinfo
from math import isfinite
from numbers import Real
from typing import Any

from ..errors import InputError, nearest
from ..tables.dates import time_zone

_CHOICES: dict[str, tuple[Any, ...]] = {
    **dict.fromkeys(("day_first", "cumulative", "dynamise"), (True, False)),
    "stamps": ("start", "end"), "align": ("weekday", "calendar"),
}
_STEP_KEYS = ("dates", "duration_h", "period", "period_per_day", "weight", "timezone")


@dataclass(frozen=True)
class Hints:
    """The keys that profiles and prices share."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    day_first: bool | None = None
    file_timezone: str | None = None
    time_column: str | Sequence[str] | None = None
    time_format: str | None = None
    stamps: str | None = None
    step_h: float | None = None
    value_column: str | Sequence[str] | None = None
    name_column: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    unit: str | None = None
    factor: float = 1.0
    cumulative: bool | None = None
    holidays: Any = None
    dynamise: bool = False
    align: str | None = None
    align_year: int | None = None
    fill_gaps_h: float = 0.0
    time_steps: Mapping[str, Any] = field(default_factory=dict)

    @property
    def zone(self) -> tzinfo | None:
        """The study's zone."""
        return time_zone(self.timezone) if self.timezone else None

    @property
    def clock_zone(self) -> tzinfo | None:
        """The zone of the file's clock, as far as the keys tell it."""
        return time_zone(self.file_timezone) if self.file_timezone else self.zone


def read_hints(file: str, **keys: Any) -> Hints:
    """The user's keys as ``Hints``, after a check of each."""
    _check_known(keys, [key.name for key in fields(Hints)], file)
    hints = Hints(**{key: value for key, value in keys.items() if value is not None})
    for key, choices in _CHOICES.items():
        if (value := getattr(hints, key)) not in (None, *choices):
            expected = " or ".join(repr(choice).lower() for choice in choices)
            raise InputError(f"{key}: expected {expected}, got {value!r}", file)
    for key in ("where", "time_steps"):
        if not isinstance(value := getattr(hints, key), Mapping):
            raise InputError(f"{key}: expected keys and their values, got {value!r}", file)
    for key in ("unit", "time_format"):
        if not isinstance(value := getattr(hints, key), str | None):
            raise InputError(f"{key}: expected text, got {value!r}", file)
    for key in ("timezone", "file_timezone"):
        if name := getattr(hints, key):
            time_zone(name, key)
    _check_known(hints.time_steps, _STEP_KEYS, file)
    checked_number(hints.factor, "factor", file)
    checked_number(hints.fill_gaps_h, "fill_gaps_h", file, least=0)
    if hints.step_h is not None:
        checked_number(hints.step_h, "step_h", file, least=1 / 3600)
    if hints.align_year is not None and not hints.align:
        raise InputError("align_year needs align", file)
    return hints


def checked_number(value: Any, key: str, file: str, least: float | None = None) -> float:
    """The value of a key that takes one finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value) or (
        least is not None and value < least
    ):
        raise InputError(f"{key}: expected a number{'' if least is None else f' from {least:g}'}, got {value!r}", file)
    return float(value)


def _check_known(keys: Mapping[str, Any], known: Sequence[str], file: str) -> None:
    for key in keys:
        if key not in known:
            raise InputError(f"unknown key '{key}'.{nearest(key, known)}", file)
