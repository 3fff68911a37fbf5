"""What the summary, the check and the page say is true of the plan, also where it gives something up."""

import gc
import re
import sys
import warnings
from contextlib import contextmanager

import pandapower as pp
import pytest
from matplotlib.figure import Figure

import pp_storage_opt as pso
from pp_storage_opt.cli.output import write_files
from tests.report.studies import village


def feeder(max_i_ka, cables=("North cable",)):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    for name in cables:
        pp.create_line_from_parameters(net, 0, 1, 1, 0.2, 0.1, 0, max_i_ka, name=name, max_loading_percent=100)
    pp.create_load(net, 1, 5, name="Truck hub")
    return net


def figure(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d,.]+)"), text)[1].replace(",", ""))


def test_a_check_names_the_outage_that_breaks_a_limit():
    net = feeder(0.1, ("North cable", "South cable"))
    pso.create_outage(net, "line", 0, duration_h=4)
    check = pso.check_study(net)
    assert check.broken[["name", "outage"]].to_numpy().tolist() == [["South cable", "line 0 (North cable)"]]
    assert "after the loss of line 0 (North cable)" in str(check)


def test_a_check_names_the_outage_that_cuts_a_load_off():
    net = feeder(0.2)
    pso.create_outage(net, "line", 0, duration_h=4)
    assert "load 0 (Truck hub) is cut off after the loss of line 0 (North cable)" in str(pso.check_study(net))


def test_dimmed_demand_is_said_with_its_energy():
    net = feeder(0.13)
    net.load["max_curtailment_percent"] = 100.0
    pso.set_time_steps(net, 4, duration_h=6)
    pso.create_profile(net, "load", "scaling", [0.4, 0.6, 1.0, 0.6])
    plan = pso.place(net, objective="investment")
    dimmed = 365 * 6 * (5 * 2.6 - plan.schedule["load", "p_mw"][0].sum())
    for said in ("holds its limits, but # MWh of demand a year are dimmed", "In operation, # MWh of demand"):
        assert figure(said, str(plan)) == pytest.approx(dimmed, rel=0.01)


@pytest.mark.parametrize("create", [pp.create_gen, pp.create_storage])
def test_a_grid_that_needs_its_own_units_does_not_simply_hold(create):
    net = feeder(0.13)
    pso.set_time_steps(net, 2)
    pso.create_profile(net, "load", "scaling", [0.4, 1.0])
    own = dict(max_e_mwh=4, min_p_mw=-2) if create is pp.create_storage else dict(min_p_mw=0)
    create(net, 1, 0.0, controllable=True, max_p_mw=2, min_q_mvar=0, max_q_mvar=0, **own)
    assert "holds its limits with its controllable units rescheduled" in str(pso.place(net, objective="investment"))


def test_a_grid_that_needs_nothing_simply_holds():
    assert "the grid holds its limits.\n" in str(pso.place(feeder(0.2), objective="investment"))


@pytest.mark.parametrize("staged", [False, True])
def test_only_the_annuity_is_called_the_cost_over_a_life(staged):
    net = feeder(0.16)
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, capex_eur=1e6, lifetime_years=40)
    text = str(pso.place(net, objective="investment", years=4, load_growth=0.05, discount_rate=0.06, staged=staged))
    if staged:
        assert "over its life" not in text and "a year spread over all 4 years of the horizon" in text
    else:
        assert figure("# EUR a year over its life", text) == pytest.approx(1e6 * 0.06 / (1 - 1.06**-40), abs=1)


def test_unnamed_measures_print_without_a_warning():
    net = feeder(0.1)
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, capex_eur=80e3, project="catalogue: cable")
    plan = pso.place(net, objective="investment")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert str(plan).startswith("Grid plan: Lay 1 more of the same beside the line from bus 0 to bus 1")


def test_storage_that_would_gain_nothing_has_no_chart_of_noise(tmp_path):
    net = village()
    pso.create_grid_candidate(net, "trafo", 0, {"parallel": 2}, capex_eur=5e3)
    plan = pso.place(net, objective="investment")
    assert plan.sites.empty and (plan.storage_value() == 0).all()
    plan.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "would gain nothing" in page and "Worth [" not in page
    assert list(plan.plot_storage_value(Figure().subplots()).get_yticks()) == [0]


@contextmanager
def full_disk(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("size", [500, 4000])
@pytest.mark.parametrize("method", ["to_excel", "to_html", "save", "net"])
def test_a_full_disk_is_named_and_leaves_no_file(plan, net, tmp_path, monkeypatch, method, size):
    monkeypatch.setattr(sys, "unraisablehook", (ignored := []).append)
    write = (lambda path: pp.to_json(net, path)) if method == "net" else getattr(plan, method)
    with full_disk(size), pytest.raises(pso.InputError, match="cannot be written") as caught:
        write_files(tmp_path, {"file.xlsx": write})
    assert str(tmp_path / "file.xlsx") in str(caught.value)
    del caught
    gc.collect()
    assert not list(tmp_path.iterdir()) and not ignored
