"""What a generated study may do besides building storage: measures, taps, capped curtailment, and a peak charge."""

import numpy as np
import pandapower as pp
from pandapower.control import DiscreteTapControl
from pandapower.control.controller import DERController as der

import pp_storage_opt as pso
from pp_storage_opt.tables.dc_names import own_table
from tests.generated.grids import flag


def add_measures(dice, net, mw):
    """All of it may be left unused, but for a tap controller. Returns whether there is one."""
    if dice.chance(0.3):
        _add_grid_candidates(dice, net, mw)
    if dice.chance(0.15):
        _add_caps(dice, net)
    if dice.chance(0.12) and len(net[own_table(net, "ext_grid")]):
        pso.set_price(net, peak_eur_per_mw_year=dice.between(1e4, 3e5))
    links = net.get("profile_link")
    if not len(net.trafo) or (links is not None and (links.variable == "tap_pos").any()):
        return False
    if "tap_pos" in str(net.get("grid_candidate", {}).get("changes", "")) or dice.chance(0.55):
        return False
    if dice.chance(0.7):
        net.trafo["controllable"] = True
        return False
    DiscreteTapControl(net, net.trafo.index, 0.98, 1.025)
    return True


def add_der_controller(dice, net, mw):
    """On a new plant, which the plan may be free to cut."""
    rating, shift = mw * dice.between(0.5, 3), dice.between(-0.02, 0.01)
    curve = der.QVCurve(np.array([0.94, 0.99, 1.0, 1.05]) + shift, [0.33, 0, 0, -0.33])
    by_power = der.QModelCosphiPCurve({"p_points_pu": [0, 0.5, 1], "cosphi_points": [1, 1, -0.95]})
    models = der.QModelQVCurve(curve), der.QModelCosphiPQ(-0.95), by_power, der.QModelConstQ(0.1)
    columns = dice.pick([{}, {"max_curtailment_percent": 30.0}, {"controllable": True, "min_p_mw": 0.0}])
    plant = pp.create_sgen(net, dice.pick(net.load.bus), rating, sn_mva=rating, **columns)
    column, share = dice.pick(["p_mw", "scaling"]), dice.between(-0.3, 1, len(net.time_step)).clip(0)
    pso.create_profile(net, "sgen", column, share * (rating if column == "p_mw" else 1), [plant])
    area = der.PQAreaSTATCOM(-0.2, 0.2) if dice.chance(0.2) else None
    der.DERController(net, [plant], q_model=dice.pick(models, [6, 2, 1, 1]), pqv_area=area, max_q_error=1e-5 * mw)


def _add_grid_candidates(dice, net, mw):
    lines = own_table(net, "line")
    if not len(net[lines]):
        return
    if lines == "line" and dice.chance(0.25):
        pso.create_grid_candidates(net, lines=net.line.index[:1], trafos=net.trafo.index[: dice.whole(0, 1)])
        return
    offers = [(lines, line, {"parallel": dice.whole(2, 3)}) for line in net[lines].index]
    offers += [("trafo", trafo, {"parallel": 2}) for trafo in net.trafo.index[:1]]
    offers += [("switch", switch, {"closed": True}) for switch in net.switch.index]
    if lines == "line" and len(net.bus) > 2 and dice.chance(0.4):
        first, last = net.line.iloc[0], net.line.iloc[-1]
        if first.from_bus != last.to_bus:
            new = pp.create_line(net, first.from_bus, last.to_bus, first.length_km, first.std_type, in_service=False)
            offers.append(("line", new, {"in_service": True}))
    for at in dice.rng.permutation(len(offers))[: dice.whole(1, 3)]:
        columns = dice.some(0.3, lifetime_years=(20, 60), opex_percent_per_year=(0, 3))
        row = pso.create_grid_candidate(
            net, *offers[at], capex_eur=mw * 10 ** dice.between(2, 5.5), project=dice.pick([None, "p"], [3, 1]),
            name=dice.pick([None, "cable"]), in_service=dice.chance(0.9), **columns,
        )
        if offers[at][0] == "line" and at % 2 == 0:
            net.grid_candidate.loc[row, "dig_eur"] = net.grid_candidate.capex_eur[row] / 2


def _add_caps(dice, net):
    shifted = net.demand_response.load if "demand_response" in net else ()
    for element in ("sgen", own_table(net, "load")):
        table = net[element]
        rows = table.index[~flag(table, "committable") & ~table.index.isin(() if element == "sgen" else shifted)]
        # A plant that has to rest at no power could not keep a cap.
        for row in rows[~flag(table, "controllable")[rows]][:2]:
            table.loc[row, "max_curtailment_percent"] = dice.between(1, 30)
            table.loc[row, "curtailment_cost_eur_per_mwh"] = dice.pick([0, 40, 300])
