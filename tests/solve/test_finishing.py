"""From the best point to the plan: dropping sites, and netting the two directions."""

from types import SimpleNamespace

import numpy as np

from pp_storage_opt.solve.flow import dispatch
from pp_storage_opt.solve.siting import thinning
from pp_storage_opt.study.storage_model import StorageModel


def test_thinning_does_not_give_up_what_a_trial_has_gained(monkeypatch):
    def plan(merit):
        return SimpleNamespace(merit=merit, feasible=True, values_losses=False, size=np.ones(4))

    merits = {3: 99.0, 2: 90.0, 1: 95.0}  # by the number of sites
    study = SimpleNamespace(
        study=SimpleNamespace(options=SimpleNamespace(objective="investment")), tolerance=lambda _: 0.1,
        effort=SimpleNamespace(most_sites_thinned=100), units_in_use=lambda _: np.ones(4, dtype=bool),
    )
    monkeypatch.setattr(thinning, "_least_needed", lambda *_: np.arange(4))
    monkeypatch.setattr(thinning, "_with_only", lambda _, start, keep, worst: plan(merits[keep.sum()]))
    assert thinning.fewest_sites(study, plan(100.0), bound=0.0).merit == 90


def test_a_trace_of_both_directions_is_netted_without_moving_the_level():
    storage = StorageModel(*np.array([[0.8], [1 / 0.5], [1], [0], [1], [0], [0], [np.inf], [15]]))
    units = SimpleNamespace(stores=np.ones(1, bool), storage=storage)
    charge, discharge = np.array([[1e-6, 1e-6, 2.0, 2.0]]), np.array([[2e-7, 9e-7, 0.0, 1.0]])
    both = np.array([[False, False, False, True]])
    point = SimpleNamespace(
        values={"charge": charge, "discharge": discharge}, drawn=charge - discharge, simultaneous=both
    )
    np.testing.assert_allclose(dispatch._netted(units, point), [[5e-7, -5e-7, 2.0, 1.0]])
