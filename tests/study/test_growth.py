"""Loads and sgens with a first year and a growth of their own, and growth year by year."""

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso


def feeder():
    """A load of 1 MW that is there, and a load of 2 MW and an sgen of 0.5 MW that come in years 3 and 2."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.2, 0.1, 0, 0.4, max_loading_percent=100)
    pp.create_load(net, 1, 1.0)
    pp.create_load(net, 1, 2.0, first_year=3)
    pp.create_sgen(net, 1, 0.5, first_year=2, growth=-0.5)
    pso.set_time_steps(net, 1)
    return net


@pytest.mark.parametrize("rates", [[0.1, -0.2, 0.5], np.array([0.1, -0.2, 0.5, 0.9])])
def test_powers_follow_the_years(rates):
    net = feeder()
    plan = pso.place(net, years=4, load_growth=rates)
    np.testing.assert_allclose(plan.schedule["load", "p_mw"].T, [[1, 1.1, 0.88, 1.32], [0, 0, 2, 3]])
    assert plan.schedule["sgen", "p_mw"][0].tolist() == pytest.approx([0, 0.5, 0.25, 0.125])
    assert plan.schedule["load", "in_service"][1].tolist() == [False, False, True, True]
    assert pso.validate(pp.from_json_string(pp.to_json(net))).ok
    assert "+10, -20, +50 % from year to year" in str(plan) + plan._repr_html_()
