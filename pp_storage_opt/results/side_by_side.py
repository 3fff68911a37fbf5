"""The best plan beside the best with each kind of measure alone."""

from typing import Any

import numpy as np
import pandas as pd

from ..planning.variant import Case, SearchResult
from ..study.inputs import Inputs
from ..study.timeline import HOURS_PER_YEAR
from .costs import cost_parts
from .plan import SideBySide
from .works.table import brief_works, work_table

NONE, STORAGE, GRID, ALL = "none", "storage", "grid measures", "all"
_FIGURES = ["capex_eur", "cost_eur_per_year", "e_mwh", "objective"]


def side_by_side(inputs: Inputs, found: SearchResult) -> SideBySide | None:
    """From the trials of a search that had both storage and grid measures on offer. All have its taps and devices."""
    if found.alone is None:
        return None
    cases = dict(zip((NONE, STORAGE, GRID, ALL), (found.base, *found.alone, found.best), strict=True))
    if not found.has_storage_alone:
        del cases[STORAGE]
    rows = [_row(inputs, case if case and case.outcome.feasible else None) for case in cases.values()]
    return SideBySide(pd.DataFrame(rows, pd.Index(list(cases), name="alternative")))


def _row(inputs: Inputs, case: Case | None) -> dict[str, Any]:
    if case is None:
        return {**dict.fromkeys(_FIGURES, np.nan), "measures": "", "limits_hold": False}
    study, dispatch, works = case.study, case.outcome.dispatch, work_table(inputs.net, case.study.measures)
    units, per_year = study.units, HOURS_PER_YEAR / float(study.time.hours @ study.time.worth)
    return {
        "capex_eur": units.capex(dispatch.e, dispatch.p)[units.offered].sum() + works.capex_eur.sum(),
        "cost_eur_per_year": cost_parts(study, dispatch).sum() * per_year,
        "e_mwh": dispatch.e[units.new_storage].sum() * study.network.base_mva,
        "objective": case.outcome.objective,
        "measures": brief_works(works),
        "limits_hold": True,
    }
