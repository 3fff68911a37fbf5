import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import linprog

import pp_storage_opt as pso
from pp_storage_opt.options import Options
from pp_storage_opt.solve.column_generation.valuation import slopes
from pp_storage_opt.study.study import build_study, read_inputs


@pytest.mark.parametrize("seed", range(12))
def test_the_planes_give_the_profit_of_a_linear_program(seed):
    rng, steps = np.random.default_rng(seed), 10
    price, hours, efficiency = rng.uniform(-20, 100, steps), rng.uniform(0.5, 6), rng.uniform(0.7, 1)
    initial = None if seed % 2 else 40
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, 1)
    pso.set_time_steps(net, steps)
    pso.create_storage_candidate(
        net,
        1,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        min_soc_percent=10,
        max_soc_percent=90,
        initial_soc_percent=initial,
    )
    study = build_study(read_inputs(net, Options()), Options())
    costs = {"charge": price[None], "discharge": -price[None], "unit_q": np.zeros((1, steps))}
    per_e, per_p = slopes(study, np.array([0]), np.arange(steps), costs, np.array([[hours]]))

    one = np.eye(steps)
    levels = [(0.1 * hours, 0.9 * hours)] * steps
    if initial:
        levels[-1] = (0.4 * hours, 0.4 * hours)
    exact = linprog(
        np.r_[price, -price, np.zeros(steps)],
        np.hstack([one, one, 0 * one]),
        np.ones(steps),
        np.hstack([-efficiency * one, one / efficiency, one - np.roll(one, 1, axis=0)]),
        np.zeros(steps),
        [(0, None)] * 2 * steps + levels,
    )
    assert (per_e * hours + per_p).item() == pytest.approx(-exact.fun, rel=1e-5)
