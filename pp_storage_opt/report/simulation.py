"""The result of ``simulate``: its summary, its page and its workbook."""

from dataclasses import dataclass
from math import inf, isnan
from pathlib import Path
from typing import Any

import pandas as pd

from ..operating.simulation import SimulationData
from ..results.ageing import describe_ageing
from ..results.limits import describe_violations
from .canvas import AFTER, BEFORE, axes, legend
from .document import write_document
from .markup import bullets, figures, folded, paragraph, table
from .quantities import amount, count
from .spreadsheet import write_sheets

_MONEY = {
    "trading_eur": "Trading", "fees_eur": "Fees", "stock_eur": "Change of stock", "revenue_eur": "Revenue",
    "cycle_cost_eur": "Cycle cost", "perfect_revenue_eur": "Revenue with foresight",
}
_LABELS = {"year": "Year", "day": "Day", "date": "Date", "storage": "Storage"}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(SimulationData):
    """A ``Validation`` of what the rule did. It has no model to be ``exact`` against. Print it for a summary.

    Attributes:
        hours_beyond: the modelled time in which any limit is broken.
        storage_factor: how many times as large the plan's units must be, in energy and power, for the rule to hold the
            voltages and loadings of the intact grid without trading. It is 1 if they do, and infinite if no size would.
        schedule: by ``(element, variable)``, steps × element index, as in a plan.
        revenue_eur: what trading earns at the market's price, less fees, over the weighted steps or the first year.
            It is NaN without ``trade``, as are the next two.
        perfect_revenue_eur: the same with perfect foresight.
        capture_percent: the first as a share of the second, each after its cycle costs; NaN if that is not above 0.
        table: those three by row of ``net.storage``. The revenue is ``trading_eur`` less ``fees_eur``, plus
            ``stock_eur`` for the energy that the unit has gained or lost in the end. It is empty without ``trade``.
        days: the same by ``year``, ``day`` and ``storage``, for all years.
        notes: what keeps units from trading, and what the revenue leaves out.
        currency: that of the net's prices.
    """

    def __str__(self) -> str:
        return "\n".join([*_limits(self), *_trade(self), *self.notes])

    __repr__ = __str__

    def to_html(self, path: str | Path) -> None:
        """Write a page that works offline, with the summary, the levels, and the revenue by unit and day.

        Args:
            path: the file to write. One that exists is replaced.

        Raises:
            InputError: the file cannot be written.
        """
        verdict, *details = _limits(self)
        has_levels = ("storage", "soc_percent") in self.schedule
        plots = [_plot_revenue] * bool(len(self.days)) + [_plot_levels] * has_levels
        sections = {
            "Limits": paragraph(verdict) + bullets(line.strip() for line in details),
            "Trade": "".join(map(paragraph, _trade(self))) + table(_shown(self, self.table.reset_index())),
            "Operation": figures(self, *plots) + folded("By day", table(_shown(self, self.days))) if plots else "",
            "Notes": bullets(self.notes),
        }
        write_document(path, "Operation without foresight", count(len(self.converged), "time step"), sections)

    def to_excel(self, path: str | Path) -> None:
        """Write the summary, the revenue by unit and day, the units' schedules and the broken limits as a workbook.

        Args:
            path: the file to write. One that exists is replaced.

        Raises:
            InputError: the file cannot be written.
        """
        own = [frame.add_prefix(f"{name}.") for (element, name), frame in self.schedule.items() if element == "storage"]
        sheets = {
            "Summary": pd.DataFrame({"Summary": [line.strip() for line in str(self).splitlines()]}),
            "Units": self.table.reset_index(),
            "Days": self.days,
            "Storage": pd.concat(own or [pd.DataFrame()], axis=1).rename_axis("step").reset_index(),
            "Violations": self.violations,
        }
        write_sheets({title: frame for title, frame in sheets.items() if len(frame)}, path, opens_at="Summary")


def _limits(run: Simulation) -> list[str]:
    steps = len(run.converged)
    verdict = "all limits hold" if run.ok else f"LIMITS ARE BROKEN for {run.hours_beyond:g} h"
    lines = [f"Run without foresight for {count(steps, 'step')}: {verdict}."]
    lines += [f"  {line}" for line in describe_violations(run.violations, steps, run.outages)]
    lines += describe_ageing(run.ageing)
    if run.storage_factor == inf:
        lines.append("No size of the plan's storage would hold them under this rule.")
    elif run.storage_factor > 1:
        lines.append(f"To hold them, the plan's storage must be {100 * (run.storage_factor - 1):.1f} % larger.")
    return lines


def _trade(run: Simulation) -> list[str]:
    if run.table.empty:
        return []
    own, best = (f"{amount(eur)} {run.currency}" for eur in (run.revenue_eur, run.perfect_revenue_eur))
    span = "in its first year" if run.days.year.max() > 1 else f"on {count(run.days.day.max(), 'day')}"
    lines = [f"Trading a day ahead earns {own} {span}, and with perfect foresight {best}."]
    if not isnan(run.capture_percent):
        cost = run.table.cycle_cost_eur.sum()
        after = f", after cycle costs of {amount(cost)} {run.currency}" * bool(round(cost, 2))
        lines.append(f"It captures {run.capture_percent:.1f} %{after}.")
    return lines


def _shown(run: Simulation, frame: pd.DataFrame) -> pd.DataFrame:
    """With headings for people, and without columns that say nothing."""
    headings = _LABELS | {name: f"{words} [{run.currency}]" for name, words in _MONEY.items()}
    headings["capture_percent"] = "Capture [%]"
    frame = frame[[name for name in headings if name in frame]].dropna(axis=1, how="all")
    return frame.rename(columns=headings)


def _plot_revenue(run: Simulation, ax: Any) -> Any:
    ax = axes(ax, "Revenue so far", "Day", f"Revenue [{run.currency}]")
    total = run.days.groupby(["year", "day"])[["perfect_revenue_eur", "revenue_eur"]].sum().cumsum()
    for name, color, label in zip(total, (BEFORE, AFTER), ("Perfect foresight", "A day ahead"), strict=True):
        ax.plot([0, *total[name]], color=color, label=label)
    ax.locator_params(axis="x", integer=True)
    legend(ax)
    return ax


def _plot_levels(run: Simulation, ax: Any) -> Any:
    ax = axes(ax, "State of charge at each step's end", "Step", "State of charge [%]")
    levels = run.schedule["storage", "soc_percent"]
    for row in levels:
        ax.plot(levels[row], linewidth=1, label=f"Storage {row}" if levels.shape[1] <= 6 else None)
    legend(ax)
    return ax
