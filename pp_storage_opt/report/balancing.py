"""A plan's balancing offers, in tables, words and a chart."""

from typing import Any

import pandas as pd

from ..results.plan import PlanData
from .canvas import legend
from .labels import chart_label
from .quantities import grid_units, in_grid_units
from .scenario_views import of_one_future
from .tables import per_year
from .time_axis import band, time_axes

BALANCING_NOTE = "An offer is paid for being ready. Being called earns nothing, and is taken as neutral in energy."


def product_names(plan: PlanData) -> dict[int, str]:
    """The products with offers, by their row in ``balancing_product``."""
    names = plan.record.balancing_products.get("name")
    return {row: names[row] if pd.notna(names[row]) else f"product {row}" for row in plan.balancing.columns.unique(0)}


def balancing_table(plan: PlanData) -> pd.DataFrame:
    """A row per product: what all units together offer in it, and earn."""
    if plan.balancing.empty:
        return pd.DataFrame()
    steps, currency, rows = plan.record.steps, plan.record.currency, []
    for row, name in product_names(plan).items():
        mw, price = plan.balancing[row].sum(axis=1), plan.record.balancing_prices[row]
        rows.append({
            "Balancing": name, "Direction": plan.record.balancing_products.direction[row],
            f"Mean price [{currency}/MW/h]": price @ steps.hours / steps.hours.sum(),
            "Mean offer [MW]": mw @ steps.hours / steps.hours.sum(), "Highest offer [MW]": mw.max(),
            f"Income [{currency}/year]": (mw * price) @ (steps.hours * steps.worth) * per_year(plan),
        })
    return in_grid_units(plan, pd.DataFrame(rows))


def activation_table(plan: PlanData) -> pd.DataFrame:
    """A row per direction: the grid's extremes while all offers are called."""
    if (found := plan.validation.activation).empty:
        return pd.DataFrame()
    return in_grid_units(plan, pd.DataFrame({
        "All offers called": found.index + "ward", "Most power [MW]": found.max_mw,
        "Lowest voltage [pu]": found.min_vm_pu, "Highest voltage [pu]": found.max_vm_pu,
        "Highest loading [%]": found.max_loading_percent, "Limits": found.ok.map({True: "hold", False: "BROKEN"}),
    }).reset_index(drop=True))


def offer_sheet(plan: PlanData) -> pd.DataFrame:
    """A row per step, with each product's price and each unit's offer in it."""
    offers = plan.balancing.set_axis([f"product {row} offer_mw {unit}" for row, unit in plan.balancing.columns], axis=1)
    prices = plan.record.balancing_prices.rename(columns="product {} price_eur_per_mw_h".format)
    steps = plan.record.steps.drop(columns="worth")
    return pd.concat([steps, prices, offers], axis=1).rename_axis("step").reset_index()


@of_one_future
def plot_balancing(plan: PlanData, ax: Any = None) -> Any:
    """What all units together offer in each product."""
    units = grid_units(plan)
    ax = time_axes(plan, ax, "Balancing offers", f"Power [{units.power}]")
    for at, (row, name) in enumerate(product_names(plan).items()):
        label = f"{chart_label(name)} ({plan.record.balancing_products.direction[row]})"
        band(plan, ax, plan.balancing[row].sum(axis=1) * units.scale, color=f"C{at}", label=label)
    return legend(ax)
