"""pandapower's files keep only the name of a ``DERController``'s model. So a plan saves the laws that it followed."""

import json
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control.controller.DERController import QModel

from .frames import as_indices
from .reactive_law import ReactiveLaw
from .references import PLAN

LAWS = "der_laws"  # a column of the plan's row


class SavedModel(QModel):
    """Takes the place of a model that came back from a file as text, and of its area."""

    def __init__(self, laws: Sequence[ReactiveLaw]) -> None:
        self.laws = list(laws)

    def step(self, vm_pu: Any = None, p_pu: Any = None) -> np.ndarray:
        """The reactive power of each element, as a share of its rating."""
        states = zip(self.laws, np.asarray(p_pu, dtype=float), np.asarray(vm_pu, dtype=float), strict=True)
        return np.array([law.sign * law.q(np.array([p]), np.array([vm]))[0] for law, p, vm in states])


def laws_as_text(groups: Sequence[tuple[str, Sequence[int], ReactiveLaw]]) -> str:
    """Each law, with the table and the rows that follow it."""
    return json.dumps([(element, rows, astuple(law)) for element, rows, law in groups], separators=(",", ":"))


def saved_model(net: pandapowerNet, control: Any) -> SavedModel | None:
    """For a controller whose model is text, if the net's plan has a law for each of its elements."""
    if not isinstance(control.q_model, str) or not len(cells := net.get(PLAN, pd.DataFrame()).get(LAWS, ())):
        return None
    try:
        laws = {
            (element, row): ReactiveLaw(*map(_as_tuples, fields))
            for element, rows, fields in json.loads(cells.iloc[0]) for row in rows
        }
        return SavedModel([laws[control.element, row] for row in as_indices(control.element_index)])
    except (ValueError, TypeError, KeyError):
        return None


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
