"""Margins, their elements and their slopes, against ``runpp``."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from pp_storage_opt.grid.branch_flow import flow_values, margins_of
from pp_storage_opt.grid.limits import PER_PU, Kind
from pp_storage_opt.grid.power_flow import power_flow
from pp_storage_opt.grid.powers import Powers
from pp_storage_opt.grid.sensitivity import margin_slopes
from pp_storage_opt.grid.state import state_of
from pp_storage_opt.options import Options
from pp_storage_opt.study.study import build_study, read_inputs


@pytest.fixture
def net():
    net = pn.create_cigre_network_mv()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.925, 0.995
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 90.0
    net.bus.loc[0, "max_vm_pu"] = 1.04
    return net


def at_set_points(net):
    study = build_study(read_inputs(net, Options()), Options())
    return study, Powers.at_set_points(study)


def margins_by_runpp(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    vm = net.res_bus.vm_pu
    kinds = {
        (Kind.MAX_VOLTAGE, "bus"): PER_PU * (vm - net.bus.max_vm_pu), (Kind.MIN_VOLTAGE, "bus"): PER_PU * (0.925 - vm),
        **{(Kind.MAX_LOADING, name): net[f"res_{name}"].loading_percent / 90 - 1 for name in ("line", "trafo")},
    }
    return {(kind, (name, at)): margin for (kind, name), own in kinds.items() for at, margin in enumerate(own)}


def test_broken_limits_know_their_element_and_margin(net):
    study, powers = at_set_points(net)
    expected = {limit: margin for limit, margin in margins_by_runpp(net).items() if margin > 0}
    assert {kind for kind, _ in expected} == set(Kind)
    for margins in (state_of(study, powers).margins, margins_of(study, flow_values(power_flow(study, powers)))):
        limits = margins.broken()
        names = zip(limits.kind, limits.elements(), strict=True)
        assert dict(zip(names, limits.margin, strict=True)) == pytest.approx(expected, abs=1e-6)
        assert (np.diff(limits.margin) <= 0).all() and margins.excess == pytest.approx(sum(expected.values()))


@pytest.mark.parametrize("power", [1e-4, 1e-4j])
def test_slopes_are_those_of_runpp(net, power):
    study, powers = at_set_points(net)
    limits, before = state_of(study, powers).margins.broken(), margins_by_runpp(net)
    pp.create_load(net, 9, power.real, power.imag)
    after = margins_by_runpp(net)
    slopes = margin_slopes(study, powers, limits)[:, study.network.node_of_bus[0][9]]
    expected = [after[limit] - before[limit] for limit in zip(limits.kind, limits.elements(), strict=True)]
    assert (slopes.conj() * power).real / study.network.base_mva == pytest.approx(expected, rel=1e-3, abs=1e-10)
