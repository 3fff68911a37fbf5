import os
import subprocess
import sys
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import loky
import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from pp_storage_opt.options import Options
from pp_storage_opt.solve.periods.sampling import calibrated, clustered, typical
from pp_storage_opt.solve.strategy import by_period
from pp_storage_opt.study.study import build_study, read_inputs
from tests import cases
from tests.extended import extended


def days(count=6, max_i_ka=1.0, **columns):
    """A short feeder over days that differ in load and price."""
    rng = np.random.default_rng(3)
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20.0)
    pp.create_ext_grid(net, 0)
    for bus in (1, 2, 3):
        pp.create_line_from_parameters(net, bus - 1, bus, 6, 0.4, 0.3, 0, max_i_ka)
        pp.create_load(net, bus, 1.0, 0.2)
    pso.set_time_steps(net, 6 * count, duration_h=4, period=np.repeat(range(count), 6))
    pso.create_profile(net, "load", "scaling", np.outer(rng.uniform(0.7, 1, count), cases.LOAD[::4]).ravel())
    pso.set_price(net, np.tile(cases.PRICE[::4], count) * rng.uniform(0.7, 1.3, 6 * count))
    pso.create_storage_candidates(net, [1, 2, 3], "li_ion", capex_eur_per_mwh=150e3, **columns)
    return net


@pytest.mark.slow
@pytest.mark.parametrize(
    ("net", "options"),
    [
        (days(), {"max_total_e_mwh": 8}),
        (days(max_e_mwh=5), {"max_sites": 1}),
        (days(max_i_ka=0.15, capex_eur_per_mw=0), {}),
        (days(max_i_ka=0.075), {"objective": "investment"}),
        (days(max_i_ka=0.075), {"max_total_e_mwh": 8}),
    ],
)
def test_decomposed_agrees_with_one_model(net, options, monkeypatch):
    monkeypatch.setattr("pp_storage_opt.solve.strategy.SAMPLE_SIZE", 1)  # two days stand for six
    single = pso.place(net, method="single", **options)
    split = pso.place(net, method="decomposed", **options)
    scale = abs(np.nan_to_num(single.base_objective) - single.objective)
    assert len(single.sites)
    assert split.validation.ok
    assert split.validation.exact
    assert -np.inf < split.bound <= single.objective + 1e-5 * scale
    assert split.objective == pytest.approx(single.objective, abs=2e-3 * scale)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["decomposed", *extended("single")])
def test_five_days_of_the_year(method):
    net, options = cases.year(range(0, 365, 73))
    plan = pso.place(net, method=method, gap=2e-3, **options)
    tolerance = 0.002 * (12587.434 - 5749.318)
    assert plan.base_objective == pytest.approx(12587.434, abs=0.01)
    assert plan.objective == pytest.approx(5749.318, abs=tolerance)
    assert 5749.318 - tolerance <= plan.bound <= 5749.318 + 0.01
    assert plan.sites.nlargest(1, "e_mwh").bus.item() in (
        28,
        36,
    )  # a second site beside the slack gains less than the gap


def study_of(net):
    return build_study(read_inputs(net, Options()), Options())


def test_a_calibrated_sample_adds_up_to_all_periods():
    rng = np.random.default_rng(0)
    weather = rng.uniform(0.5, 1.5, (60, 3))
    worth, saving = np.tensordot(weather, rng.uniform(1, 2, (3, 5, 4)), 1), weather @ [1, 2, 3]
    sample = calibrated(clustered(study_of(days(60)), 2).requiring([7]), [saving], [worth], 6)
    assert np.count_nonzero(sample.count) <= 7
    assert sample.count[7] >= 1
    assert sample.taken.time.hours.sum() == pytest.approx(60 * 24)
    np.testing.assert_allclose(np.tensordot(sample.count, worth, 1), worth.sum(axis=0), rtol=1e-6)


@pytest.mark.slow
def test_typical_periods_keep_the_extreme_ones():
    study = study_of(days(30))
    demand, sample = study.demand.real.sum(axis=0), typical(study, 3)
    assert {demand.argmax() // 6, demand.argmin() // 6} <= set(np.flatnonzero(sample.count))
    assert 3 <= np.count_nonzero(sample.count) <= 5
    assert sample.count.sum() == pytest.approx(30)


def test_the_solver_s_name_may_have_capitals():
    assert by_period(replace(study_of(days()), options=Options(method="decomposed", solver="Clarabel")))


@pytest.mark.slow
def test_typical_periods_name_their_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tsam", None)
    with pytest.raises(ImportError, match="extra 'tsam'"):
        pso.place(days(), typical_periods=2)


@pytest.mark.slow
def test_worker_processes_need_no_main_guard(tmp_path):
    pp.to_json(days(), tmp_path / "net.json")
    (tmp_path / "script.py").write_text(
        "import multiprocessing, pandapower, pp_storage_opt as pso, pp_storage_opt.solve.strategy\n"
        "pso.solve.strategy.PROCESSES_ABOVE = 0\n"
        "plan = pso.place(pandapower.from_json('net.json'), method='decomposed', max_total_e_mwh=8)\n"
        "print(plan.objective, len(multiprocessing.active_children()))\n"
    )
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=environment, text=True)
    objective, workers = map(float, printed.split())
    assert objective == pytest.approx(pso.place(days(), method="decomposed", max_total_e_mwh=8).objective, rel=1e-9)
    assert workers > 1 or loky.cpu_count() == 1


@pytest.mark.slow
def test_typical_periods_are_checked_on_all_steps():
    net = days(max_i_ka=0.075)
    quick, full = pso.place(net, typical_periods=2, max_total_e_mwh=8), pso.place(net, max_total_e_mwh=8)
    assert quick.validation.ok
    assert len(quick.schedule["storage", "p_mw"]) == 36
    assert quick.bound <= full.objective + 1e-3
    assert full.bound <= quick.objective + 1e-3
    assert full.status == "optimal"


@pytest.mark.slow
def test_a_period_that_no_storage_can_hold_is_reported():
    with pytest.raises(pso.InfeasibleError, match="max_loading_percent"):
        pso.place(days(max_i_ka=0.04), objective="investment", method="decomposed")


class Dying(ThreadPoolExecutor):
    """Loses every second task."""

    calls = 0

    def submit(self, function, *arguments):
        self.calls += 1
        if self.calls % 2:
            return super().submit(function, *arguments)
        lost = Future()
        lost.set_exception(BrokenExecutor())
        return lost


@pytest.mark.slow
def test_lost_tasks_change_nothing():
    expected = pso.place(days(), method="decomposed", max_total_e_mwh=8)
    with Dying(1) as executor:
        plan = pso.place(days(), method="decomposed", max_total_e_mwh=8, executor=executor)
    assert executor.calls > 6
    assert plan.sites.equals(expected.sites)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_plan():
    distributed = pytest.importorskip("distributed")
    expected = pso.place(days(), method="decomposed", max_total_e_mwh=8)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        victim, submitted = min(client.run(os.getpid).values()), []

        class Interrupted:
            def submit(self, function, *arguments):
                submitted.append(client.submit(function, *arguments, pure=False))
                if len(submitted) == 9:
                    os.kill(victim, 9)
                return submitted[-1]

        plan = pso.place(days(), method="decomposed", max_total_e_mwh=8, executor=Interrupted())
    assert len(submitted) > 9
    assert plan.sites.equals(expected.sites)
