"""How a study uses the machine's cores."""

import multiprocessing
import os
from concurrent.futures import BrokenExecutor, Future

import loky
import numpy as np
import pandapower as pp
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pp_storage_opt as pso
from tests import cases


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_study_runs_on_one_blas_thread_and_gives_the_others_back():
    (net, options), seen = cases.star(), set()
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        pso.place(net, extra=lambda _: seen.update(blas_threads()), **options)
        assert blas_threads() == before
    assert seen == {1}


def step_by_step():
    """With a bus switch and a voltage-dependent load, each step is a power flow of its own, enough for workers."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 2, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, 1, 2, "b")
    pp.create_load(net, 2, 2.0, const_z_p_percent=30)
    pso.set_time_steps(net, 14)
    pso.create_profile(net, "load", "scaling", np.linspace(0.3, 1, 14))
    return net


def holds_and_sweeps(net):
    statuses = pso.sweep(net, "load_factor", [1, 9], workers=2, objective="investment").table.status.tolist()
    return pso.place(net, objective="investment").validation.ok, statuses


@pytest.mark.slow
def test_a_daemonic_process_does_all_the_work_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # as in multiprocessing.Pool
    assert holds_and_sweeps(step_by_step()) == (True, ["optimal", "infeasible"])


@pytest.mark.slow
def test_so_does_one_that_the_system_allows_no_workers(monkeypatch):
    def refuse(*_, **__):
        raise BlockingIOError("Resource temporarily unavailable")

    monkeypatch.setattr(loky, "get_reusable_executor", refuse)
    monkeypatch.setattr(loky, "ProcessPoolExecutor", refuse)
    assert holds_and_sweeps(step_by_step()) == (True, ["optimal", "infeasible"])


def test_the_tasks_of_a_dead_worker_run_here():
    class KilledWorker(Exception):  # Dask's
        pass

    errors = iter([BrokenExecutor(), KilledWorker()] * 7)

    class Dying:
        def submit(self, *_):
            future = Future()
            future.set_exception(next(errors))
            return future

    assert pso.place(step_by_step(), objective="investment", executor=Dying()).validation.ok


@pytest.mark.slow
def test_a_value_that_kills_its_worker_costs_no_other():
    def set_load(net, p_mw):
        if p_mw == 2:
            os._exit(9)
        net.load["p_mw"] = p_mw

    net = step_by_step()
    net.load["const_z_p_percent"] = 0.0
    result = pso.sweep(net, set_load, [1, 2, 3], workers=2, objective="investment")
    assert result.table.status.tolist() == ["optimal", "failed", "optimal"]
    assert "worker process died" in result.table.message[2]
