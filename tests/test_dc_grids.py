"""DC grids and islanded microgrids, against Ohm's law."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import fsolve, minimize_scalar

import pp_storage_opt as pso
from pp_storage_opt.cli import main
from tests.replay import assert_confirmed

KV, OHM = 0.75, 0.2
LOAD_MW = np.array([0.02, 0.1])


def grid(lines=((3, 8),), sources=(3,), **line):
    """A load at bus 8, low in one hour and high in the next."""
    net = pp.create_empty_network()
    for bus in np.unique(lines):
        pp.create_bus_dc(net, KV, index=bus, min_vm_pu=0.9, max_vm_pu=1.05)
    for start, end in lines:
        pp.create_line_dc_from_parameters(net, start, end, 2, OHM / 2, **{"max_i_ka": 1, **line})
    pp.create_load_dc(net, 8, 0.1, index=5)
    for bus in sources:
        pp.create_source_dc(net, bus)
    pso.set_time_steps(net, 2)
    pso.create_profile(net, "load_dc", "scaling", LOAD_MW / 0.1)
    pso.set_price(net, 100)
    return net


def current_ka(p_mw):
    """Solves ``p = (V − R I) I``."""
    return (KV - np.sqrt(KV**2 - 4 * OHM * p_mw)) / (2 * OHM)


@pytest.mark.slow
def test_the_command_plans_a_dc_grid(tmp_path):
    pp.to_json(grid(max_i_ka=0.1), tmp_path / "grid.json")
    assert main(["place", str(tmp_path / "grid.json"), "-o", str(tmp_path / "results")]) == 0
    assert pso.read_grid(tmp_path / "results" / "net.json").storage.bus.tolist() == [8]


def test_one_line_follows_ohms_law():
    plan = pso.place(grid())
    current = current_ka(LOAD_MW)
    assert plan.objective == pytest.approx(100 * KV * current.sum(), rel=1e-6)
    assert plan.validation.vm_pu[8].to_numpy() == pytest.approx(1 - OHM * current / KV, abs=1e-7)
    assert plan.validation.loading_percent["line_dc", 0].to_numpy() == pytest.approx(100 * current, rel=1e-5)
    assert plan.validation.slack_p_mw["source_dc", 0].to_numpy() == pytest.approx(KV * current, rel=1e-5)
    assert list(plan.schedule) == [("load_dc", "p_dc_mw")]


def test_storage_goes_to_the_load_and_matches_a_scalar_search():
    net = grid()
    pso.set_price(net, [100, 103])
    pso.create_storage_candidates(net, [3, 8], capex_eur_per_mwh=4 * 4380, lifetime_years=1)
    best = minimize_scalar(
        lambda e: KV * current_ka(LOAD_MW + np.array([e, -e])) @ [100, 103] + 4 * e, bounds=(0, 0.1), method="bounded"
    )
    plan = pso.place(net, gap=1e-5)
    assert plan.sites.bus.tolist() == [8]
    assert plan.objective == pytest.approx(best.fun, rel=1e-6)
    assert plan.sites.e_mwh.sum() == pytest.approx(best.x, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("profiled", [False, True])
def test_the_rating_is_a_direct_current(profiled):
    net = grid(max_i_ka=1 if profiled else 0.1)
    if profiled:
        pso.create_profile(net, "line_dc", "max_i_ka", [0.2, 0.1])
    with pytest.raises(pso.InfeasibleError, match="max_loading_percent of line_dc 0") as error:
        pso.place(net)
    assert error.value.violations.element.tolist() == ["line_dc"]
    pso.create_storage_candidate(net, 8)
    plan = pso.place(net, objective="capacity")
    assert plan.objective == pytest.approx(0.1 - (KV - OHM * 0.1) * 0.1, rel=1e-4)
    if profiled:
        assert plan.schedule["line_dc", "max_i_ka"][0].tolist() == pytest.approx([0.2, 0.1])


@pytest.mark.slow
def test_an_island_with_a_ring_and_two_sources_obeys_kirchhoff():
    lines = ((3, 8), (8, 4), (4, 6), (6, 3))
    net = grid(lines, sources=(3, 4))
    pso.set_price(net, 0)
    net.source_dc[["controllable", "min_p_mw", "max_p_mw"]] = True, 0.0, 0.045
    for source, price in enumerate((50, 80)):
        pp.create_poly_cost(net, source, "source_dc", price, cp2_eur_per_mw2=100)
    pso.create_storage_candidates(net, [6, 8], unit_e_mwh=0.01, unit_p_mw=0.01)
    plan = pso.place(net, n_units=2)
    assert plan.sites.n_units.sum() == 2 and np.isnan(plan.base_objective)

    def fed_mw(kv):
        fed = pd.Series(0.0, kv.index)
        for pair in lines:
            for here, there in (pair, pair[::-1]):
                fed[here] += kv[here] * (kv[here] - kv[there]) / OHM
        return fed

    cost = 0
    for step, load in enumerate(LOAD_MW):
        held = KV * plan.schedule["source_dc", "vm_pu"].loc[step].to_numpy()
        stored = plan.schedule["storage", "p_mw"].loc[step].groupby(net.storage.bus).sum().reindex([6, 8]).fillna(0)

        def voltages(free, held=held):
            return pd.Series([*held, *free], [3, 4, 6, 8])

        drawn = stored + [0, load]
        kv = voltages(fsolve(lambda free, drawn=drawn: fed_mw(voltages(free))[[6, 8]] + drawn, [KV, KV]))
        assert plan.validation.vm_pu.loc[step].to_numpy() == pytest.approx(kv / KV, abs=1e-7)
        p_mw = fed_mw(kv)[[3, 4]].to_numpy()
        assert p_mw.min() > -1e-6 and p_mw.max() < 0.045 + 1e-6
        cost += p_mw @ [50, 80] + 100 * p_mw @ p_mw
    assert plan.objective == pytest.approx(cost, rel=1e-5)


def test_a_feed_in_is_curtailed_to_the_voltage_limit():
    """The relaxation would burn the surplus in the line instead."""
    net = grid()
    pp.create_load_dc(net, 8, 0, index=6, controllable=True, max_p_mw=0.0)
    pso.create_profile(net, "load_dc", "min_p_mw", [-0.5, -0.01], element_index=6)
    plan = pso.place(net)
    most = 1.05 * KV * 0.05 * KV / OHM + LOAD_MW[0]
    assert plan.schedule["load_dc", "p_dc_mw"][6].to_numpy() == pytest.approx([-most, -0.01], rel=1e-4)


@pytest.mark.slow
def test_a_saved_plan_validates_and_the_grid_is_untouched(tmp_path):
    net = grid()
    pso.set_price(net, [20, 100])
    pso.create_demand_response(net, [5], 10)
    pso.create_storage_candidate(net, 8, max_e_mwh=0.03)
    before = deepcopy(net)
    pso.place(net)
    plan = pso.place(net)
    assert net.storage.bus.tolist() == [8]
    assert plan.schedule["load_dc", "p_dc_mw"][5].to_numpy() == pytest.approx([0.022, 0.098], rel=1e-4)
    assert net.user_pf_options == {}
    for name, table in before.items():
        if isinstance(table, pd.DataFrame) and name != "storage":
            pd.testing.assert_frame_equal(net[name], table)
    plan.save(tmp_path / "plan.zip")
    assert "line_dc 0" in str(pso.load_plan(tmp_path / "plan.zip"))

    loaded = pp.from_json_string(pp.to_json(net))
    check = pso.validate(loaded)
    assert check.ok and check.exact
    loaded.bus_dc["min_vm_pu"] = 0.99
    assert set(pso.validate(loaded).violations.element) == {"bus_dc"}
    with pytest.raises(pso.InputError, match="run_timeseries"):
        pso.create_controllers(net)


def test_a_sweep_scales_dc_loads():
    costs = [plan.objective for plan in pso.sweep(grid(), "load_factor", [0.5, 1], workers=1).plans]
    assert costs == pytest.approx([100 * KV * current_ka(share * LOAD_MW).sum() for share in (0.5, 1)], rel=1e-6)


def test_an_unsupplied_load_is_named():
    net = grid()
    pp.create_load_dc(net, pp.create_bus_dc(net, KV), 0.1, index=6)
    with pytest.warns(pso.StudyWarning, match="load_dc 6: not connected"):
        assert any(note.startswith("load_dc 6") for note in pso.place(net).notes)


def _set(table, **columns):
    return lambda net: net.update({table: net[table].assign(**columns)})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (_set("load_dc", p_dc_mw=np.nan), "load_dc, row 5, column p_dc_mw: expected a number"),
        (_set("load_dc", bus_dc=2), "load_dc, row 5, column bus_dc: bus_dc 2 is not in the net"),
        (_set("load_dc", p_dc_mw=-0.1, controllable=True), "load_dc, row 5.*negative profile on min_p_mw"),
        (_set("line_dc", r_ohm_per_km=0.0), "line_dc, row 0: the line has no impedance"),
        (_set("source_dc", in_service=False), "source_dc: nothing holds the voltage"),
        (_set("source_dc", committable=True), "source_dc, row 0, column committable"),
        (lambda net: pso.create_storage_candidate(net, 8, reactive=True), "row 0, column reactive"),
        (lambda net: pso.create_storage_candidate(net, 1), "bus_dc 1 is not in the net"),
        (lambda net: net.update(load=pd.DataFrame({"bus": [8]})), "load, row 0: a DC grid cannot hold AC"),
        (lambda net: pp.create_ext_grid(net, pp.create_bus(net, 0.4)), "bus_dc is not modelled beside AC buses"),
    ],
)
def test_bad_input_is_named_in_dc_terms(spoil, message):
    net = grid()
    with pytest.raises(pso.InputError, match=message):
        spoil(net)
        pso.place(net)


def test_an_ac_island_levels_its_generator():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.01, 0, 1)
    pp.create_gen(net, 0, 0, slack=True, min_p_mw=0, max_p_mw=2.5)
    pp.create_poly_cost(net, 0, "gen", 0, cp2_eur_per_mw2=10)
    pp.create_load(net, 1, 1.0)
    pso.set_time_steps(net, 2)
    pso.create_profile(net, "load", "p_mw", [1, 3])
    pso.create_storage_candidate(net, 1, max_e_mwh=5)
    plan = pso.place(net)
    assert_confirmed(net, plan)
    assert plan.validation.slack_p_mw["gen", 0].to_numpy() == pytest.approx([2, 2], abs=1e-2)
    assert plan.objective == pytest.approx(80, rel=1e-3) and np.isnan(plan.base_objective)
