"""Call every balancing offer of a plan in full, with plain ``runpp`` and none of the product's own arithmetic."""

import numpy as np
import pandapower as pp
import pandas as pd

from tests.replay import ENERGY_TOLERANCE, check_loading, check_voltages, ready_to_replay, set_step

WAYS = {"up": -1, "down": 1}


def offered(net, plan, way, times=None):
    """Steps × storage: the MW that can be called one way, each times a column of its product."""
    total = 0.0 * plan.schedule["storage", "p_mw"]
    for (product, unit), mw in plan.balancing.items():
        terms = net.balancing_product.loc[product]
        if terms.direction in (way, "both"):
            total[unit] += mw * (terms[times] if times else 1)
    return total


def assert_offers_hold(net, plan, dc=False):
    """Assert the terms of each product, the units' headroom, and the grid's limits while all offers are called."""
    if not plan.balancing.empty:
        check_terms(net, plan)
        check_headroom(net, plan)
        for way in WAYS if len(net.bus) else ():
            call_all(net, plan, way, dc)


def check_terms(net, plan):
    time = plan.record.steps
    passed = time.duration_h.groupby([time.year, time.period], dropna=False).cumsum() - time.duration_h
    for product in plan.balancing.columns.unique("product"):
        terms, mw = net.balancing_product.loc[product], plan.balancing[product]
        blocks = mw.groupby([each.to_numpy() for each in (time.year, time.period, (passed + 1e-6) // terms.block_h)])
        assert (blocks.max() - blocks.min()).max(axis=None) < 1e-9, "an offer changes within its block"
        assert mw.min(axis=None) >= 0
        assert not mw.sum(axis=1).max() > terms.max_mw * (1 + 1e-4) + 1e-6, "max_mw"


def check_headroom(net, plan):
    time, power = plan.record.steps, plan.schedule["storage", "p_mw"]
    periods = time.groupby(["year", "period"], dropna=False).indices.values()
    kept = {way: offered(net, plan, way, "power_ratio") for way in WAYS}
    held = {way: offered(net, plan, way, "hold_h") for way in WAYS}
    for row in plan.balancing.columns.unique("storage"):
        unit = net.storage.loc[row].dropna()
        slack = ENERGY_TOLERANCE * max(unit.max_e_mwh, power[row].abs().max(), kept["up"][row].max()) + 1e-6
        q_mvar = plan.schedule.get(("storage", "q_mvar"), {}).get(row, 0.0)
        for way, sign in WAYS.items():
            limit = "min_p_mw" if way == "up" else "max_p_mw"
            most = plan.schedule.get(("storage", limit), {}).get(row, unit.get(limit, sign * np.inf))
            called, offers = power[row] + sign * kept[way][row], kept[way][row] > 0
            assert not (offers & (sign * (called - most) > slack)).any(), f"the rating of storage {row}, {way}"
            assert not (offers & (np.hypot(called, q_mvar) > unit.get("max_s_mva", np.inf) + slack)).any(), "max_s_mva"
        after = plan.schedule["storage", "soc_percent"][row].to_numpy() / 100 * unit.max_e_mwh
        before = np.concatenate([np.roll(after[steps], 1) for steps in periods])
        efficiency = unit.get("efficiency_percent", 1.0)
        lowest = np.minimum(before, after) - held["up"][row] / unit.get("discharge_efficiency", efficiency)
        highest = np.maximum(before, after) + held["down"][row] * unit.get("charge_efficiency", efficiency)
        fades = unit.filter(like="fade_").any()  # which lowers the floor
        floor = 0 if fades else unit.get("min_e_mwh", 0)
        assert not (lowest[held["up"][row] > 0] < floor - slack).any(), f"storage {row} runs empty"
        ceiling = unit.max_e_mwh * unit.get("max_soc_percent", 100) / 100
        assert not (highest[held["down"][row] > 0] > ceiling + slack).any(), f"storage {row} runs full"


def call_all(net, plan, way, dc=False):
    """Assert the grid's limits at every step with an offer. Return the highest loading of a branch at each."""
    grid, more, loading = ready_to_replay(net, plan), WAYS[way] * offered(net, plan, way), {}
    grid.controller["in_service"] = [type(each).__name__ == "DERController" for each in grid.controller.object]
    for step in more.index[more.any(axis=1)]:
        set_step(grid, plan.schedule, step)
        grid.storage.loc[more.columns, "p_mw"] += more.loc[step]
        if dc:
            pp.rundcpp(grid)
        else:
            pp.runpp(grid, numba=False, run_control=grid.controller.in_service.any(), max_iter=500)
            check_voltages(grid, step)
        check_loading(grid, step)
        if len(grid.ext_grid) == 1:
            limits, p_mw = grid.ext_grid.iloc[0], grid.res_ext_grid.p_mw.iloc[0]
            slack = 1e-3 * max(abs(p_mw), abs(more.loc[step].sum()), grid.res_load.p_mw.sum())
            assert not p_mw > limits.get("max_p_mw", np.nan) + slack, f"step {step}: the ext_grid's import"
            assert not p_mw < limits.get("min_p_mw", np.nan) - slack, f"step {step}: the ext_grid's export"
        loading[step] = pd.concat([grid.res_line.loading_percent, grid.res_trafo.loading_percent]).max()
    return pd.Series(loading)


def income_eur(net, plan):
    """From the tables: each offer at its price, over the weighted and discounted steps."""
    time, total = plan.record.steps, 0.0
    links = net.get("profile_link", pd.DataFrame(columns=["element"])).query("element == 'balancing_product'")
    for (product, _), mw in plan.balancing.items():
        price = net.balancing_product.price_eur_per_mw_h[product]
        for link in links[links.element_index == product].itertuples() if len(links) else ():
            price = link.factor * np.resize(net.profile_value[link.series], len(time))
        total += (mw.to_numpy() * price * time.hours * time.worth).sum()
    return total
