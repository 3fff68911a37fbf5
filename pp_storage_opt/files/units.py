"""Units as people write them, in headers and in cells."""

import re
from dataclasses import dataclass

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_ELECTRIC = ("w", "wh", "var", "varh", "va")
_JOULES = {f"{prefix}j": size for prefix, size in _PREFIXES.items()}  # as simulations of buildings give energy
_DOLLARS, _CROWNS = "usd cad aud nzd sgd hkd mxn clp", "dkk nok sek isk"
CURRENCY_CODES = f"eur gbp chf pln czk huf ron bgn rsd uah try jpy cny krw inr brl zar {_DOLLARS} {_CROWNS}".split()
# money: (the currencies that it may be in, its worth in them)
_MONEY = {
    **{code: (code, 1.0) for code in CURRENCY_CODES},
    "currency": (" ".join(CURRENCY_CODES), 1.0),  # a column of the file says which
    "keur": ("eur", 1e3), "ct": (f"eur {_DOLLARS}", 0.01), "$": (_DOLLARS, 1.0), "£": ("gbp", 1.0),
    "kr": (_CROWNS, 1.0), "øre": (_CROWNS, 0.01), "öre": (_CROWNS, 0.01), "rp": ("chf", 0.01), "p": ("gbp", 0.01),
}
# unit: (pandapower's unit, factor). Names keep their "eur" in any currency.
UNITS = {
    **{prefix + unit: ("m" + unit, size) for prefix, size in _PREFIXES.items() for unit in _ELECTRIC},
    **{
        f"{money}/{prefix}{unit}": (f"eur_per_m{unit}", worth / size)
        for money, (_, worth) in _MONEY.items() for prefix, size in _PREFIXES.items() for unit in ("w", "wh")
    },
    **{money: ("eur", worth) for money, (_, worth) in _MONEY.items() if money in ("eur", "keur", "ct")},
    **{money: ("eur", 1.0) for money in (*CURRENCY_CODES, "$", "£") if money not in ("try", "ron")},
    **{joules: ("mwh", size / 3600) for joules, size in _JOULES.items()},
    **dict.fromkeys(("years", "year", "a", "jahre"), ("years", 1.0)),
    "%": ("percent", 1.0), "pu": ("pu", 1.0), "h": ("h", 1.0),
}
_SPELLINGS = {"_per_": "/", "euro": "eur", "€": "eur", "cent": "ct", "¢": "ct", "p.u.": "pu", "wh/h": "w"}
_CODE = "|".join(CURRENCY_CODES)
# In a name, a code is a word of its own, follows the word for price, or is set off by its capitals: SpotPriceDKK
_NAMED_MONEY = re.compile(
    rf"(?i:(?:(?<![^\W\d_])|(?<=price)|(?<=preis)|(?<=pris))({_CODE})(?![^\W\d_]))|({_CODE.upper()})(?=$|[A-Z][a-z])(?<=[a-z]...)"
    r"|([€$£])"
)
_PER = re.compile(rf"(?i)(?<![a-z])({_CODE}|euro|€|ct|cent)(?:_| per | pro | je )([kmg]wh)")
_PER_STEP = re.compile(r"(?i)(?<=wh) ?(?:/|per ) ?(?:hh|half.?hour|interval|step)\b(?: \(per [^)]*\))?")
# A price of capacity per hour is spelt like one of energy: (EUR/MW)/h, EUR/(MW h), eur_per_mw_h
_PER_HOUR = re.compile(
    r"(?i)\(([^\s()]+/[kmg]w)\) ?/ ?h\b|(?<=/)\(([kmg]w)[ *·]h\)"
    r"|((?:/ ?|per[ _])[kmg]w)(?: ?/ ?| per |[ _*·])h(?:our|r)?\b"
)
_SPACED_PREFIX = re.compile(r"(?i)(^|/|\bin )([kmg]) (wh?)\b")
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
    unit = "".join(_PER_HOUR.sub(r"\1\2\3h", unit).lower().removeprefix("in ").split())
    unit = re.sub(r"(?<=/mwh)(,.*|el?$)|(?<=wh)/15min$", "", unit)  # a chart's axis reads EUR/MWh, EUR/tCO2
    unit = re.sub(r".*kilowatt-?hours?", "kwh", unit) if "/" not in unit and "per" not in unit else unit
    for other, ours in _SPELLINGS.items():
        unit = re.sub(rf"(?<!per){re.escape(other)}", ours, unit)
    return unit


def is_electric(unit: str) -> bool:
    """Whether a unit is one of power, of energy, or of their price. Those are not mistaken for other words."""
    return unit in UNITS and ("w" in unit or "va" in unit)


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and the unit of ``Farm [kW]``, ``Farm (kW)``, ``Farm in kW`` or ``price_ct_per_kwh``."""
    header = _SPACED_PREFIX.sub(r"\1\2\3", _PER.sub(r"\1/\2", _PER_STEP.sub("", _PER_HOUR.sub(r"\1\2\3h", header))))
    for inner in _INNER.finditer(header):
        if inner[2] or is_electric(spelt(inner[1])) or spelt(inner[1]) in _JOULES:
            return f"{header[:inner.start()]} {header[inner.end():].strip()}".strip(), spelt(inner[1] or inner[2])
    match = re.fullmatch(r"(.*?)\s*[\[(]([^\[(]*)[\])]", header) or re.fullmatch(
        r"(?i)(.*?)(?:^|[ _]+(?:in |/ )?)((?:\w{2,4}(?:/|_per_))?[kmg]?(?:wh?|varh|var?)|%|pu|€|eur|ct)", header
    )
    if not match:
        return header, None
    return match[1], spelt(match[2]).strip("-–") or None


def conversion(unit: str, target: str) -> float | None:
    """The factor from one unit to another; None if they measure different things."""
    if unit == target or target.startswith(f"{unit}/"):  # a cell shows € where its header says €/MWh
        return 1.0
    if unit in UNITS and target in UNITS and UNITS[unit][0] == UNITS[target][0]:
        own, wanted = currencies(unit), currencies(target)
        return UNITS[unit][1] / UNITS[target][1] if own == wanted or own & wanted else None
    return None


def currencies(unit: str | None) -> set[str]:
    """The currencies that a unit may be in; none if it is no money."""
    codes, _ = _MONEY.get((unit or "").partition("/")[0], ("", 1.0))
    return set(codes.upper().split())


def named_currencies(text: str) -> set[str]:
    """The currencies that a header or title may speak of."""
    return {code for match in _NAMED_MONEY.findall(text) for code in currencies(spelt("".join(match)))}
