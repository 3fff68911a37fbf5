from copy import deepcopy

import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.report.studies import village


@pytest.fixture(scope="session")
def _feeder():
    net = pp.create_empty_network("<script>alert(1)</script>")
    pp.create_buses(net, 3, 20.0, name=["grid", "<script>", "=1+1"])
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_line_from_parameters(net, bus - 1, bus, 2, 0.3, 0.3, 0, 0.2)
        pp.create_load(net, bus, 1)
    pso.set_time_steps(net, 4, duration_h=6)
    pso.create_profile(net, "load", "scaling", [0.5, 0.8, 1, 0.7])
    pso.set_price(net, [20, 60, 200, 80])
    pso.create_storage_candidates(net, [1, 2], max_e_mwh=1, capex_eur_per_mwh=365e3, lifetime_years=10)
    pso.create_demand_response(net, [0], 10)
    return net


@pytest.fixture
def net(_feeder):
    return deepcopy(_feeder)


@pytest.fixture(scope="session")
def plan(_feeder):
    return pso.place(deepcopy(_feeder))


@pytest.fixture(scope="session")
def overloaded():
    return pso.place(village())
