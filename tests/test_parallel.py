"""How a study uses the machine's cores."""

from threadpoolctl import threadpool_info, threadpool_limits

import pp_storage_opt as pso
from pp_storage_opt.solve.problem.problem import Problem
from tests import cases


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_study_runs_on_one_blas_thread_and_gives_the_others_back(monkeypatch):
    (net, options), seen = cases.star(), set()

    def watched(*arguments, solve=Problem.solve):
        seen.update(blas_threads())
        return solve(*arguments)

    monkeypatch.setattr(Problem, "solve", watched)
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        pso.place(net, **options)
        assert blas_threads() == before
    assert seen == {1}
