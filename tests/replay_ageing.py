"""Age a planned unit month by month, using none of the product's own arithmetic."""

import numpy as np


def capacity_left(net, plan, row):
    """By step, the least share of its rated energy in the step's year, or in its life. Asserts its cycle limit."""
    unit, steps = net.storage.loc[row], plan.record.steps
    left = np.ones(len(steps))
    if not unit.max_e_mwh or "fade_percent_per_year" not in unit:
        return left
    released = (-plan.schedule["storage", "p_mw"][row]).clip(lower=0) / unit.discharge_efficiency
    built = plan.sites.set_index("storage").get("year", {}).get(row, 1) - 1
    futures = steps.groupby("scenario") if "scenario" in steps else [(None, steps)]
    for _, future in futures:
        months = lost = 0
        for year, own in future[future.year >= built].groupby("year"):
            cycles = 8760 * np.average(released[own.index], weights=own.hours) / unit.max_e_mwh
            assert not cycles > unit.max_cycles_per_year * 1.001 + 1e-2 / unit.max_e_mwh, f"cycles in year {year}"
            yearly = (unit.fade_percent_per_year + unit.fade_percent_per_1000_cycles * cycles / 1000) / 100
            most = 0 if plan.options.years else yearly * unit.lifetime_years
            for _ in range(12 if plan.options.years else 0):
                if months >= 12 * unit.lifetime_years:
                    months = lost = 0
                months, lost = months + 1, lost + yearly / 12
                most = max(most, lost)
            left[own.index] = 1 - most
    return left
