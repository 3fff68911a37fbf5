"""Units as people write them, in headers and in cells."""

import re
from dataclasses import dataclass

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_MONEY = {"eur": 1.0, "ct": 0.01, "keur": 1e3}
# unit: (pandapower's unit, factor)
UNITS = {
    **{prefix + unit: ("m" + unit, size) for prefix, size in _PREFIXES.items() for unit in ("w", "wh", "var", "va")},
    **{
        f"{money}/{prefix}{unit}": (f"eur_per_m{unit}", worth / size)
        for money, worth in _MONEY.items() for prefix, size in _PREFIXES.items() for unit in ("w", "wh")
    },
    **{money: ("eur", worth) for money, worth in _MONEY.items()},
    **dict.fromkeys(("years", "year", "a", "jahre"), ("years", 1.0)),
    "%": ("percent", 1.0), "pu": ("pu", 1.0), "h": ("h", 1.0),
}
# Words may follow a unit in brackets, or a price's unit in any currency: Price in ct/kWh (net)
_INNER = re.compile(r"\s*(?:[\[(]([^\[(]*)[\])]|(?:\bin )?(?<![^\s])([^\s\[(_]{1,4}/[kmg]wh?)\b)", re.IGNORECASE)


@dataclass(frozen=True)
class Quantity:
    """A cell that has its own unit. The number may still be text."""

    number: float | str
    unit: str

    def __str__(self) -> str:
        return f"{self.number} {self.unit}"


def spelt(unit: str) -> str:
    """A unit in the spelling of ``UNITS``."""
    unit = "".join(unit.lower().split())
    for other, ours in (("_per_", "/"), ("euro", "eur"), ("€", "eur"), ("cent", "ct"), ("p.u.", "pu")):
        unit = re.sub(rf"(?<!per){re.escape(other)}", ours, unit)
    return unit


def is_electric(unit: str) -> bool:
    """Whether it is a unit of power, of energy, or of their price. Those are not mistaken for other words."""
    return unit in UNITS and ("w" in unit or "va" in unit)


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and the unit of ``Farm [kW]``, ``Farm (kW)``, ``Farm in kW`` or ``price_ct_per_kwh``."""
    for inner in _INNER.finditer(header):
        if inner[2] or is_electric(spelt(inner[1])):
            return f"{header[:inner.start()]} {header[inner.end():].strip()}".strip(), spelt(inner[1] or inner[2])
    match = re.fullmatch(r"(.*?)\s*[\[(]([^\[(]*)[\])]", header) or re.fullmatch(
        r"(.*?)(?:^|[ _]+(?:in |/ )?)((?:\w{2,4}(?:/|_per_))?[kmg]?(?:wh?|var?)|%|pu|€|eur|ct)", header, re.IGNORECASE
    )
    if not match:
        return header, None
    return match[1], spelt(match[2]).strip("-–") or None


def conversion(unit: str, target: str) -> float | None:
    """The factor from one unit to another; None if they measure different things."""
    if unit == target or target.startswith(f"{unit}/"):  # a cell shows € where its header says €/MWh
        return 1.0
    if unit in UNITS and target in UNITS and UNITS[unit][0] == UNITS[target][0]:
        return UNITS[unit][1] / UNITS[target][1]
    return None
