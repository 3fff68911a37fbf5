"""The planner's words for elements, lists and lengths, which the works and the report share."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import pandas as pd

_KINDS = {
    "trafo": "transformer", "trafo3w": "three-winding transformer", "ext_grid": "external grid", "gen": "generator",
    "sgen": "static generator",
}


def kind_name(element: str, several: bool = False) -> str:
    """A table's name in words, such as "transformer" for ``trafo``."""
    name = _KINDS.get(element, element)
    return name + ("es" if name in ("bus", "switch") else "s") * several


def as_name(cell: Any) -> str:
    """A cell of a column of names as text; empty if there is none."""
    return "" if pd.isna(cell) else str(cell)


def named_bus(bus: Any, name: str) -> str:
    """A bus by its name and its index, such as "Mill (bus 4)"."""
    if name.lower() in ("", str(bus), f"bus {bus}"):
        return f"bus {bus}"
    return f"bus {bus} (named {name})" if name.isdigit() else f"{name} (bus {bus})"


def listing(words: Sequence[str]) -> str:
    """Items joined as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def some(words: Sequence[str], most: int = 3, rest: str = "more") -> str:
    """The first of many items, as in "a, b, c and 5 more"."""
    more = len(words) - most
    return listing(words if more <= 0 else [*words[:most], f"{more:,} {rest}"])


def by_index(elements: Iterable[tuple[str, int]], most: int = 6) -> str:
    """Such as "lines 3-11 and 14; switch 2". Of each table, so many indices or ranges are given."""
    indices: dict[str, list[int]] = {}
    for element, index in elements:
        indices.setdefault(element, []).append(int(index))
    return "; ".join(
        f"{kind_name(element, len(own) > 1)} {_ranges(sorted(own), most)}" for element, own in indices.items()
    )


def _ranges(indices: list[int], most: int) -> str:
    runs = [[index for _, index in run] for _, run in groupby(enumerate(indices), lambda pair: pair[1] - pair[0])]
    runs = [part for run in runs for part in ([run] if len(run) > 2 else [[index] for index in run])]
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:most]]
    return listing(words + [f"{sum(map(len, runs[most:])):,} more"] * (len(runs) > most))


def distance(km: float) -> str:
    """Such as "0.3 m", "312 m" and "1.25 km"."""
    metres = round(km * 1e3, 0 if km >= 0.01 else 1 if km >= 1e-4 else 3)
    return f"{metres:g} m" if metres < 1e3 else f"{round(km, 2):,g} km"


def capitalised(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]
