"""From a check's results at the buses to its row of the table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .subject import CannotCheck

PASSED, FAILED, NOT_CHECKED = "passed", "failed", "not checked"


class Verdict(NamedTuple):
    """The ``value`` and ``limit`` are those of the ``bus`` that decides."""

    status: str
    message: str
    value: float = np.nan
    limit: float = np.nan
    bus: int | None = None


def judge(values: pd.Series, limits: np.ndarray, without: Callable[[], np.ndarray], what: str, unit: str) -> Verdict:
    """By the bus nearest to its limit. A bus that only the new elements break comes before those broken already."""
    shares = np.nan_to_num(values.to_numpy() / limits, nan=-1.0)
    at = int(np.argmax(shares) if shares.max() > 0 else np.nanargmax(values))
    remark, broken = "", shares > 1
    if broken.any():
        try:
            before = without()
        except CannotCheck as error:
            remark = f" Without what is new: {error}"
        else:
            caused = broken & ~(before > limits)
            at = int(np.argmax(shares * caused)) if caused.any() else at
            too = "" if caused.any() else ", and fails already"
            remark = f" Without what is new it is {before[at]:.4g} {unit}{too}." * bool(np.isfinite(before[at]))
    value, limit, bus = float(values.iloc[at]), float(limits[at]), int(values.index[at])
    against = f", {'above' if broken.any() else 'within'} the limit of {limit:.4g} {unit}" * bool(np.isfinite(limit))
    message = f"{what} is {value:.4g} {unit} at bus {bus}{against}.{remark}"
    return Verdict(FAILED if broken.any() else PASSED, message, value, limit, bus)
