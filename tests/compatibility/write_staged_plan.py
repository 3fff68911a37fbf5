"""How ``format_2/staged`` was made: by this script, with commit 7995f3d and pandapower 3.3.3 on the path.

The files stand for what users have saved, so a later release must never write them again.
"""

import json
from copy import deepcopy
from pathlib import Path

import pandapower as pp
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_storage_opt as pso

FOLDER = Path(__file__).parent / "format_2" / "staged"
OPTIONS = dict(years=4, load_growth=0.05, discount_rate=0.06, staged=True)
LOGGED = [("res_bus", "vm_pu"), ("res_storage", "p_mw"), ("res_line", "loading_percent"), ("line", "parallel")]
STEPS = range(3 * OPTIONS["years"])


def substation():
    """Two transformers that soon cannot stand in for each other, and a cable with a spare that is outgrown later."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 3, [110, 20, 20], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.02)
    for _ in range(2):
        trafo = pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.3, 8, 0, 0, max_loading_percent=100)
        pso.create_outage(net, "trafo", trafo, 2)
    for max_i_ka, closed in ((0.094, True), (0.2, False)):
        line = pp.create_line_from_parameters(net, 1, 2, 2, 0.3, 0.35, 0, max_i_ka, max_loading_percent=100)
        pp.create_switch(net, 2, line, "l", closed)
    pso.create_outage(net, "line", 0, 2, close_switches=[1], open_switches=[0])
    pp.create_loads(net, [1, 2], [6.8, 3.0], [0.5, 0.3])
    pso.set_time_steps(net, 3, duration_h=[17, 3, 4])
    pso.create_profile(net, "load", "scaling", [0.5, 1.0, 0.6])
    pso.set_price(net, [50, 90, 60])
    pso.create_storage_candidate(net, 1, "li_ion")
    pso.create_grid_candidate(net, "line", 0, {"parallel": 2}, 60e3)
    return net


def run(net):
    writer = OutputWriter(net, STEPS, output_path=None, log_variables=list(LOGGED))
    run_timeseries(net, STEPS, verbose=False, numba=False)
    return {name: writer.output[name].fillna(0).round(9).to_numpy().tolist() for name in map(".".join, LOGGED)}


def figures(plan):
    return {
        "objective": plan.objective, "capex_eur": plan.capex_eur, "first_violation_year": plan.first_violation_year,
        "e_mwh": plan.sites.e_mwh.item(), "site_year": plan.sites.year.item(),
        "measure_year": plan.measures.year.item(), "outages_held": int(plan.validation.outages.ok.sum()),
    }


if __name__ == "__main__":
    FOLDER.mkdir()
    plan = pso.place(planned := substation(), **OPTIONS)
    plan.save(FOLDER / "plan.zip")
    expected = {"figures": figures(plan)}
    for name, foresight in (("schedule", True), ("rule", False)):
        pso.create_controllers(net := deepcopy(planned), foresight=foresight)
        pp.to_json(net, str(FOLDER / f"{name}.json"))
        expected[name] = run(net)
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")
