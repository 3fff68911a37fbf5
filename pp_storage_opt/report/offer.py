"""The result of ``assess_connection``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..connection.offer import OfferData
from .offer_charts import plot_cut_days, plot_worst_day
from .offer_page import write_offer_page, write_offer_workbook
from .offer_words import summarise


@dataclass(frozen=True, eq=False, repr=False)
class ConnectionOffer(OfferData):
    """What of a request is firm, what it loses if it is flexible, and what each way costs. Print it for a summary.

    Attributes:
        element, bus, p_mw: the request.
        firm_mw: the rating that can connect with no works and no cuts.
        firm: the ``HostingCapacity`` of the bus, with the limit that stops a larger rating.
        cut_percent, cut_mwh, cut_hours: what the whole request loses on a flexible connection, over the weighted
            steps. They are of a horizon's worst year, and the energies of a storage's worse direction.
        longest_cut_h: the longest time for which it is cut without a break.
        steps: by step, the ``asked_mw`` and the ``cut_mw``, with the ``time``, the ``year`` from 0, ``duration_h`` and
            the ``hours`` that it stands for.
        limits: a row per limit that cuts: its ``share_percent`` of the lost energy, and its ``deepest_mw`` at a
            ``step``.
        table: a row per way: ``"flexible"``, ``"works"``, ``"storage"`` and the cheapest ``"mix"``. It has a
            ``status`` and a ``message``, and what the way adds to ``base_plan``: ``capex_eur``, ``cost_eur_per_year``,
            the storage's ``e_mwh`` and ``p_mw``, and the ``works``. ``cut_percent`` is what the request loses.
        plans: by way, its ``Plan`` for the grid and the request together; None if it has none or needs none.
        nets: for each way with a plan, a copy of the net that holds the request and that plan.
        base_plan: the ``Plan`` of the grid without the request; None if none was needed or found.
        checks: short-circuit current and unbalance of the whole request in the grid as it is.
        notes: limits that are broken already, what was assumed, and what is not modelled.
        currency: the label of the money.
    """

    def to_html(self, path: str | Path) -> None:
        """Write a page to attach to an offer: one HTML file that works offline and prints.

        Args:
            path: the file to write. One that exists is replaced.

        Raises:
            InputError: the file cannot be written.
        """
        write_offer_page(self, path)

    def to_excel(self, path: str | Path) -> None:
        """Write the answer, the ways with their works, the cuts at each step and the checks as an Excel workbook.

        Args:
            path: the file to write. One that exists is replaced.

        Raises:
            InputError: the file cannot be written.
        """
        write_offer_workbook(self, path)

    def plot_calendar(self, ax: Any = None) -> Any:
        """A calendar of the energy that a flexible connection loses on each day.

        Args:
            ax: the matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        return plot_cut_days(self, ax)

    def plot_worst_day(self, ax: Any = None) -> Any:
        """The power that is asked and granted on the day on which a flexible connection loses most.

        Args:
            ax: the matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        return plot_worst_day(self, ax)

    def __str__(self) -> str:
        return summarise(self)

    __repr__ = __str__
