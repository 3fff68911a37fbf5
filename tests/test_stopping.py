"""Progress, Ctrl-C, a Dask scheduler, and workers that must not outlive their owner."""

import io
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr
from pathlib import Path
from threading import Event

import pandapower as pp
import psutil
import pytest

import pp_storage_opt as pso
from pp_storage_opt.api.progress import stopped_by
from pp_storage_opt.cli import main
from pp_storage_opt.parallel import run_all, using
from pp_storage_opt.solve.clock import Clock, in_threads
from tests import cases
from tests.replay import assert_confirmed
from tests.runpp import before_each_check

pytestmark = pytest.mark.slow


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["example"]) == 0
    capsys.readouterr()
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    yield
    signal.signal(signal.SIGINT, inherited)


def press_ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)


class Terminal(io.StringIO):
    """Someone watches it, and acts once, as soon as it shows some words."""

    def __init__(self, words, action=press_ctrl_c):
        super().__init__()
        self.words, self.actions = words, [action]

    def isatty(self):
        return True

    def write(self, text):
        if self.words in text and self.actions:
            self.actions.pop()()
        return super().write(text)


def test_the_progress_line_shows_the_best_plan_and_its_gap(capsys):
    net, options = cases.sunny()
    plan = pso.place(net, progress=True, **options)
    shown = capsys.readouterr().err
    assert f"best plan {plan.objective:.6g}, gap {plan.gap:.2%}" in shown
    assert "need not mean a better plan" in str(plan)
    assert "It does not mean that a better plan exists" in plan._repr_html_()


def test_ctrl_c_gives_the_best_plan_so_far(example, capsys):
    with redirect_stderr(Terminal("best plan")):
        assert main(["place", "--json"]) == 130
    result = json.loads(capsys.readouterr().out)
    assert result["sites"] and result["validation"]["ok"]
    assert pso.validate(pso.read_grid("results/net.json")).ok
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(("answer", "kept"), [("\n", True), ("no\n", False)])
def test_on_a_terminal_the_plan_is_offered(answer, kept, example, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    with redirect_stderr(Terminal("best plan")) as terminal:
        assert main(["place"]) == 130
    assert "Write this plan?" in terminal.getvalue()
    assert Path("results/net.json").exists() == kept


@pytest.mark.parametrize("first_at", ["place: 0 solves", "best plan"], ids=["before a plan", "again in the check"])
def test_ctrl_c_before_a_plan_or_twice_writes_nothing(first_at, example):
    with redirect_stderr(Terminal(first_at)) as terminal, before_each_check(press_ctrl_c):
        assert main(["place"]) == 130
    assert ("before there was a plan" in terminal.getvalue()) == (first_at != "best plan")
    assert "interrupted" in terminal.getvalue()
    assert not Path("results").exists()


def test_the_command_sends_its_periods_to_a_scheduler(tmp_path, monkeypatch, capsys):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(tmp_path)
    net, _ = cases.year([0, 180])
    net.storage_candidate = net.storage_candidate.iloc[:3].assign(max_e_mwh=1.0)
    arguments = ["place", "net.json", "--method", "decomposed", "--json"]
    pp.to_json(net, "net.json")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 1}
    with distributed.LocalCluster(processes=False, protocol="tcp", **settings) as cluster:
        assert main([*arguments, "--scheduler", cluster.scheduler_address]) == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 4
    assert json.loads(capsys.readouterr().out)["validation"]["ok"]
    assert main([*arguments, "--scheduler", "no://such"]) == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err


def test_workers_end_when_their_owner_is_killed():
    script = (
        "import time; from pp_storage_opt.parallel import run_all\n"
        "results = run_all(time.sleep, [(0,), (600,), (600,)], heavy=True)\n"
        "next(results); print('busy', flush=True); next(results)"
    )
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-c", f"import loky; loky.cpu_count = lambda: 2\n{script}"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as owner:
        owner.stdout.readline()
        workers = psutil.Process(owner.pid).children(recursive=True)
        owner.kill()
    _, left = psutil.wait_procs(workers, timeout=30)
    alive = [worker for worker in left if worker.status() != psutil.STATUS_ZOMBIE]
    for worker in alive:
        worker.kill()
    assert workers and not alive


def test_work_in_threads_keeps_the_users_executor():
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *task):
            self.submitted += 1
            return super().submit(*task)

    with Counting(1) as executor, using(executor):
        found = in_threads(lambda number, _: list(run_all(abs, [(number,), (-1,)], heavy=False)), [-2, -3], Clock())
    assert found == [[2, 1], [3, 1]] and executor.submitted == 4


@pytest.mark.parametrize("study", [
    lambda: cases.simbench_day("1-MV-semiurb--2-sw", 206), cases.mixed,
], ids=["storage", "measures"])
def test_a_search_that_is_stopped_at_its_first_plan_finishes_it(study):
    (net, options), stop = study(), Event()
    with stopped_by(stop), redirect_stderr(Terminal("best plan", stop.set)):
        plan = pso.place(net, **options)
    assert stop.is_set() and plan.status == "time_limit"
    assert_confirmed(net, plan)
