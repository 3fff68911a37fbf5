"""The result of ``business_case``."""

from dataclasses import dataclass

from ..business.ranking import BusinessData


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
