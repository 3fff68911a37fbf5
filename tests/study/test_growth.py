"""Loads and sgens with a first year and a growth of their own, and growth year by year."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest
from pandapower.control.controller import DERController as der

import pp_storage_opt as pso
from tests.operating.running import logged
from tests.seams import as_if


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


@pytest.mark.slow
@pytest.mark.parametrize("rates", [[0.1, -0.2, 0.5], np.array([0.1, -0.2, 0.5, 0.9])])
def test_powers_follow_the_years(rates):
    net = feeder()
    plan = pso.place(net, years=4, load_growth=rates)
    np.testing.assert_allclose(plan.schedule["load", "p_mw"].T, [[1, 1.1, 0.88, 1.32], [0, 0, 2, 3]])
    assert plan.schedule["sgen", "p_mw"][0].tolist() == pytest.approx([0, 0.5, 0.25, 0.125])
    assert plan.schedule["load", "in_service"][1].tolist() == [False, False, True, True]
    assert pso.validate(pp.from_json_string(pp.to_json(net))).ok
    assert "+10, -20, +50 % from year to year" in str(plan) + plan._repr_html_()


@pytest.mark.parametrize(("cells", "options", "message"), [
    ({}, {}, "load, row 1, column first_year: needs a horizon"),
    ({"first_year": 1, "growth": 0.1}, {}, "load, row 1, column growth: needs a horizon"),
    ({"first_year": 2.5}, {"years": 3}, "row 1, column first_year: expected a whole number"),
    ({"first_year": 0}, {"years": 3}, "row 1, column first_year: expected a number from 1"),
    ({"first_year": 2031}, {"years": 3}, "row 1, column first_year: expected a year of the horizon"),
    ({"growth": 3}, {"years": 3}, "row 1, column growth: .*a fraction, such as 0.03"),
    ({}, {"years": 5, "load_growth": [0.1, 0.2]}, "one from each of the 5 years to the next, got 2"),
    ({}, {"years": 3, "sgen_growth": [0.1, 2]}, "sgen_growth in year 2: expected a fraction"),
])
def test_wrong_years_are_refused(cells, options, message):
    net = feeder()
    net.load.loc[1, list(cells)] = list(cells.values())
    with pytest.raises(pso.InputError, match=message):
        pso.place(net, **options)


@pytest.mark.slow
def test_a_connection_has_the_room_of_the_hardest_year():
    """The sgen shrinks, the loads peak in year 3, and a request does not grow."""
    net, horizon = feeder(), {"years": 4, "load_growth": [0.5, 1, -0.5]}
    at_peak = feeder()
    at_peak.load = at_peak.load.drop(columns="first_year").assign(p_mw=[3, 2])
    at_peak.sgen = at_peak.sgen.drop(columns=["first_year", "growth"]).assign(p_mw=0.25)
    room = pso.hosting_capacity(net, "load", 1, **horizon).table.loc[1]
    assert (room.p_mw, room.step) == pytest.approx((pso.hosting_capacity(at_peak, "load", 1).table.p_mw[1], 2), 1e-4)
    assert pso.operating_envelope(net, 1, **horizon).max_draw_mw.idxmin() == 2
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, 1000)
    offer = pso.assess_connection(net, "load", 1, room.p_mw + 0.1, staged=True, discount_rate=0.05, **horizon)
    assert offer.plans["works"].measures.year.tolist() == [3]
    assert "Not there from the start: load 1 in year 3; sgen 0 in year 2." in offer.notes


@pytest.mark.slow
def test_a_large_study_sizes_its_storage_for_a_year_in_the_middle():
    net = feeder()
    pso.set_time_steps(net, 2)
    pso.create_profile(net, "load", "scaling", [1, 0.1])
    net.load["p_mw"], net.load.loc[1, "growth"] = [14.5, 2], -0.6
    net.sgen["in_service"] = False
    pso.create_storage_candidate(net, 1, capex_eur_per_mwh=1e5, capex_eur_per_mw=1e5)
    pp.create_line_from_parameters(net, 0, 1, 100, 0.2, 0.1, 0, 0.4)  # a mesh, for the general search
    options = {"objective": "investment", "years": 5}
    at_once = pso.place(deepcopy(net), **options)
    with as_if("too large to branch on"):
        plan = pso.place(net, staged=True, **options)
    assert plan.validation.ok and plan.sites.p_mw.sum() == pytest.approx(at_once.sites.p_mw.sum(), rel=1e-3)


@pytest.mark.slow
def test_a_voltage_dependent_load_and_an_inverter_arrive_in_a_staged_plan():
    net = feeder()
    net.load.loc[1, ["p_mw", "const_z_p_percent"]] = 15.0, 60.0
    net.sgen["sn_mva"] = 6.0
    der.DERController(net, [0], q_model=der.QModelQVCurve(der.QVCurve([0.9, 1.04], [0.2, -0.2])), damping_coef=4)
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, 1000)
    plan = pso.place(net, objective="investment", years=3, staged=True, discount_rate=0.05)
    assert plan.measures.year.tolist() == [3]
    expected = pso.simulate(net).vm_pu
    pso.create_controllers(net)
    np.testing.assert_allclose(logged(net, range(3), "res_bus.vm_pu"), expected, atol=1e-6)


def test_outages_are_listed_without_a_horizon():
    net = feeder()
    pp.create_line_from_parameters(net, 0, 1, 1, 0.2, 0.1, 0, 0.4)
    assert len(pso.create_outages(net, 1)) == 2


@pytest.mark.slow
def test_a_sweep_takes_rates_year_by_year(tmp_path):
    found = pso.sweep(feeder(), "load_growth", [0.1, [0.1, 0.1], [0.1, 0.5]], years=3, workers=1)
    assert [plan.schedule["load", "p_mw"][0].iloc[-1] for plan in found.plans] == pytest.approx([1.21, 1.21, 1.65])
    found.to_excel(tmp_path / "sweep.xlsx"), found.to_image(tmp_path / "sweep.png"), str(found)
    found.plans[2].save(tmp_path / "plan.zip")
    assert pso.load_plan(tmp_path / "plan.zip").options.load_growth == (0.1, 0.5)
