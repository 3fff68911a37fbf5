"""Bad input gives a clear error, and leaves both nets as they were."""

import pandapower as pp
import pytest
from pandapower.control import ConstControl

import pp_storage_opt as pso
from tests.gas.cases import P2G, add_generator, coupled, offer, ppipes, snapshot
from tests.seams import gas_reviewed_by

pytestmark = pytest.mark.slow


def put(table, column, value):
    table[column] = value


def couple(multinet, power, gas, **source):
    P2G(multinet, pp.create_load(power, 0, 1.0), ppipes.create_source(gas, 1, 0.0, **source), 0.6)


FAULTS = {
    "p2g_candidate, row 0, column junction: junction 7 is not": lambda m, p, g: put(m.p2g_candidate, "junction", 7),
    "gas sink, row 0, column junction: junction 9 is not": lambda m, p, g: put(g.sink, "junction", 9),
    "'hgas' has no higher heating value": lambda m, p, g: g.fluid.all_properties.pop("hhv"),
    "expected a gas, got the liquid": lambda m, p, g: ppipes.create_fluid_from_lib(g, "water"),
    "pipeflow does not converge at step 0": lambda m, p, g: ppipes.create_sink(g, 1, 50.0),
    "pipeflow does not converge at step 1": lambda m, p, g: pso.create_gas_profile(
        m, "sink", "scaling", [1, 5000], ppipes.create_sink(g, 1, 0.01)
    ),
    "gas pipe, row 0, column length_km": lambda m, p, g: put(g.pipe, "length_km", None),
    "needs an ext_grid in service": lambda m, p, g: put(g.ext_grid, "in_service", False),
    "column efficiency: expected a number above 0 up to 1": lambda m, p, g: put(m.p2g_candidate, "efficiency", 70),
    "gas junction, row 0, column max_p_bar: expected a number": lambda m, p, g: put(g.junction, "max_p_bar", "high"),
    "expected one pandapower net and one pandapipes net": lambda m, p, g: m.nets.update(heat=g),
    "source, row 0, column scaling": lambda m, p, g: couple(m, p, g, scaling=2),
    "source, row 0: it is out of service": lambda m, p, g: couple(m, p, g, in_service=False),
    "multinet.controller, row 0: source 3 is not": lambda m, p, g: P2G(m, pp.create_load(p, 0, 1.0), 3, 0.6),
    "heating value of an earlier fluid": lambda m, p, g: (add_generator(m), ppipes.create_fluid_from_lib(g, "lgas")),
    "a store needs a size": lambda m, p, g: (ppipes.create_mass_storage(g, 1, 0), put(g.ext_grid, "allow_backflow", 1)),
    "p2g_candidate, row 0, column max_p_mw: the profit is unbounded": lambda m, p, g: (
        pso.set_gas_price(m, 500), put(g.ext_grid, "allow_backflow", True)
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_fault_in_the_nets(message):
    multinet, power, gas = coupled([2, 1])
    offer(multinet)
    FAULTS[message](multinet, power, gas)
    before = snapshot(multinet)
    with pytest.raises(pso.InputError, match=message):
        pso.place(multinet)
    assert snapshot(multinet) == before


def test_fault_in_a_call():
    multinet, power, _ = coupled([2, 1])
    before = snapshot(multinet)
    for message, call in {
        "junction 5 is not in the net": lambda: offer(multinet, 5, gas_price_eur_per_mwh=[1, 2]),
        "has length 3, but the net has 2": lambda: offer(multinet, gas_price_eur_per_mwh=[1, 2, 3]),
        "Did you mean 'efficiency'": lambda: offer(multinet, eficiency=0.5),
        "'pipe' cannot take a profile": lambda: pso.create_gas_profile(multinet, "pipe", "length_km", 1),
        "expected a pandapipes MultiNet": lambda: offer(power),
        "holds no plan": lambda: pso.validate(multinet),
        "solved in one model": lambda: pso.place(multinet, method="decomposed"),
    }.items():
        with pytest.raises(pso.InputError, match=message):
            call()
    assert snapshot(multinet) == before


def test_plan_that_pipeflow_does_not_confirm_is_an_error():
    multinet, _, gas = coupled([8], pipes=[(0, 1, 3.0, 50)])
    gas.junction["max_p_bar"] = 1.1
    offer(multinet)
    before = snapshot(multinet)
    for review, message in (
        (lambda self, outcome: (True, self), "max_p_bar of junction 1"),
        (lambda self, outcome: (outcome.dispatch.p.max() == 0, self), "did not come to agree"),
    ):
        with gas_reviewed_by(review), pytest.raises(pso.SolverError, match=message):
            pso.place(multinet)
    assert snapshot(multinet) == before


def test_what_is_left_out_is_named():
    multinet, _, gas = coupled([2], gas_price=None)
    island = ppipes.create_junction(gas, 1.0, 283.15)
    ppipes.create_sink(gas, island, 0.1)
    ConstControl(gas, "sink", "mdot_kg_per_s", 0)
    offer(multinet, island)
    offer(multinet)
    with pytest.warns(pso.StudyWarning) as caught:
        plan = pso.place(multinet)
    texts = "\n".join(str(warning.message) for warning in caught)
    for part in ("gas controller 0 (ConstControl)", "sink 1: not supplied", "p2g_candidate 0: not used", "no price"):
        assert part in texts
    assert plan.components["gas"].energy_mwh["demand"] == pytest.approx(-10)
