"""The options of ``place``, checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf, isfinite
from numbers import Real
from typing import Any

from .errors import InputError
from .tables.frames import nearest

_CHOICES = {
    "formulation": ("ac", "socp", "dc"),
    "objective": ("cost", "investment", "losses", "exchange", "capacity"),
    "method": ("auto", "single", "decomposed"),
}


@dataclass(frozen=True)
class Options:
    """See ``place`` for their meaning."""

    formulation: str = "ac"
    objective: str = "cost"
    n_units: int | None = None
    max_sites: int | None = None
    max_total_e_mwh: float | Mapping[str, float] | None = None
    budget_eur: float | None = None
    discount_rate: float = 0.0
    gap: float = 1e-3
    time_limit_s: float | None = None
    solver: str | None = None
    years: int | None = None
    load_growth: float = 0.0
    inflation: float = 0.0
    loss_cost_eur_per_mwh: Any = 0.0
    method: str = "auto"
    typical_periods: int | None = None
    extra: Callable[[Any], Any] | None = None

    @property
    def sizes_only(self) -> bool:
        """Whether the objective leaves out operation, which then only has to hold the limits."""
        return self.objective in ("investment", "capacity")

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(
                    f"{name}: expected one of {', '.join(choices)}, got {value!r}.{nearest(value, choices)}"
                )
        for name, least in (("n_units", 0), ("max_sites", 0), ("years", 1), ("typical_periods", 1)):
            if (value := getattr(self, name)) is not None:
                _check_number(name, value, least, whole=True)
                object.__setattr__(self, name, int(value))
        caps = self.max_total_e_mwh
        limits = [("max_total_e_mwh", cap) for cap in (caps.values() if isinstance(caps, Mapping) else [caps])]
        for name, value in (*limits, ("budget_eur", self.budget_eur), ("time_limit_s", self.time_limit_s)):
            if value is not None and value != inf:
                _check_number(name, value, 0)
        for name, lowest in (("gap", 0), ("discount_rate", 0), ("load_growth", -0.99), ("inflation", -0.99)):
            _check_number(name, getattr(self, name), lowest, most=1)
        if self.years is None and (self.load_growth or self.inflation):
            raise InputError("load_growth and inflation need a horizon: set years")
        if self.extra is not None and not callable(self.extra):
            raise InputError("extra: expected a function that takes the Pyomo model")
        if self.extra is not None and (self.method == "decomposed" or self.typical_periods):
            raise InputError("extra may link any steps, so it excludes method='decomposed' and typical_periods")
        if self.solver is not None and not isinstance(self.solver, str):
            raise InputError(f"solver: expected a name such as 'clarabel', 'highs' or 'scip', got {self.solver!r}")


def _check_number(name: str, value: Any, least: float, most: float = inf, whole: bool = False) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)
    if not number or not least <= value <= most or (whole and value != int(value)):
        kind = "a whole number" if whole else "a fraction" if most == 1 else "a number"
        raise InputError(f"{name}: expected {kind} from {least:g}{' to 1' if most == 1 else ''}, got {value!r}")
