"""The rise of a plan's voltages, by two plain calls of ``runpp`` a step."""

import pandapower as pp
import pandas as pd

from pp_storage_opt.tables.profiles import read_profile_values
from tests.generated.growth import growth_factors
from tests.replay import ready_to_replay, set_step

_GRID = ("bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt")


def rise_percent(net, plan, schedule=None):
    """Steps × bus, with the plan's schedule or another."""
    schedule, steps = schedule or plan.schedule, len(net.time_step)
    of_grid = {key: frame for key, frame in schedule.items() if key[0] in _GRID}
    profiles = {key: frame for key, frame in read_profile_values(net, steps).items() if key[1] in net.get(key[0], ())}
    fed, rises = ready_to_replay(net, plan), []
    for step in range(steps * (plan.options.years or 1)):
        set_step(fed, schedule, step)
        unfed = ready_to_replay(net, plan)
        for element in ("load", "gen", "storage"):
            unfed[element]["scaling"] = net[element].scaling
        set_step(unfed, profiles, step % steps)
        set_step(unfed, of_grid, step)
        for element in ("load", "asymmetric_load"):
            factors = growth_factors(net[element], plan.options.load_growth, plan.options.years or 1)[step // steps]
            unfed[element]["scaling"] *= factors
            unfed[element]["in_service"] &= factors > 0
        unfed.sgen["in_service"] = unfed.asymmetric_sgen["in_service"] = False
        unfed.storage.loc[plan.sites.storage, "in_service"] = False
        for grid in (fed, unfed):
            pp.runpp(grid, numba=False)
        rises.append(100 * (fed.res_bus.vm_pu - unfed.res_bus.vm_pu))
    return pd.DataFrame(rises).reset_index(drop=True)
