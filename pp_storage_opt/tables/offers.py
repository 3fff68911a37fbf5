"""What the catalogue offers: priced changes, some of which are built together."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .catalogue import Price


class Change(NamedTuple):
    """A row of ``grid_candidate``."""

    element: str
    row: int
    changes: dict[str, Any]
    price: Price
    dig: Price | None = None
    name: str | None = None


Offer = Sequence[Change]  # one project
