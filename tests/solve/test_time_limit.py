"""A time limit that passes between the study without storage and the one with it."""

import numpy as np
import pytest

import pp_storage_opt as pso
from pp_storage_opt.solve import method
from tests.results.test_place import feeder


@pytest.mark.slow
def test_time_limit_without_a_plan_gives_the_base(monkeypatch):
    def late(study, with_storage=True, solve=method.optimise, **kwargs):
        if with_storage:
            raise pso.TimeLimitError
        return solve(study, with_storage=False)

    monkeypatch.setattr(method, "optimise", late)
    plan = pso.place(feeder(), time_limit_s=60)
    assert (plan.status, plan.bound, plan.saving_eur, len(plan.sites)) == ("time_limit", -np.inf, 0, 0)
