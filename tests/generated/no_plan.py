"""What must hold for a generated study that ends without a plan."""

import pandas as pd

import pp_storage_opt as pso
from tests.generated.grids import flag, idle_flows
from tests.generated.growth import growth_factors
from tests.replay import LOADING_TOLERANCE_PERCENT, VM_TOLERANCE_PU
from tests.seams import place_without_remedies

_LIFTED = {
    "allow_waste=True": {"allow_waste": True},
    **{f"lifting {name}": {name: None} for name in ("max_sites", "n_units", "max_total_e_mwh", "budget_eur")},
}
# constraint: the result of runpp that it limits, the side, the limit where a net gives none, and a tolerance
_LIMITS = {
    "min_vm_pu": ("vm_pu", -1, 0.9, VM_TOLERANCE_PU),
    "max_vm_pu": ("vm_pu", 1, 1.1, VM_TOLERANCE_PU),
    "max_loading_percent": ("loading_percent", 1, 100.0, LOADING_TOLERANCE_PERCENT),
}
_LIMITED = [("bus", "min_vm_pu"), ("bus", "max_vm_pu"), *((name, "max_loading_percent") for name in ("line", "trafo"))]


def check_no_plan(study, error):
    check_remedies(study, error)
    if study.net is study.power and len(study.net.bus):
        check_violations(study)


def check_remedies(study, error):
    """A change of an option that is said to help gives a plan."""
    for remedy in error.remedies.itertuples():
        if remedy.helps is True and remedy.change in _LIFTED:
            assert study.changed(objective="investment", **_LIFTED[remedy.change]).place(), remedy.change


def check_violations(study):
    """With nothing to choose, ``runpp`` knows the best attempt. The error has to name just what that breaks."""
    net, growth = _without_choices(study), {name: study.options.get(name) for name in ("years", "load_growth")}
    factors = growth_factors(net.load, growth["load_growth"], growth["years"] or 1)
    flows, reported = idle_flows(net, factors), None
    try:
        place_without_remedies(net, objective="investment", **{name: value for name, value in growth.items() if value})
    except pso.InfeasibleError as error:
        reported = error.violations.set_index(["element", "constraint", "step", "element_index"]).value.to_dict()
    for element, constraint in _LIMITED:
        result, side, usual, tolerance = _LIMITS[constraint]
        values = flows[element, result].reset_index(drop=True)
        excess = side * (values - net[element].get(constraint, pd.Series(usual, values.columns)).fillna(usual))
        named = {key[2:]: value for key, value in (reported or {}).items() if key[:2] == (element, constraint)}
        broken = {(step, index) for index in excess for step in excess.index[excess[index] > tolerance]}
        assert broken <= set(named), f"the error misses {constraint} of a {element}"
        for at, value in named.items():
            assert excess.at[at] > 0 and abs(value - values.at[at]) <= tolerance, f"runpp has no such {constraint}"


def _without_choices(study):
    net = study.changed().net
    for table in ("storage_candidate", "grid_candidate", "demand_response", "outage"):
        net.pop(table, None)
    for element in ("sgen", "gen", "load", "storage"):
        net[element]["in_service"] &= ~flag(net[element], "controllable")
    for element, column in (("sgen", "max_curtailment_percent"), ("load", "max_curtailment_percent"),
                            ("trafo", "controllable"), ("ext_grid", "controllable"),
                            ("sgen", ["first_year", "growth"])):
        net[element] = net[element].drop(columns=column, errors="ignore")
    for control in net.controller.object:
        if control.element == "sgen":
            net.sgen.loc[control.element_index, "in_service"] = False
    net.controller = net.controller.iloc[:0]
    return net
