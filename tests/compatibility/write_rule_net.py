"""How ``format_2/controllers.json`` was made: by this script, with commit 7995f3d and pandapower 3.3.3 on the path.

It stands for what users have saved, so a later release must never write it again.
"""

import json
from pathlib import Path

import pandapower as pp
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_storage_opt as pso

FOLDER = Path(__file__).parent / "format_2"
LOGGED = [("res_bus", "vm_pu"), ("res_storage", "p_mw"), ("res_sgen", "p_mw"), ("trafo", "tap_pos")]


def substation():
    """A bank of two transformers whose taps are numbered differently, a battery, and a plant that may be cut."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 3, [110, 20, 20], min_vm_pu=0.97, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    for neutral in (0, 5):
        pp.create_transformer_from_parameters(
            net, 0, 1, 10, 110, 20, 0.4, 12, 0, 0, tap_side="hv", tap_neutral=neutral, tap_pos=neutral,
            tap_min=neutral - 4, tap_max=neutral + 4, tap_step_percent=1.5, tap_changer_type="Ratio",
        )
    net.trafo["controllable"] = True
    pp.create_line_from_parameters(net, 1, 2, 12, 0.3, 0.35, 0, 0.1, max_loading_percent=100)
    pp.create_load(net, 2, 4.0, 0.5)
    pp.create_sgen(net, 2, 7.0)
    net.sgen["max_curtailment_percent"] = 50
    limits = dict(min_p_mw=-1, max_p_mw=1, min_q_mvar=0, max_q_mvar=0)
    pp.create_storage(net, 2, 0, 4, soc_percent=50, controllable=True, **limits)
    pso.set_time_steps(net, 3)
    pso.create_profile(net, "load", "scaling", [1.0, 0.3, 0.5])
    pso.create_profile(net, "sgen", "scaling", [0.0, 1.0, 0.2])
    return net


if __name__ == "__main__":
    FOLDER.mkdir()
    net = substation()
    pso.place(net, objective="investment")
    pso.create_controllers(net, foresight=False)
    pp.to_json(net, str(FOLDER / "controllers.json"))
    writer = OutputWriter(net, range(3), output_path=None, log_variables=list(LOGGED))
    run_timeseries(net, range(3), verbose=False)
    results = {name: writer.output[name].round(9).to_numpy().tolist() for name in map(".".join, LOGGED)}
    (FOLDER / "expected.json").write_text(json.dumps(results) + "\n")
