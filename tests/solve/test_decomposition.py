import os
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests import cases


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
    monkeypatch.setattr("pp_storage_opt.solve.decomposition._SAMPLE_SIZE", 1)  # two days stand for six
    single = pso.place(net, method="single", **options)
    split = pso.place(net, method="decomposed", **options)
    scale = abs(np.nan_to_num(single.base_objective) - single.objective)
    assert len(single.sites)
    assert split.validation.ok
    assert split.validation.exact
    assert -np.inf < split.bound <= single.objective + 1e-5 * scale
    assert split.objective == pytest.approx(single.objective, abs=2e-3 * scale)


def test_typical_periods_are_checked_on_all_steps():
    net = days(max_i_ka=0.075)
    quick, full = pso.place(net, typical_periods=2, max_total_e_mwh=8), pso.place(net, max_total_e_mwh=8)
    assert quick.validation.ok
    assert len(quick.schedule["storage", "p_mw"]) == 36
    assert quick.bound <= full.objective + 1e-3 <= quick.objective + 1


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


def test_lost_tasks_change_nothing():
    expected = pso.place(days(), method="decomposed", max_total_e_mwh=8)
    with Dying(1) as executor:
        plan = pso.place(days(), method="decomposed", max_total_e_mwh=8, executor=executor)
    assert executor.calls > 6
    assert plan.sites.equals(expected.sites)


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
