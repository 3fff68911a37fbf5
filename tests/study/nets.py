"""The smallest net on which an element's meaning shows."""

import pandapower as pp

import pp_storage_opt as pso


def two_buses(prices=(50,), load_mw=1.0):
    """A feed at bus 0 and a load at bus 1, with nothing that would get a note."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.01, 0, 1, max_loading_percent=100)
    pp.create_load(net, 1, load_mw)
    if prices:
        pso.set_time_steps(net, len(prices))
        pso.set_price(net, list(prices))
    return net


def noted(plan, *words):
    """Whether one note has all the words."""
    return any(all(word in note for word in words) for note in plan.notes)
