"""The outages of a plan, in words and tables."""

import pandas as pd

from ..results.plan import PlanData
from ..results.words import listing
from .labels import cases, element_name, element_place
from .quantities import count, grid_units, in_grid_units

_MOST_SHOWN = 10


def loss_of(plan: PlanData, outage: int) -> str:
    """An outage in words, such as "the loss of transformer 1"."""
    row = plan.validation.outages.loc[outage]
    return f"the loss of {element_name(plan.record, row.element, row.element_index)}"


def outage_table(plan: PlanData) -> pd.DataFrame:
    """A row per outage: first those that fail, then those that the plan cures, each by loading."""
    if (rows := plan.validation.outages).empty:
        return rows
    before = plan.base_validation.outages.ok if plan.base_validation else False
    rows = rows.assign(before=before)
    rows = rows.sort_values(["ok", "before", "max_loading_percent"], ascending=[True, True, False])
    rows = rows.head(_MOST_SHOWN)
    without, with_plan = cases(plan)
    table = pd.DataFrame({
        "Outage of": [element_place(plan.record, row.element, row.element_index) for row in rows.itertuples()],
        "Lasts [h]": rows.duration_h, "Lowest voltage [pu]": rows.min_vm_pu,
        "Highest loading [%]": rows.max_loading_percent,
        "Storage [MW]": rows.storage_mw, "Storage [MWh]": rows.storage_mwh, "Cut [MW]": rows.cut_mw,
        "Unsupplied": rows.unsupplied,
    })
    table = table.loc[:, table.astype(bool).any()].assign(**{
        f"Holds {case}": flags.map({True: "yes", False: "no"})
        for case, flags in ((without, rows.before), (with_plan, rows.ok))
    })
    return in_grid_units(plan, table.reset_index(drop=True))


def outages_in_words(plan: PlanData) -> str:
    """Sentences on whether all outages hold, and on the most that any asks of the storage."""
    if (rows := plan.validation.outages).empty:
        return ""
    if not rows.ok.all():
        failing = [loss_of(plan, outage) for outage in rows.index[~rows.ok][:3]]
        return f"Of {count(len(rows), 'outage')}, {(~rows.ok).sum()} do not hold, such as {listing(failing)}."
    text = "The outage holds" if len(rows) == 1 else f"All {len(rows):,} outages hold"
    text += f" too, whenever {'it begins' if len(rows) == 1 else 'they begin'}."
    if rows.storage_mwh.any():
        worst, units = rows.storage_mwh.idxmax(), grid_units(plan)
        energy = units.of_energy(rows.storage_mwh[worst])
        text += f" The storage keeps a reserve for that: {loss_of(plan, worst)} takes {energy}."
    return text


def outages_left_out(plan: PlanData) -> str:
    """What the short table does not show."""
    more = len(plan.validation.outages) - _MOST_SHOWN
    return f"The workbook has {count(more, 'further outage')}." if more > 0 else ""
