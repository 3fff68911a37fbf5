"""Trading without foresight on a planned study: its levels and its money by arithmetic of their own."""

import numpy as np

import pp_storage_opt as pso

_NO_MARKET = ("trading needs prices", "no market's price", "at different prices")


def traded(net):
    """The run; None for a net that has no one market."""
    try:
        return pso.simulate(net, trade=True)
    except pso.InputError as error:
        assert any(cause in str(error) for cause in _NO_MARKET), error
        return None


def check_trade(net, found):
    """Each level follows its power, and no year earns more than with perfect foresight."""
    days = found.days
    own = (days.revenue_eur - days.cycle_cost_eur).groupby(days.year).sum()
    best = (days.perfect_revenue_eur - days.perfect_cycle_cost_eur).groupby(days.year).sum()
    assert (own <= best + 1e-4 * days.trading_eur.abs().sum() + 1e-2).all(), "perfect foresight is beaten"
    assert not found.capture_percent > 100.01
    steps = net.get("time_step")
    hours = np.resize(steps.duration_h if steps is not None and len(steps) else 1.0, len(found.converged))
    for row in found.table.index:
        unit, p_mw = net.storage.loc[row], found.schedule["storage", "p_mw"][row].to_numpy()
        level = found.schedule["storage", "soc_percent"][row].to_numpy() / 100 * unit.max_e_mwh
        gain, share, leak, by_age, by_use = (
            np.nan_to_num(unit.get(name, np.nan), nan=default) for name, default in (
                ("charge_efficiency", 1), ("discharge_efficiency", 1), ("self_discharge_percent_per_day", 0),
                ("fade_percent_per_year", 0), ("fade_percent_per_1000_cycles", 0),
            )
        )
        rise = np.where(p_mw > 0, p_mw * gain, p_mw / share) * hours
        lost, noise = level[:-1] + rise[1:] - level[1:], 1e-9 * (1 + unit.max_e_mwh)
        assert (lost >= -noise).all(), "energy from nowhere"
        assert by_age or by_use or (lost <= level[:-1] * (1 - (1 - leak / 100) ** (hours[1:] / 24)) + noise).all()
