"""What the years of a plan say: when the grid first fails, and which measures the storage puts off."""

import numpy as np
import pandas as pd

from ..grid.powers import Powers
from ..grid.state import state_of
from ..planning.variant import SearchResult
from ..study.inputs import Inputs
from ..study.study import build_study
from .validation import Validation
from .works.table import describe_measures

_COLUMNS = ["element", "element_index", "action", "year_without_storage", "year", "worth_eur"]


def first_violation_year(inputs: Inputs, found: SearchResult, without: Validation | None) -> int | None:
    """From 1. Where the grid as it is could not be solved, by its power flows with all at their set points."""
    if not (options := found.best.study.options).years:
        return None
    if without is None:
        study = build_study(inputs, options)
        steps = np.flatnonzero(state_of(study, Powers.at_set_points(study)).excess)
    else:
        steps = without.violations.step.to_numpy(dtype=int)
    return int(inputs.time.year[steps].min()) + 1 if len(steps) else None


def no_deferrals() -> pd.DataFrame:
    """``Plan.deferrals`` without a row."""
    return pd.DataFrame(columns=_COLUMNS).rename_axis("candidate")


def deferrals(inputs: Inputs, found: SearchResult) -> pd.DataFrame:
    """The measures of the best plan without storage whose elements the plan changes later, or never."""
    best, other = found.best, found.alone[1] if found.alone else None
    if not best.study.options.staged or other is None or other.study.measures is None or best.study.measures is None:
        return no_deferrals()
    without, keys = other.study.measures, ["element", "element_index"]
    own = best.study.measures.set_index(keys).reindex(pd.MultiIndex.from_frame(without[keys])).set_axis(without.index)
    table = without[keys].assign(
        action=describe_measures(inputs.net, without).action, year_without_storage=without.year, year=own.year,
        worth_eur=without.capital_eur + without.upkeep_eur - (own.capital_eur + own.upkeep_eur).fillna(0),
    )
    return table[~(table.year <= table.year_without_storage)].rename_axis("candidate")
