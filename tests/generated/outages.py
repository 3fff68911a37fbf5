"""What a generated study may have to hold besides its intact grid, and whether it is built in stages."""

import pandapower as pp

import pp_storage_opt as pso


def add_outage(dice, net, flows):
    """Of a line with a spare beside it, under emergency limits near what ``flows`` reach. False if there is none."""
    if (loading := flows["line", "loading_percent"].dropna(axis=1)).empty:
        return False
    line = dice.pick(loading.columns)
    own = net.line.loc[line]
    spare = pp.create_line_from_parameters(
        net, own.from_bus, own.to_bus, own.length_km, own.r_ohm_per_km, own.x_ohm_per_km, 0, own.max_i_ka
    )
    tie, feeder = (pp.create_switch(net, own.from_bus, each, "l", closed=each == line) for each in (spare, line))
    hours = dice.pick([0.5, 3, 30])
    pso.create_outage(net, "line", line, hours, [tie], [feeder], dice.pick([None, "N-1"]), dice.chance(0.9))
    net.line.loc[spare, "max_loading_percent_nminus1"] = max(loading[line].max(), 1) * dice.between(0.8, 1.2)
    if dice.chance(0.3):
        net.bus["min_vm_pu_nminus1"], net.bus["max_vm_pu_nminus1"] = 0.85, 1.15
        net.trafo["max_loading_percent_nminus1"] = 130.0
    return True


def staging(dice, options):
    """Growing feed-in may break the limits, which were set without it."""
    if "years" not in options:
        return {}
    return dice.some(0.4, sgen_growth=(-0.02, 0.05)) | ({"staged": True} if dice.chance(0.5) else {})
