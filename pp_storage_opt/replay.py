"""What can be done with a net or a multinet that holds a plan."""

from typing import Any

import pandas as pd

from .coupling import coupling_of
from .results.validation import Validation


def validate(net: Any) -> Validation:
    """Run the net's plan through ``runpp`` at every step, with the net's present data. The net does not change.

    For a pandapipes ``MultiNet``, ``pipeflow`` runs too.
    """
    return coupling_of(net).validate(net)


def create_controllers(net: Any) -> pd.Index:
    """Make ``run_timeseries`` replay the net's plan, and return the rows of the power net's ``controller``.

    They replace those of an earlier call. A later ``place`` removes them. For a pandapipes ``MultiNet``, its gas net
    gets controllers too, for pandapipes' multinet time series.
    """
    return coupling_of(net).create_controllers(net)
