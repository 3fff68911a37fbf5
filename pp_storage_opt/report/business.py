"""The result of ``business_case``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..business.ranking import BusinessData
from . import business_charts as charts
from .business_page import write_business_page, write_business_workbook
from .business_words import chosen, summarise


@dataclass(frozen=True, eq=False, repr=False)
class BusinessCase(BusinessData):
    """What each storage candidate alone earns its owner. Print it for a summary.

    Attributes:
        table: a row per candidate, the most profitable first, with its ``name``, ``bus`` and best ``e_mwh`` and
            ``p_mw``, which are 0 if no size pays. ``revenue_eur`` is ``trading_eur`` and ``balancing_eur`` less
            ``fees_eur``, over the weighted steps or the first year, and ``free_revenue_eur`` the same without grid
            limits. ``profit_eur`` is after all costs, and ``lost_to_grid_eur`` is what the limits take of it. With
            ``years`` it is ``npv_eur``, beside the ``irr``. The unit is at a limit for ``limited_percent`` of the time,
            and longest at the ``constraint`` of the ``element`` with that ``element_index``, perhaps in an ``outage``.
            ``gap_eur`` is the most that another order of charging and discharging could add, where losing energy pays.
        schedules: by candidate, each step of the first year: the power drawn ``p_mw``, the level ``e_mwh`` at its end,
            the envelope where that is below the unit's cap, the price, and ``offer_<row>_mw`` for each product.
        income: by candidate and month, the first year's income from trading and each product, and its fees.
        years: by candidate and year, the ``capacity_mwh`` at its end, its ``cycles`` and its ``revenue_eur`` at today's
            prices. Without a horizon there is one row, for the end of the unit's life.
        cash_flow: by candidate and year from 0, what is paid at its end; None without ``years``.
        options: the options that it was made with.
        notes: candidates that do not pay, limits that are broken already, and what is not modelled.
        net: a copy of the net without its profiles' values, for names and geodata.
    """

    def to_html(self, path: str | Path, candidate: int | None = None) -> None:
        """Write a page that works offline, with the answer, one candidate's charts, a map and the ranking.

        Args:
            path: the file to write. One that exists is replaced.
            candidate: the row of the one that is shown in detail; by default the best.

        Raises:
            InputError: there is no such candidate with supply, or the file cannot be written.
        """
        write_business_page(self, candidate, path)

    def to_excel(self, path: str | Path, candidate: int | None = None) -> None:
        """Write the answer, all tables and one candidate's schedule as an Excel workbook.

        Args:
            path: the file to write. One that exists is replaced.
            candidate: the row of the one that is shown in detail; by default the best.

        Raises:
            InputError: there is no such candidate with supply, or the file cannot be written.
        """
        write_business_workbook(self, candidate, path)

    def plot_income(self, candidate: int | None = None, ax: Any = None) -> Any:
        """The first year's income by source, and by month if the steps have several.

        Args:
            candidate: its row; by default the best.
            ax: the matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.

        Raises:
            InputError: there is no such candidate with supply.
        """
        return charts.plot_income(chosen(self, candidate), ax)

    def plot_cash_flow(self, candidate: int | None = None, ax: Any = None) -> Any:
        """Each year's payments, and their discounted sum so far, which ends at the net present value.

        Args:
            candidate: its row; by default the best.
            ax: the matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.

        Raises:
            InputError: there is no such candidate with supply, or there are no ``years``.
        """
        return charts.plot_cash_flow(chosen(self, candidate), ax)

    def plot_capacity(self, candidate: int | None = None, ax: Any = None) -> Any:
        """The energy that the unit can store at the end of each year.

        Args:
            candidate: its row; by default the best.
            ax: the matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.

        Raises:
            InputError: there is no such candidate with supply, or there are no ``years``.
        """
        return charts.plot_capacity(chosen(self, candidate), ax)

    def plot_day(self, candidate: int | None = None, ax: Any = None) -> Any:
        """A day's power and offers within the envelope: the day that is longest at a limit, or else trades best.

        Args:
            candidate: its row; by default the best.
            ax: the matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.

        Raises:
            InputError: there is no such candidate with supply.
        """
        return charts.plot_day(chosen(self, candidate), ax)

    def __str__(self) -> str:
        return summarise(self)

    __repr__ = __str__
