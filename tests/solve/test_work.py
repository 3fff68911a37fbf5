"""Work is counted in solves, so that a slow machine gives the same answers."""

import time

import pytest

import pp_storage_opt as pso
from pp_storage_opt.solve.clock import Clock, in_threads
from tests.report.studies import village


def remedies():
    with pytest.raises(pso.InfeasibleError) as error:
        pso.place(village(), objective="investment", max_total_e_mwh=0.001)
    return str(error.value), dict(error.value.remedies.to_numpy().tolist())


def test_the_remedies_do_not_depend_on_the_speed_of_the_machine(monkeypatch):
    message, verdicts = remedies()
    assert verdicts["lifting max_total_e_mwh"] is True
    for module in ("api.place", "solve.clock"):  # every second takes an hour
        monkeypatch.setattr(f"pp_storage_opt.{module}.monotonic", lambda: 3600 * time.monotonic())
    assert remedies() == (message, verdicts)


def test_searches_side_by_side_end_by_their_own_work():
    clock = Clock().allowing(5000)

    def solves(size, own):
        count = 0
        while not own.expired:
            own.count(size)
            count += 1
        return count

    assert in_threads(solves, [1000, 2500], clock) == [5, 2]
    assert clock.work.done == 10_000 and clock.expired and not clock.unlimited().expired
