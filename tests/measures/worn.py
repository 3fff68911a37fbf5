"""Seeded substations whose transformer and line carry all that an old one may, and the same built anew from types."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd

import pp_storage_opt as pso
from tests.generated.dice import Dice

_EMPTY = pp.create_empty_network()
# The voltages of the buses, the rated ones, and the size.
_STATIONS = [
    ((20, 0.4), (20, 0.4), 0.25), ((11, 0.4), (11, 0.433), 0.315), ((15, 0.42), (15, 0.42), 0.4),
    ((22, 0.416), (22, 0.416), 0.8), ((110, 20), (110, 20), 25), ((132, 33), (132, 33), 16), ((33, 11), (33, 11), 8),
]
TAPS = ["none", "fixed", "from_one", "no_range", "empty", "dormant", "lv_side", "second", "table", "moving"]


def worn_station(seed, tap=None):
    """A transformer that feeds a load through a line. Returns the net, and the transformer's table."""
    dice, net = Dice(seed, 11), deepcopy(_EMPTY)
    tap = tap or TAPS[seed % len(TAPS)]
    three_windings = tap not in ("second", "lv_side") and dice.chance(0.25)
    (high, low), rated, sn_mva = ((110, 20), None, 16) if three_windings else _STATIONS[dice.whole(0, 6)]
    pp.create_buses(net, 3, [high, low, low], min_vm_pu=0.5, max_vm_pu=1.5)
    pp.create_ext_grid(net, 0)
    if three_windings:
        pp.create_transformer3w_from_parameters(
            net, 0, 1, pp.create_bus(net, 10), 110, 20, 10, 20, 16, 10, 9, 8, 7, 0.3, 0.3, 0.3, 20, 0.5, 150, 150,
            tap_at_star_point=dice.chance(0.5),
        )
    else:
        swapped = tap not in ("lv_side", "table", "moving") and dice.chance(0.2)
        pp.create_transformer_from_parameters(
            net, *((1, 0, sn_mva, *rated[::-1]) if swapped else (0, 1, sn_mva, *rated)), 1, 5, sn_mva, 0.4,
            shift_degree=dice.pick([0, 150, 330]), df=dice.pick([1, 0.9]), vector_group="Dyn", vk0_percent=5,
            vkr0_percent=1, mag0_percent=100, mag0_rx=0, si0_hv_partial=0.9, xn_ohm=3, oltc=True,
            leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.3,
        )
    element = "trafo3w" if three_windings else "trafo"
    _add_tap(net, element, tap)
    p_mw = min(0.6 * sn_mva, 0.15 * low)
    pp.create_line_from_parameters(
        net, 1, 2, 0.1 * low, 0.8, 0.2, 300, 0.1, type="cs", df=dice.pick([1, 0.8]), g_us_per_km=5, alpha=0.002,
        r0_ohm_per_km=3, x0_ohm_per_km=1, c0_nf_per_km=100, endtemp_degree=160, temperature_degree_celsius=60,
    )
    pp.create_loads(net, [1, 2], [0.7 * sn_mva - p_mw, p_mw], 0.2 * p_mw)
    pp.set_user_pf_options(net, consider_line_temperature=True)
    return net, element


def _add_tap(net, element, tap):
    cells = dict(side="hv", changer_type="Ratio", neutral=0, min=-3, max=3, pos=-2, step_percent=2, step_degree=0)
    second = {f"tap2_{name}": value for name, value in (cells | dict(side="lv", pos=1)).items()}
    cells |= {
        "from_one": dict(neutral=10, min=1, max=19, pos=8), "moving": dict(neutral=10, min=1, max=19, pos=9),
        "no_range": dict(min=np.nan, max=np.nan), "empty": dict(pos=np.nan, step_degree=np.nan),
        "dormant": dict(changer_type=None), "lv_side": dict(side="lv"),
    }.get(tap, {})
    if tap != "none":
        net[element] = net[element].assign(**{f"tap_{name}": value for name, value in cells.items()})
    if tap == "second":
        net.trafo = net.trafo.assign(**second)
    if tap == "moving":
        net[element]["controllable"] = True
    if tap == "table":
        steps, impedances = np.arange(-3, 4), net[element].filter(regex="^vkr?(_.v)?_percent$").iloc[0]
        net["trafo_characteristic_table"] = pd.DataFrame({
            "id_characteristic": 0, "step": steps, "voltage_ratio": 1 + 0.015 * steps, "angle_deg": 0.0,
            **{name: value * (1 + 0.05 * steps) for name, value in impedances.items()},
        })
        net[element].loc[0, ["id_characteristic_table", "tap_dependency_table"]] = 0, True


def limit_to(net, element, share):
    """Allow the transformer and the line this share of their present loading."""
    solved = solve(net)
    for name in (element, "line"):
        net[name]["max_loading_percent"] = share * solved[f"res_{name}"].loading_percent


def offer_replacements(net, element, seed):
    """Leave on offer one of the catalogue's much stronger types for each, or the same type as the user's candidate."""
    dice = Dice(seed, 12)
    pso.create_grid_candidates(net)
    table = net.pop("grid_candidate")
    table = table.assign(type=table.changes.str.extract('"std_type": "([^"]+)"')[0]).dropna(subset="type")
    kept = []
    for name, size in ((element, "sn_mva" if element == "trafo" else "sn_hv_mva"), ("line", "max_i_ka")):
        rows = table[table.element == name]
        rows = rows[[net.std_types[name][each][size] > 1.5 * net[name][size][0] for each in rows.type]]
        kept.append(dice.pick(list(rows.index)))
    if dice.chance(0.6):
        net["grid_candidate"] = table.loc[kept].drop(columns="type")
    else:
        for row in table.loc[kept].itertuples():
            pso.create_grid_candidate(net, row.element, 0, {"std_type": row.type}, 1e3)


def built_anew(net, element, changes):
    """The net with the transformer and the line created from the types in their ``changes``."""
    net, (of_transformer, of_line) = deepcopy(net), map(dict, changes)
    old, line = net[element].loc[0], net.line.loc[0]
    net[element], net.line = _EMPTY[element].copy(), _EMPTY.line.copy()
    pp.create_line(
        net, 1, 2, line.length_km, of_line["std_type"], temperature_degree_celsius=line.temperature_degree_celsius,
        alpha=net.std_types["line"][of_line["std_type"]]["alpha"], parallel=of_line.get("parallel", 1),
    )
    create, buses = (pp.create_transformer, (0, 1)) if element == "trafo" else (pp.create_transformer3w, (0, 1, 3))
    create(net, *buses, of_transformer.pop("std_type"))
    for column in of_transformer.keys() - {"tap_side", "shift_degree"}:
        net[element][column] = of_transformer[column]
    net[element]["tap_pos"] = old.tap_pos
    return net


def solve(net, growth=1.0, **cells):
    """A copy after ``runpp``. ``cells`` are columns of its transformer."""
    net = deepcopy(net)
    net.load["scaling"] = growth
    for column, value in cells.items():
        net.trafo[column] = net.trafo3w[column] = value
    pp.runpp(net, numba=False)
    return net
