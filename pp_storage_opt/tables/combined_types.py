"""A line with cables of another type beside it, as one standard type that carries and drops what they do together."""

from typing import Any, NamedTuple

import numpy as np

from .equipment import Values, filled_cells, number
from .example_types import MARK, Types

_TYPE, _COUNT = "pp_storage_opt_laid_type", "pp_storage_opt_laid_count"
_SEQUENCES = (("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"), ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"))


class Laid(NamedTuple):
    """What is laid beside the old line."""

    std_type: str
    cables: int


def laid_beside(values: Values) -> Laid | None:
    """What a combined type adds to its line; None for any other type."""
    return Laid(str(values[_TYPE]), int(values[_COUNT])) if number(values, _COUNT) > 0 else None


def combined(line: Values, cable: Values, count: int) -> dict[str, Any] | None:
    """The figures of a line's systems and some cables in parallel; None if one lacks an impedance or a rating.

    The current divides by impedance, so the rating is reached when the first of them is full.
    """
    cable = zero_sequence_like(line, cable) | filled_cells(cable)
    parts, figures = ((line, number(line, "parallel", 1)), (cable, count)), dict[str, Any]()
    for r, x, c in _SEQUENCES:
        own = [complex(number(part, r), number(part, x)) for part, _ in parts]
        if all(abs(z) > 0 for z in own):
            z = 1 / sum(times / z for (_, times), z in zip(parts, own, strict=True))
            figures |= {r: z.real, x: z.imag, c: sum(times * number(part, c, 0) for part, times in parts)}
    drops = [number(part, "max_i_ka") * abs(series_impedance(part)) for part, _ in parts]
    if not all(drop > 0 for drop in drops):
        return None
    figures["max_i_ka"] = min(drops) / abs(series_impedance(figures))
    figures["g_us_per_km"] = sum(times * number(part, "g_us_per_km", 0) for part, times in parts)
    return figures | {name: line[name] for name in ("type", "alpha", "endtemp_degree") if name in line}


def zero_sequence_like(line: Values, cable: Values) -> dict[str, float]:
    """For a type that has none: in the proportions of a line that has, so that ``runpp_3ph`` still runs."""
    return {
        zero: number(cable, name, 0) * (number(line, zero) / own if (own := number(line, name, 0)) else 1)
        for name, zero in zip(*_SEQUENCES, strict=True) if not np.isnan(number(line, zero))
    }


def series_impedance(values: Values) -> complex:
    """Of one system, per km."""
    return complex(number(values, "r_ohm_per_km"), number(values, "x_ohm_per_km"))


def add_combined_type(types: Types, line: Values, laid: Laid, figures: Values) -> str:
    """Put the type into ``types`` unless it is there, and return its name, such as "NAYY 4x50 SE + NAYY 4x240 SE"."""
    old = line.get("std_type") or f"line of {line['r_ohm_per_km']:.3g} ohm/km"
    parts = ((old, int(line["parallel"])), laid)
    name = first = " + ".join(f"{times} x {each}" if times > 1 else str(each) for each, times in parts)
    values, taken = {**figures, MARK: True, _TYPE: laid.std_type, _COUNT: laid.cables}, 1
    while not _agree(types.setdefault(name, values), values):  # lines of one name may differ in their data
        name = f"{first} ({(taken := taken + 1)})"
    return name


def _agree(known: Values, values: Values) -> bool:
    """But for the rounding and the empty cells of a file."""
    known = filled_cells(known)
    return known.keys() == values.keys() and all(
        value == known[name] if isinstance(value, str) else np.isclose(value, number(known, name), 1e-9, 0)
        for name, value in values.items()
    )
