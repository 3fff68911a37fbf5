"""Hosting capacities that are known from bisection by ``runpp``."""

import numpy as np
import pytest

import pp_storage_opt as pso
from tests import cases

MATCH = 3e-3
OBERRHEIN = {"sgen": [19.950, 3.617, 7.426, 18.764], "load": [7.130, 3.107, 4.699, 3.538]}


@pytest.mark.slow
def test_oberrhein():
    net, buses = cases.oberrhein(), [39, 147, 190, 319]
    for element, expected in (OBERRHEIN | {"storage": np.minimum(*OBERRHEIN.values())}).items():
        table = pso.hosting_capacity(net, element).table
        assert table.index.equals(net.bus.index)
        assert table.p_mw[buses].tolist() == pytest.approx(list(expected), rel=MATCH)


@pytest.mark.parametrize(
    ("keywords", "p_mw", "constraint"),
    [
        ({}, 3.454, "max_vm_pu"),
        ({"q_per_p": -0.2}, 4.678, "max_vm_pu"),
        ({"q_curve": cases.Q_CURVE}, 6.294, "max_vm_pu"),
        ({"max_rise_percent": 2}, 1.341, "max_rise_percent"),
    ],
)
def test_long_feeder(keywords, p_mw, constraint):
    row = pso.hosting_capacity(cases.long_feeder(), "sgen", **keywords).table.loc[1]
    assert row.tolist()[:5] == [pytest.approx(p_mw, rel=MATCH), constraint, "bus", 1, 0]


@pytest.mark.slow
def test_commercial_year():
    net, sun = cases.commercial_year()
    for keywords, p_mw in (({}, 0.881), ({"profile": sun, "max_curtailment_percent": 3}, 3.344)):
        assert pso.hosting_capacity(net, "sgen", [23], **keywords).table.p_mw[23] == pytest.approx(p_mw, rel=MATCH)
