"""How the margins of the limits change with the power at a bus."""

from dataclasses import replace

import numpy as np
import pandapower as pp

import pp_storage_opt as pso
from pp_storage_opt.grid.powers import Powers
from pp_storage_opt.grid.sensitivity import margin_slopes
from pp_storage_opt.grid.state import state_of
from pp_storage_opt.options import Options
from pp_storage_opt.study.study import build_study, read_inputs
from tests.outages.rings import ring


def test_the_slopes_of_margins_are_those_of_finite_differences():
    net = ring()
    net.switch["closed"] = True
    pp.create_gen(net, 2, 1.0, 0.99)
    pso.create_storage_candidate(net, 4)
    study = build_study(read_inputs(net, Options()), Options())
    idle, node = Powers.at_set_points(study), study.units.node[0, 0]
    before = state_of(study, idle).margins
    limits = before.where(np.isfinite(before.values))
    slopes, nudge = margin_slopes(study, idle, limits)[:, node], np.full(idle.charge.shape, 1e-6)
    for found, powers in ((slopes.real, replace(idle, charge=nudge)), (-slopes.imag, replace(idle, unit_q=nudge))):
        change = state_of(study, powers).margins.values - before.values
        np.testing.assert_allclose(found, change.ravel() / 1e-6, atol=1e-3)
