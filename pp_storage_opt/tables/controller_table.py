"""``net.controller``: its levels, and the table beside it with the long data of the plugin's controllers."""

import numpy as np
import pandas as pd

from ..errors import InputError
from .frames import to_numbers

CONTROLLER_DATA = "controller_data"


def read_levels(controllers: pd.DataFrame) -> pd.Series:
    """A list of numbers for each row. Excel gives such a list back as text."""
    levels = []
    for row, cell in controllers.level.items():
        cells = cell.strip("[]()").replace(",", " ").split() if isinstance(cell, str) else np.ravel(cell)
        if np.isnan(numbers := to_numbers(pd.Series(cells, dtype=object))).any() or not len(numbers):
            raise InputError(f"expected a number or a list of them, got {cell!r}", "controller", row, "level")
        levels.append(numbers.tolist())
    return pd.Series(levels, controllers.index, dtype=object)


def with_readable_levels(controllers: pd.DataFrame) -> pd.DataFrame:
    """The controllers with their levels as lists, in place of the text from Excel that pandapower cannot run."""
    if not (as_text := controllers.level.map(type).eq(str)).any():
        return controllers
    return controllers.assign(level=controllers.level.astype(object).mask(as_text, read_levels(controllers[as_text])))
