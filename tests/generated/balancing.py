"""Balancing products for a generated study, and what must hold for its offers."""

import numpy as np

import pp_storage_opt as pso
from tests.replay_balancing import assert_offers_hold, income_eur


def add_products(dice, net, mw):
    """One to three, whose blocks fit the steps."""
    steps = net.time_step
    longest = steps.duration_h.groupby(steps.period).sum().max()
    is_even = steps.duration_h.nunique() == 1
    for number in range(dice.pick([1, 2, 3], [3, 2, 1])):
        price = dice.between(3, 40) * (dice.between(-0.2, 2, len(steps)) if dice.chance(0.5) else 1)
        pso.create_balancing_product(
            net, price, dice.pick(["both", "up", "down"]), dice.pick([0, 0.25, 1], [1, 4, 2]),
            block_h=steps.duration_h.iloc[0] * dice.whole(1, 3) if is_even else longest,
            name=f"reserve {number}", in_service=not (number and dice.chance(0.2)),
            **dice.some(0.4, power_ratio=(1, 1.5), max_mw=(0.2 * mw, 3 * mw)),
        )


def check_offers(net, plan, noise):
    if plan.options.formulation == "ac":
        assert_offers_hold(net, plan)
    np.testing.assert_allclose(-plan.costs.get("balancing", 0), income_eur(net, plan), atol=noise, err_msg="income")
    assert plan.balancing.empty or plan.options.objective == "cost"
