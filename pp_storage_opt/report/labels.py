"""The planner's words for buses, options and parts of the cost."""

from typing import Any

from ..results.record import Record

_LONGEST_NAME = 18
COST_PARTS = {
    "grid": "energy bought less sold", "storage_capital": "storage annuity", "start_up": "generator starts",
    "losses": "charge on losses",
    "gas": "gas used", "p2g_gas_sales": "gas from new electrolysers", "p2g_capital": "electrolyser annuity",
    "p2g_upkeep": "electrolyser upkeep",
}
OBJECTIVES = {
    "cost": "the lowest total cost", "investment": "the cheapest storage that holds the limits",
    "losses": "the least losses", "exchange": "the least exchange with the external grid",
    "capacity": "the least storage that holds the limits",
}
OPTIONS = {
    "formulation": "grid model; only ac is promised to hold in the power flow",
    "objective": "what is minimised",
    "n_units": "exact number of whole units",
    "max_sites": "most sites",
    "max_total_e_mwh": "cap on the energy built",
    "budget_eur": "cap on the investment",
    "discount_rate": "fraction per year, for the annuity",
    "gap": "share of the saving that the search may leave",
    "time_limit_s": "longest search",
    "solver": "none: chosen to suit the problem",
    "years": "horizon; none: the steps are planned once",
    "load_growth": "fraction per year",
    "inflation": "fraction per year",
    "loss_cost_eur_per_mwh": "extra cost on grid losses",
    "method": "solved as one problem, or period by period",
    "typical_periods": "periods on which the storage is sized; none: all",
    "extra": "own constraints",
}


def bus_label(record: Record, bus: Any) -> str:
    """A bus's name for a chart; its index where the name is missing, long or not its own."""
    names = record.buses["name"]
    name = names[bus]
    if not name or name.isdigit() or len(name) > _LONGEST_NAME or (names == name).sum() > 1:
        return f"bus {bus}"
    return plain(name)


def plain(text: Any) -> str:
    """Text that matplotlib takes neither for a formula nor, by a leading underscore, for a label to hide."""
    return str(text).replace("$", r"\$").lstrip("_")
