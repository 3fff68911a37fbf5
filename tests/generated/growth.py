"""Loads and sgens that arrive or grow at their own pace, and what the documentation says of their powers."""

import numpy as np
import pandas as pd

from pp_storage_opt.tables.profiles import read_profile_values
from tests.generated.grids import flag


def add_courses(dice, net, options, pace=0.05):
    """Fill the two columns of some rows. Returns options with growth year by year, which may be negative."""
    years, rates = options["years"], {}
    for element in ("load", "sgen") if len(net.bus) else ("load_dc",):
        for row in net[element].index:
            if dice.chance(0.35):
                net[element].loc[row, "first_year"] = dice.whole(1, years + 1)
            if dice.chance(0.3):
                net[element].loc[row, "growth"] = dice.between(-2 * pace, pace)
        if dice.chance(0.5):
            option = f"{element.removesuffix('_dc')}_growth"
            rates[option] = dice.between(-pace, pace, years - dice.whole(0, 1)).tolist()
    return rates


def growth_factors(table, growth, years):
    """Year × row, for the rows of a table and the value of its option."""
    rates, factors = list(growth) if np.ndim(growth) else [growth or 0.0] * years, np.zeros((years, len(table)))
    for at, (first, own) in enumerate(table.reindex(columns=["first_year", "growth"]).to_numpy(float)):
        factor = 1.0
        for year in range(0 if np.isnan(first) else int(first) - 1, years):
            factors[year, at] = factor
            factor *= 1 + ([*rates, 0][year] if np.isnan(own) else own)
    return factors


def check_powers(net, plan):
    """The schedule has each fixed load and sgen at its power of the year, and none before it arrives."""
    years, steps = plan.options.years, len(net.time_step)
    profiles = read_profile_values(net, steps)
    for element in ("load", "sgen"):
        table = net[element]

        def given(column, element=element, table=table):
            cells = pd.DataFrame([table[column].astype(float)] * steps, range(steps))
            cells.update(profiles.get((element, column), pd.DataFrame()))
            return np.tile(cells, (years, 1))

        factors = growth_factors(table, getattr(plan.options, f"{element}_growth"), years).repeat(steps, axis=0)
        expected = pd.DataFrame(given("p_mw") * given("scaling") * factors, columns=table.index)
        is_chosen = flag(table, "controllable") | (table.get("max_curtailment_percent", 0) > 0)
        is_chosen |= table.index.isin(net.get("demand_response", {}).get("load", []) if element == "load" else [])
        for row, own in zip(table.index, factors.T, strict=True):
            if (own != 1).any() and not is_chosen[row]:
                np.testing.assert_allclose(plan.schedule[element, "p_mw"][row], expected[row], atol=1e-12)
            if (own == 0).any():
                assert not plan.schedule[element, "in_service"][row][own == 0].any(), "it is there too early"
