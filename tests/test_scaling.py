"""A sweep's factor gives the study that a user would get by writing larger elements."""

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_storage_opt as pso
from tests.study.nets import two_buses

pytestmark = [
    pytest.mark.slow, pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning", "ignore:asymmetric.*unbalanced"),
]


def swept(net, parameter, factor, **options):
    return pso.sweep(net, parameter, [factor], workers=1, **options).plans[0]


def curtailable(net, size):
    pp.create_sgen(net, 1, size, controllable=True, min_p_mw=0, max_p_mw=size)
    pso.create_profile(net, "sgen", "p_mw", [size, 0.2 * size])


def rated(net, size):
    pp.create_sgen(net, 1, size, controllable=True, max_s_mva=0.8 * size, max_ramp_mw_per_h=0.3 * size)
    pso.create_profile(net, "sgen", "scaling", [1, 0.2])


def limit_profile(net, size):
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0)
    pso.create_profile(net, "sgen", "max_p_mw", [size, 0.2 * size])


def from_controller(net, size):
    ConstControl(net, "sgen", "p_mw", pp.create_sgen(net, 1, 0), "pv", DFData(pd.DataFrame({"pv": [size, 0.2 * size]})))
    pso.profiles_from_controllers(net)


@pytest.mark.parametrize("create", [
    curtailable, rated, limit_profile, from_controller,
    lambda net, size: pp.create_sgen(net, 1, size, 0.1 * size, scaling=0.5),
    lambda net, size: pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=size),
    lambda net, size: pp.create_asymmetric_sgen(net, 1, size, 0.1 * size),
])
def test_sgen_factor(create):
    small, large = two_buses([100, 70], load_mw=3), two_buses([100, 70], load_mw=3)
    create(small, 1.0)
    create(large, 2.0)
    assert swept(small, "sgen_factor", 2).objective == pytest.approx(pso.place(large).objective, rel=1e-6)
    assert swept(small, "sgen_factor", 0, formulation="dc").objective == pytest.approx(3 * 170, rel=1e-6)


def test_twice_the_pv_is_not_cut_off():
    net = two_buses([100, 100], load_mw=3)
    curtailable(net, 1.0)
    assert swept(net, "sgen_factor", 2).schedule["sgen", "p_mw"][0].tolist() == pytest.approx([2, 0.4], abs=1e-5)
    assert net.sgen.max_p_mw.tolist() == [1]


def test_load_factor():
    net = two_buses([100])
    pp.create_load(net, 1, 1, controllable=True, min_p_mw=0.5, max_p_mw=1)
    pp.create_asymmetric_load(net, 1, 0.1, 0.2)
    assert swept(net, "load_factor", 2, formulation="dc").objective == pytest.approx(200 * (1 + 0.5 + 0.3), rel=1e-6)


@pytest.mark.parametrize(("parameter", "p_mw"), [("load_factor", 0.2 - 0.03), ("sgen_factor", 0.1 - 0.06)])
def test_a_dc_grid_tells_loads_from_generation(parameter, p_mw):
    net = pp.create_empty_network()
    near, far = (pp.create_bus_dc(net, vn_kv=10) for _ in range(2))
    pp.create_line_dc_from_parameters(net, near, far, length_km=1, r_ohm_per_km=0.01, max_i_ka=1)
    for index, power in enumerate((0.1, -0.03)):
        pp.create_load_dc(net, far, p_dc_mw=power, index=index)
    pp.create_source_dc(net, near)
    pso.set_price(net, 100)
    assert swept(net, parameter, 2).objective == pytest.approx(100 * p_mw, rel=1e-3)


def test_a_factor_without_elements_says_so():
    with pytest.warns(pso.StudyWarning, match="sgen_factor changes nothing"):
        swept(two_buses(), "sgen_factor", 2)
