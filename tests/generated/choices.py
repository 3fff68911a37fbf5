"""What a generated study may choose: prices, flexible elements, candidates, and the options of ``place``."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.util import find_spec

import pandapower as pp
import pandas as pd
import pyomo.environ as pyo

import pp_storage_opt as pso
from pp_storage_opt.tables.dc_names import own_table


def add_prices(dice, net, mw):
    steps = len(net.time_step)
    if not len(net[own_table(net, "ext_grid")]):
        pp.create_poly_cost(net, 0, "gen", dice.between(50, 200), cp2_eur_per_mw2=dice.between(0, 30) / mw)
        return
    if dice.chance(0.05):
        return
    price = dice.between(10, 250, steps)
    if dice.chance(0.45):
        price[dice.rng.choice(steps, dice.whole(1, (steps + 1) // 2))] *= -dice.pick([0.1, 0.5, 2])
    if dice.chance(0.1):
        price[dice.whole(0, steps - 1)] = 0.0
    pso.set_price(net, price, price - dice.between(0, 40) if dice.chance(0.3) else None)
    for grid in net.ext_grid.index:
        if dice.chance(0.15):
            pp.create_poly_cost(net, grid, "ext_grid", 0, dice.between(0, 5), cp2_eur_per_mw2=dice.between(1, 20) / mw)
    if len(net.ext_grid) == 2 and dice.chance(0.6):  # the second is dearer, and neither takes power without end
        pso.set_price(net, price + dice.between(1, 30), ext_grid=[1])
        net.ext_grid["min_p_mw"] = -10 * mw
    if len(net.ext_grid) == 1 and dice.chance(0.1):
        net.ext_grid["controllable"] = True


def add_flexible_elements(dice, net, mw, may_commit):
    """Each can rest at no power, so that ``idle_flows`` is an operation that the study allows."""
    buses = net.bus.index[net.bus.vn_kv == net.bus.vn_kv.min()]
    if dice.chance(0.35):
        _add_curtailable(dice, net, dice.pick(buses), mw)
    if dice.chance(0.12):
        load = pp.create_load(net, dice.pick(buses), mw, controllable=True, min_p_mw=0, max_p_mw=mw)
        pp.create_poly_cost(net, load, "load", -dice.between(30, 150))
    if dice.chance(0.2):
        _add_existing_storage(dice, net, dice.pick(buses), mw)
    for _ in range(dice.pick([0, 1, 2], [13, 5, 2])):
        _add_generator(dice, net, dice.pick(buses), mw, may_commit and dice.chance(0.7))


def _add_curtailable(dice, net, bus, mw):
    rating = mw * dice.between(1, 8)
    columns = dice.some(0.3, curtailment_cost_eur_per_mwh=(5, 90), max_ramp_mw_per_h=(0.1 * rating, rating))
    if dice.chance(0.3):
        columns["max_s_mva"] = rating * dice.between(0.8, 1.1)
    elif dice.chance(0.7):
        q_mvar = dice.pick([0, 0.3 * rating])
        columns |= {"min_q_mvar": -q_mvar, "max_q_mvar": q_mvar}
    plant = pp.create_sgen(net, bus, rating, controllable=True, min_p_mw=0, max_p_mw=rating, **columns)
    if dice.chance(0.8):
        pso.create_profile(net, "sgen", "p_mw", rating * dice.between(-0.3, 1, len(net.time_step)).clip(0), [plant])


def _add_existing_storage(dice, net, bus, mw):
    e_mwh, q_mvar = mw * dice.between(0.5, 4), dice.pick([0, 0.2 * mw], [3, 1])
    columns = dice.some(0.5, charge_efficiency=(0.8, 1), discharge_efficiency=(0.8, 1), soc_percent=(25, 100))
    columns |= dice.some(0.25, self_discharge_percent_per_day=(0, 0.5), min_e_mwh=(0, 0.2 * e_mwh), **_CYCLE_COSTS)
    if dice.chance(0.25):
        columns["max_soc_percent"] = dice.between(columns.get("soc_percent", 50), 100)
    if "soc_percent" in columns and dice.chance(0.3):  # as a planned unit that is kept
        columns["chosen_soc_percent"] = columns["soc_percent"]
    columns |= dice.some(0.25, max_s_mva=(0.5 * mw, mw), cycle_cost_eur_per_mw2=(0, 20 / mw))
    pp.create_storage(
        net, bus, 0.0, e_mwh, controllable=True, min_p_mw=-mw * dice.between(0.2, 1),
        max_p_mw=mw * dice.between(0.2, 1), min_q_mvar=-q_mvar, max_q_mvar=q_mvar, **columns,
    )


def _add_generator(dice, net, bus, mw, committable):
    # A gen holds its voltage, which only a unit that may be off can do without upsetting the idle flow.
    holds_voltage = committable and dice.chance(0.4)
    element, most = "gen" if holds_voltage else "sgen", mw * dice.between(0.5, 2)
    columns = dice.some(0.35, max_ramp_mw_per_h=(0.05 * most, most))
    if committable:
        columns |= dice.some(0.4, min_up_time_h=(0.5, 8), min_down_time_h=(0.5, 8), start_up_cost_eur=(0, 40 * mw))
        columns |= {"committable": True, "initially_on": dice.chance(0.3)}
    if not holds_voltage or dice.chance(0.6):
        columns |= {"min_q_mvar": -0.4 * most, "max_q_mvar": 0.4 * most}
    if not holds_voltage:
        columns |= dice.some(0.2, curtailment_cost_eur_per_mwh=(5, 60))
    least = most * dice.between(0.1, 0.6) * committable
    if holds_voltage:  # pandapower allows one set point at a bus
        columns["vm_pu"] = pd.concat([net.ext_grid.vm_pu, net.gen.vm_pu]).iloc[0]
    create = getattr(pp, f"create_{element}")
    unit = create(net, bus, 0.0, controllable=True, min_p_mw=least, max_p_mw=most, **columns)
    cost = dice.between(30, 160)
    if dice.chance(0.25):
        pp.create_pwl_cost(net, unit, element, [[0, most / 2, cost], [most / 2, most, 1.4 * cost]])
    else:
        terms = dice.some(0.4, cp0_eur=(0, 15 * mw), cp2_eur_per_mw2=(0, 20 / mw))
        pp.create_poly_cost(net, unit, element, cost, **terms)


def add_demand_response(dice, net):
    loads = net[own_table(net, "load")]
    fixed = loads.index[~loads.controllable.eq(True)] if "controllable" in loads else loads.index
    for load in fixed[: dice.whole(1, 2)]:
        pso.create_demand_response(
            net, [load], dice.between(5, 60), dice.pick([0, 15]), name="shifted", in_service=dice.chance(0.9)
        )


_CYCLE_COSTS = {"cycle_cost_eur_per_mwh": (0, 30), "life_cycle_cost_eur_per_mwh": (0, 10)}


def add_candidates(dice, net, mw, whole_units, reactive):
    buses = own_table(net, "bus")
    for _ in range(dice.pick([1, 2, 3, 4, 8], [5, 5, 3, 2, 1])):
        std_type = dice.pick([None, "li_ion", "pumped_hydro", "flywheel"], [10, 8, 1, 1])
        columns = _operation(dice, mw) | _costs(dice, net, mw, std_type)
        columns |= _sizes(dice, mw, whole_units or dice.chance(0.1), free_duration=std_type in (None, "li_ion"))
        pso.create_storage_candidate(
            net, dice.pick(net[buses].index), std_type, name=dice.pick([None, "site"]), type=dice.pick("ab"),
            reactive=reactive and dice.chance(0.2), in_service=dice.chance(0.95), **columns,
        )
    net.storage_candidate.loc[0, "in_service"] = True
    if dice.chance(0.1):
        net[buses]["max_storage_e_mwh"] = mw * dice.between(1, 8, len(net[buses]))


def _operation(dice, mw):
    columns = dice.some(0.6, charge_efficiency=(0.75, 1), discharge_efficiency=(0.75, 1))
    return columns | dice.some(
        0.15, max_charge_percent=(30, 100), max_discharge_percent=(30, 100), self_discharge_percent_per_day=(0, 10),
        min_soc_percent=(0, 30), max_soc_percent=(70, 100), initial_soc_percent=(30, 70),
        cycle_cost_eur_per_mw2=(0, 20 / mw), **_CYCLE_COSTS,
    )


def _costs(dice, net, mw, std_type):
    """About what a cycle per period earns, so that some candidates pay and some do not."""
    per_mwh = 60 * 8760 * 15 / net.time_step.groupby("period").duration_h.sum().mean() * 10 ** dice.between(-1.2, 0.3)
    columns = dice.some(
        0.15, capex_eur_per_site=(0, per_mwh * mw), lifetime_years=(5, 30), opex_percent_per_year=(0, 4),
        opex_eur_per_mw_year=(0, per_mwh / 50),
    )
    if std_type is None or dice.chance(0.5):
        columns |= {"capex_eur_per_mwh": per_mwh * dice.chance(0.9)}
        columns |= {"capex_eur_per_mw": per_mwh * dice.between(0.1, 1) * dice.chance(0.75)}
    return columns


def _sizes(dice, mw, whole_units, free_duration):
    """Any of the limits, none of which rules out a unit of 1 × ``mw`` and 2 hours."""
    columns = dice.some(0.55, max_e_mwh=(2 * mw, 12 * mw)) | dice.some(0.35, max_p_mw=(mw, 4 * mw))
    if not free_duration:
        return columns | ({"unit_p_mw": mw * dice.between(0.02, 0.15)} if whole_units else {})
    columns |= dice.some(0.15, min_size_mwh=(0.3 * mw, mw), min_duration_h=(0.5, 2), max_duration_h=(2, 6))
    if whole_units:
        share = dice.pick([1, 1 / 2, 1 / 4])
        both = {"unit_e_mwh": 2 * share * mw, "unit_p_mw": share * mw}
        columns |= {name: both[name] for name in dice.pick([both, ["unit_e_mwh"], ["unit_p_mw"]], [3, 1, 1])}
    return columns


def add_ageing(dice, net):
    """Also lifetimes within a horizon. Those of existing units cost nothing."""
    for table in (net.storage_candidate, net.storage):
        for row in table.index:
            life = table.lifetime_years[row] if table is net.storage_candidate else dice.pick([1.5, 2, 10])
            if life > 2 and dice.chance(0.3):
                life, shorter = (new := dice.pick([1.5, 2])), new / life
                table.loc[row, table.filter(like="capex_eur").columns] *= shorter
            columns = dice.some(
                0.6, fade_percent_per_year=(0, 40 / life), fade_percent_per_1000_cycles=(0, 50 / life),
                max_cycles_per_year=(50, 1000), charge_fee_eur_per_mwh=(0, 20),
            )
            for name, value in {**columns, "lifetime_years": life}.items():
                table.loc[row, name] = float(value)


def add_fault_data(dice, net):
    """What the short-circuit check needs, and limits that it may or may not meet."""
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = dice.between(50, 2000), 0.1
    net.bus[["max_ikss_ka", "max_unbalance_percent"]] = dice.between(1, 40), dice.between(1, 3)
    for table in ("sgen", "storage"):
        net[table][["sn_mva", "k"]] = 1.0, dice.between(1, 1.5)
    net.storage_candidate["k"] = dice.between(1, 1.5)


def horizon(dice):
    options = dice.some(0.3, discount_rate=(0.01, 0.1))
    if dice.chance(0.15):
        options |= {"years": dice.whole(1, 3)} | dice.some(0.6, load_growth=(-0.02, 0.05), inflation=(0, 0.05))
    return options


def goal_and_caps(dice, net, mw, whole_units):
    candidates, steps = net.storage_candidate[net.storage_candidate.in_service], len(net.time_step)
    options = {
        "formulation": dice.pick(["ac", "socp", "dc"], [8, 1, 1 * bool(len(net.bus))]),
        "objective": dice.pick(["cost", "investment", "losses", "exchange", "capacity"], [14, 2, 1.5, 1.5, 1]),
    }
    if dice.chance(0.3):
        options["max_sites"] = dice.pick([0, 1, 2], [1, 12, 6])
    if dice.chance(0.2):
        cap = mw * dice.between(1, 10)
        options["max_total_e_mwh"] = cap if dice.chance(0.6) else {candidates.type.iloc[0]: cap}
    if dice.chance(0.12):
        options["budget_eur"] = (candidates.capex_eur_per_mwh.max() + 1e4) * mw * dice.between(0.5, 6)
    if whole_units and dice.chance(0.3):
        options["n_units"] = dice.whole(0, 3)
    if dice.chance(0.12):
        options["loss_cost_eur_per_mwh"] = dice.between(0, 100, dice.pick([None, steps]))
    return options


def method(dice, net, mw, one_model):
    """How the study is solved. Commitment, a coupled net, a hook and another solver rule out the decomposition."""
    options = {"gap": dice.pick([1e-4, 1e-2])} if dice.chance(0.25) else {}
    options |= {"time_limit_s": 600, "progress": False} if dice.chance(0.1) else {}
    kind = dice.pick(["auto", "single", "decomposed", "typical", "solver", "hook"], [8, 1, 5, 1, 2, 1.5])
    if kind == "solver":
        small = len(net.time_step) * (len(net.bus) + len(net.bus_dc)) <= 8 and find_spec("pyscipopt")
        return options | {"solver": dice.pick(["highs", "scip", "clarabel"], [6, 6 * bool(small), 1])}
    if kind == "hook":
        return options | {"extra": Hook(dice.between(0.5, 3) * mw, dice.between(0, 3), dice.between(0, 2) / mw)}
    if one_model or kind == "auto":
        return options
    options |= {"executor": ThreadPoolExecutor(1)} if dice.chance(0.2) else {}
    return options | ({"typical_periods": dice.whole(1, 2)} if kind == "typical" else {"method": kind})


@dataclass(frozen=True)
class Hook:
    """Limits the power of all new storage, and charges for its energy and for the square of what it draws."""

    most_mw: float
    per_mwh: float
    per_mw2: float

    def __call__(self, m):
        if len(m.candidates):
            m.connection = pyo.Constraint(expr=sum(m.p_mw[k] for k in m.candidates) <= self.most_mw)
        return sum(self.per_mwh * m.e_mwh[k] + self.per_mw2 * m.charge_mw[k, 0] ** 2 for k in m.candidates)
