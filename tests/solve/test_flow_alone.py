"""A study without choices gets its outcome from the power flow, and the same one as from a model."""

import numpy as np
import pytest

import pp_storage_opt as pso
from pp_storage_opt.options import Options
from pp_storage_opt.solve.flow.flow_alone import flow_alone
from pp_storage_opt.solve.one_model import optimise
from pp_storage_opt.study.study import build_study, read_inputs
from tests.outages.rings import ring
from tests.replay import assert_confirmed


def study_of(net, objective="investment"):
    options = Options(objective=objective)
    return build_study(read_inputs(net, options), options)


@pytest.mark.parametrize(
    ("table", "column", "limit", "holds"),
    [
        ("line", "max_loading_percent", 100, True), ("line", "max_loading_percent", 50, False),
        ("bus", "min_vm_pu", 0.99, False), ("ext_grid", "max_p_mw", 7, False), ("ext_grid", "max_q_mvar", 0.5, False),
    ],
)
def test_it_agrees_with_the_model(table, column, limit, holds):
    net = ring()
    net[table][column] = float(limit)
    pso.create_profile(net, "switch", "closed", [0, 0, 0, 1], 3)
    study = study_of(net)
    direct, modelled = flow_alone(study), optimise(study)
    assert (direct.feasible, direct.proven_infeasible) == (modelled.feasible, modelled.proven_infeasible)
    assert direct.feasible == holds
    for name in ("device_p", "device_q", "on", "vm", "losses"):
        np.testing.assert_allclose(getattr(direct.dispatch, name), getattr(modelled.dispatch, name), atol=1e-6)
    present = study.network.branch_present
    np.testing.assert_allclose(direct.dispatch.loading[present], modelled.dispatch.loading[present], atol=1e-5)


def test_choices_and_costs_are_left_to_the_model():
    net = ring()
    assert flow_alone(study_of(net, "losses")) is None
    net.load[["controllable", "min_p_mw", "max_p_mw"]] = True, 0.0, 2.0
    assert flow_alone(study_of(net)) is None


def test_runpp_confirms_its_plan():
    net = ring()
    net.line.loc[0, "max_loading_percent"] = 40.0
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, 1e5)
    plan = pso.place(net, objective="investment")
    assert plan.capex_eur == pytest.approx(1e5)
    assert_confirmed(net, plan)
