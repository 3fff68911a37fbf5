"""The plan in the nets: writing it back, checking it again, replaying and saving it."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter

import pp_storage_opt as pso
from tests.gas.cases import P2G, add_generator, coupled, offer, ppipes, snapshot

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def solved():
    """Everything at once: a battery, an electrolyser at its pressure limit, generators led both ways, and a store."""
    multinet, power, gas = coupled([9, 7, 0, 0], [2, 3, 6, 5], [(0, 1, 2.0, 60), (0, 2, 1.0, 80)], [30, 30, 25, 50])
    bus = pp.create_bus(power, 20)
    pp.create_line_from_parameters(power, 0, bus, 5, 0.3, 0.3, 0, 1)
    pp.create_load(power, bus, 2.0, 0.3, const_z_p_percent=30)
    pso.create_storage_candidate(power, bus, max_e_mwh=1, capex_eur_per_mwh=1e4, capex_eur_per_mw=1e3)
    pso.create_p2g_candidate(multinet, bus, 1, capex_eur_per_mw=1e5, gas_price_eur_per_mwh=[45, 50, 40, 40])
    add_generator(multinet, 2, max_p_mw=0.6)
    add_generator(multinet, 2, gas_led=True, max_p_mw=0.5)
    ppipes.create_mass_storage(gas, 2, 0.0, max_m_stored_kg=60)
    gas.sink.loc[0, "scaling"] = 0.9
    gas.junction["max_p_bar"] = 1.25
    return multinet, pso.place(multinet)


def test_write_back(solved):
    multinet, plan = solved
    site = next(plan.components["gas"].sites.itertuples())
    power, gas, controller = *multinet.nets.values(), multinet.controller.object.iloc[-1]
    assert type(controller) is P2G
    assert (controller.elm_idx_power, controller.elm_idx_gas, controller.efficiency) == (site.load, site.source, 0.7)
    assert power.load.loc[site.load, ["bus", "p_mw", "max_p_mw"]].tolist() == [1, 0, site.p_mw]
    assert gas.source.junction.tolist() == [1]
    assert multinet.res_p2g_candidate.p_mw[0] == site.p_mw
    assert len(plan.sites) == len(power.storage) == 1


def test_pandapipes_time_series_replays_the_saved_plan(solved):
    from pandapipes.multinet.timeseries.run_time_series_multinet import run_timeseries

    multinet, flows = deepcopy(solved[0]), solved[1].validation
    pso.create_controllers(multinet)
    pso.create_controllers(multinet)
    multinet = ppipes.from_json_string(ppipes.to_json(multinet))
    power, gas = multinet.nets["power"], multinet.nets["gas"]
    tables = deepcopy([power.load, power.sgen, gas.sink, gas.source])
    voltages = OutputWriter(power, log_variables=[("res_bus", "vm_pu")])
    pressures = OutputWriter(gas, log_variables=[("res_junction", "p_bar")])
    run_timeseries(multinet, range(4), verbose=False)
    np.testing.assert_allclose(voltages.output["res_bus.vm_pu"], flows.vm_pu, atol=1e-7)
    np.testing.assert_allclose(pressures.output["res_junction.p_bar"], flows.components["gas"].p_bar, atol=1e-5)
    assert pressures.output["res_junction.p_bar"].max(axis=None) == pytest.approx(1.25, abs=3e-4)
    for before, after in zip(tables, [power.load, power.sgen, gas.sink, gas.source], strict=True):
        pd.testing.assert_frame_equal(before, after)
    again = pso.validate(multinet)
    assert again.ok
    assert again.exact


def test_second_call_replaces_the_first(solved):
    multinet, first = deepcopy(solved[0]), solved[1]
    power, gas = multinet.nets.values()
    pso.create_controllers(multinet)
    assert pso.place(multinet).objective == pytest.approx(first.objective, rel=1e-9)
    assert [len(table) for table in (power.load, gas.source, multinet.controller, gas.controller)] == [2, 1, 3, 0]
    pso.create_profile(power, "load", "scaling", 1.0)
    multinet.p2g_candidate["in_service"] = False
    pso.place(multinet)
    assert [len(table) for table in (power.load, gas.source, multinet.controller)] == [1, 0, 2]
    assert pso.validate(multinet).ok


def test_renamed_load_stays_as_an_existing_electrolyser():
    multinet, power, gas = coupled([3])
    offer(multinet, max_p_mw=2)
    pso.place(multinet)
    power.load["name"], power.load["controllable"] = "built", True
    assert pso.place(multinet).components["gas"].sites.p_mw.item() == pytest.approx(1, rel=1e-4)
    assert len(power.load) == len(gas.source) == len(multinet.controller) == 2


def test_validate_sees_later_changes_and_makes_none(solved):
    multinet = deepcopy(solved[0])
    power, gas = multinet.nets.values()
    gas.junction["max_p_bar"], gas.pipe["max_v_m_per_s"], gas.mass_storage["max_m_stored_kg"] = 1.2, 5.0, 30.0
    gas.sink.loc[0, "scaling"], power.load.loc[1, "max_p_mw"] = 0.1, 0.5
    before = snapshot(multinet)
    check = pso.validate(multinet)
    assert snapshot(multinet) == before
    assert not check.ok
    assert not check.exact
    broken = {"max_p_bar", "max_v_m_per_s", "max_m_stored_kg", "min_import_kg_per_s", "max_p_mw"}
    assert set(check.violations.constraint) == broken
    assert "max_p_bar of junction 1" in str(check)
    gas.pipe["inner_diameter_mm"] = 10.0
    assert "pipeflow does not converge" in str(pso.validate(multinet))


def test_summary_and_saved_plan(solved, tmp_path):
    plan = solved[1]
    plan.save(tmp_path / "plan.zip")
    loaded = pso.load_plan(tmp_path / "plan.zip")
    assert str(loaded) == str(plan)
    pd.testing.assert_frame_equal(loaded.components["gas"].sites, plan.components["gas"].sites)
    for text in ("Electrolysers:", "Gas flow by pipeflow: all limits hold", "Blending", "electrolyser annuity"):
        assert text in str(plan)


def test_report_and_workbook_show_the_gas_side(solved, tmp_path):
    plan, part = solved[1], solved[1].components["gas"]
    plan.to_html(tmp_path / "plan.html")
    plan.to_excel(tmp_path / "plan.xlsx")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    shown = "and pipeflow", "<h2>Gas</h2>", "highest gas pressure", "Stored gas", "Power-to-gas candidates"
    for text in (*shown, f"Build {part.sites.p_mw.item():.3g} MW of power-to-gas"):
        assert text in page
    sheet = pd.read_excel(tmp_path / "plan.xlsx", "Gas")
    np.testing.assert_allclose(sheet.import_kg_per_s, plan.validation.components["gas"].import_kg_per_s[0], atol=1e-7)


def test_study_and_plan_follow_the_reindexing_of_both_nets(solved):
    multinet, plan = deepcopy(solved[0]), solved[1]
    power, gas = multinet.nets["power"], multinet.nets["gas"]
    for element in ("bus", "load", "sgen"):
        pp.toolbox.reindex_elements(power, element, power[element].index[::-1])
    ppipes.toolbox.reindex_junctions(gas, {0: 1, 1: 2, 2: 0})
    for element, lookup in (("sink", {0: 1, 1: 2, 2: 0}), ("source", {0: 4}), ("mass_storage", {0: 3})):
        ppipes.toolbox.reindex_elements(gas, element, lookup)
    check = pso.validate(multinet)
    assert check.ok and check.exact
    relinked = deepcopy(multinet)
    pso.relink(relinked)
    assert relinked.p2g_candidate.loc[0, ["bus", "junction"]].tolist() == [0, 2]
    assert relinked.res_p2g_candidate.loc[0, ["load", "source"]].tolist() == [0, 4]
    assert [(each.elm_idx_power, each.elm_idx_gas) for each in relinked.controller.object] == [(1, 2), (0, 0), (0, 4)]
    assert pso.validate(relinked).exact
    assert pso.place(multinet).objective == pytest.approx(plan.objective, rel=1e-4)
    assert (len(multinet.controller), len(power.load), len(gas.source)) == (3, 2, 1)


def test_coupler_does_not_pass_to_an_element_that_takes_the_index(solved):
    multinet = deepcopy(solved[0])
    power = multinet.nets["power"]
    pp.toolbox.drop_elements(power, "load", [1])
    pp.create_load(power, 0, 1.0, index=1)
    with pytest.raises(pso.InputError, match=r"controller, row 2: load 1 is not in the net any more"):
        pso.place(multinet)


def test_kept_electrolyser_works_as_it_was_planned():
    multinet, power, _ = coupled([3, 1, 0])
    offer(multinet)
    planned = pso.place(multinet)
    power.load["name"], multinet.p2g_candidate["in_service"] = "Electrolyser", False
    kept = pso.place(multinet)
    assert kept.schedule["load", "p_mw"][0].tolist() == pytest.approx([3, 1, 0], abs=1e-4)
    assert kept.objective == pytest.approx(planned.objective - 3 * 3, abs=0.01)  # 3 MW for 3 h at 1 EUR
