"""Finding a net's elements and a file's columns by what users call them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, nearest
from ..tables.frames import as_indices
from .notes import listed
from .units import split_unit
from .words import folded


class Elements:
    """The rows of one table, by name or index."""

    def __init__(self, net: pandapowerNet, element: str, match: str | None = None) -> None:
        if match not in (None, "name", "index"):
            raise InputError(f"match: expected 'name' or 'index', got {match!r}")
        self.element, self.table = element, net[element]
        self.names = self.table.get("name", pd.Series()).dropna()
        self.labels = {*map(folded, self.names), *map(str, self.table.index)}
        self._by_name = defaultdict(set)
        for index, name in self.names.items() if match != "index" else ():
            self._by_name[folded(name)].add(index)
        self._by_index = {str(index): {index} for index in self.table.index if match != "name"}

    def find(self, label: Any, file: str, row: Any = None, column: str | None = None, remedy: str = "") -> int:
        """The one element that a cell or a header names."""
        text = folded(label)
        named, indexed = self._by_name.get(text, set()), self._by_index.get(text.removesuffix(".0"), set())
        if not (found := named | indexed):
            cause = f"no {self.element} has the name or index '{label}'.{nearest(label, self.names)}{remedy}"
            raise InputError(cause, file, row, column)
        if len(found) > 1:
            remedy = "use the index" if len(named) > 1 and not indexed else "set match to 'name' or 'index'"
            cause = f"'{label}' may be {self.element} {' or '.join(map(str, sorted(found)))}; {remedy}"
            raise InputError(cause, file, row, column)
        return int(found.pop())

    def find_all(self, labels: Any, file: str) -> list[int]:
        """The elements that a key lists: a number is an index, text is a name, and ``"all"`` is all."""
        if isinstance(labels, str) and labels == "all" and labels not in self.labels:
            return list(self.table.index)
        found = []
        for label in as_indices(labels):
            if isinstance(label, Integral) and label in self.table.index:
                found.append(int(label))
            elif isinstance(label, str) and len(named := self._by_name.get(folded(label), ())) == 1:
                found.extend(named)
            else:
                found.append(self.find(label, file))
        return found

    def called(self, index: int) -> str:
        """How messages speak of an element."""
        return f"{self.element} {index}" + (f" ({self.names[index]})" if index in self.names.index else "")


def find_columns(headers: Iterable[str], text: Any, key: str, file: str, loosely: bool = True) -> list[str]:
    """The columns that a key names: one, or several that differ in their unit alone.

    The text is the header, else its label, else its start or a part of it. Unless ``loosely``, a part is whole words.
    """
    headers, wanted = list(headers), folded(text)
    part = re.escape(wanted) if loosely else rf"(?<!\w){re.escape(wanted)}(?!\w)"
    if found := [header for header in headers if folded(header) == wanted]:
        return found
    if not loosely and (found := [header for header in headers if folded(split_unit(header)[0]) == wanted]):
        return found
    for fits in (re.match, re.search):
        if found := [header for header in headers if fits(part, folded(header))]:
            break
    if len(found) != 1:
        raise InputError(f"{key}: {len(found)} columns fit '{text}'; there are {listed(found or headers, 30)}", file)
    return found
