"""A model that the variants of a study share is the one that each would get alone."""

from dataclasses import replace

import numpy as np
import pytest

import pp_storage_opt as pso
from pp_storage_opt.model.build import build_model
from pp_storage_opt.options import Options
from pp_storage_opt.study.study import build_study, read_inputs
from tests.measures.small import village


def study_of(change, formulation):
    net, options = village(), Options(formulation=formulation)
    pso.create_storage_candidates(net, [3, 6], "li_ion")
    for (table, column), value in change.items():
        net[table][column] = value
    inputs = read_inputs(net, options)
    inputs.base_mva = 0.2
    return build_study(inputs, options)


@pytest.mark.parametrize("formulation", ["ac", "dc"])
@pytest.mark.parametrize(("change", "is_shared"), [
    ({("line", "parallel"): 2}, True), ({("line", "c_nf_per_km"): 0.0}, True), ({("trafo", "tap_pos"): 2}, True),
    ({("bus", "min_vm_pu"): 0.97}, True), ({("load", "p_mw"): 0.001}, True),
    ({("switch", "closed"): True}, False), ({("storage_candidate", "charge_efficiency"): 0.5}, False),
])
def test_a_shared_model_equals_a_new_one(change, is_shared, formulation):
    first, variant = study_of({}, formulation), study_of(change, formulation)
    before, alone = build_model(first)[0], build_model(variant)[0]
    shared = build_model(replace(variant, compiled=first.compiled))[0]
    assert (shared.rows["energy_balance"] is before.rows["energy_balance"]) == is_shared
    assert shared.rows.keys() == alone.rows.keys() and shared.series.keys() == alone.series.keys()
    for name, rows in alone.rows.items():
        np.testing.assert_equal(vars(shared.rows[name]), vars(rows), err_msg=name)
    np.testing.assert_equal(shared.series, alone.series)
