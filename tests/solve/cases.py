"""Studies of two buses, small enough to work out by hand."""

import pandapower as pp

import pp_storage_opt as pso


def two_buses(load_mw=1.0, prices=None, **time):
    """A load behind a line whose losses hardly count."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.01, 0, 1, max_loading_percent=100)
    pp.create_load(net, 1, load_mw)
    if prices is not None:
        pso.set_time_steps(net, len(prices), **time)
        pso.set_price(net, prices)
    return net
