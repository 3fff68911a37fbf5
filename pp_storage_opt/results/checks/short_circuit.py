"""The highest initial short-circuit current by IEC 60909, against the rating of each bus."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.shortcircuit import calc_sc

from ...study.conversion import quiet
from ...study.inputs import SCALED, Inputs
from ...tables.frames import to_numbers
from ...tables.planned import planned_rows
from .subject import FAILURES, CannotCheck, Subject, at_supplied_buses, needs
from .verdict import NOT_CHECKED, PASSED, Verdict, judge

_RATING = "max_ikss_ka"
_INVERTER = ("sn_mva", "k")
_MACHINES = {"async": ("sn_mva", "lrc_pu", "rx"), "async_doubly_fed": ("max_ik_ka", "kappa", "rx")}
_NEEDED = {
    "ext_grid": ("s_sc_max_mva", "rx_max"),
    "gen": ("vn_kv", "sn_mva", "xdss_pu", "rdss_ohm", "cos_phi"),
    "motor": ("vn_kv", "lrc_pu", "rx", "efficiency_n_percent", "cos_phi_n"),
    "asymmetric_sgen": _INVERTER,
}
_WITHOUT_BEARING = {*SCALED["asymmetric_sgen"], *SCALED["sgen"], "tap_pos", "vm_pu", "va_degree", "ps_mw", "qs_mvar"}
_DENSE_UP_TO = 1000  # buses; above, the inverse of the admittance matrix takes too long


def check_short_circuit(subject: Subject) -> Verdict:
    """A three-phase fault at each bus, in each switching state. Raises ``CannotCheck`` if there is no value."""
    subject.refuse(("xward", "dcline"), "calc_sc")
    bus = subject.inputs.net.bus
    ratings = to_numbers(bus[_RATING]) if _RATING in bus else np.full(len(bus), np.nan)
    if lacking := _lacking(subject):
        unrated = subject.needed("bus", _RATING, np.isnan(ratings) & subject.inputs.active("bus"))
        raise CannotCheck(needs(lacking + unrated))
    steps = subject.distinct_steps(key for key in subject.schedule if key[1] not in _WITHOUT_BEARING)

    def highest(with_new: bool) -> np.ndarray:
        nets = (subject.net_at(steps[[at]], with_new) for at in range(len(steps)))
        return np.asarray(np.fmax.reduce([_currents(_with_inverters(net, subject.inputs)) for net in nets]))

    currents = pd.Series(highest(True), bus.index)
    verdict = judge(currents, ratings, lambda: highest(False), "The short-circuit current", "kA")
    unrated = subject.needed("bus", _RATING, np.isnan(ratings) & currents.notna().to_numpy())
    if unrated and verdict.status == PASSED:
        return verdict._replace(status=NOT_CHECKED, message=f"{needs(unrated)} {verdict.message}")
    return verdict


def _lacking(subject: Subject) -> list[str]:
    net = subject.inputs.net
    found = [text for element, columns in _NEEDED.items() for text in subject.lacking(element, columns)]
    for kind, columns in _MACHINES.items():
        found += subject.lacking("sgen", columns, _is_of_type(net.sgen, kind))
    inverters = ~_is_of_type(net.sgen, *_MACHINES)
    # calc_sc takes no current from an sgen that is neither.
    is_nothing = inverters & (subject.inputs.column("sgen", "current_source") == 0) & subject.inputs.active("sgen")
    found += subject.needed("sgen", "current_source or generator_type", is_nothing)
    found += subject.lacking("sgen", _INVERTER, inverters & ~is_nothing)
    planned = net.storage.index.isin(planned_rows(net.storage).index)
    found += subject.lacking("storage", _INVERTER, ~planned)
    return found + ["storage_candidate.k"] * bool(subject.lacking("storage", ["k"], planned))


def _is_of_type(sgen: pd.DataFrame, *kinds: str) -> np.ndarray:
    return np.asarray(sgen.get("generator_type", pd.Series(index=sgen.index, dtype=object)).isin(kinds))


def _with_inverters(net: pandapowerNet, inputs: Inputs) -> pandapowerNet:
    """``calc_sc`` leaves out storage and asymmetric sgens, so each becomes an sgen that is a current source."""
    net["sgen"] = net.sgen.assign(current_source=~_is_of_type(net.sgen, *_MACHINES))
    # One that has fewer phases drives its whole rating through those.
    used = [inputs.series("asymmetric_sgen", f"p_{phase}_mw").any(axis=1) for phase in "abc"]
    for element, factor in (("storage", 1.0), ("asymmetric_sgen", 3 / np.sum(used, axis=0).clip(min=1))):
        if (on := net[element].in_service.to_numpy(bool)).any():
            rating, k = (to_numbers(net[element][column]) for column in _INVERTER)
            pp.create_sgens(net, net[element].bus[on].to_numpy(), 0.0, sn_mva=(factor * rating)[on], k=k[on])
    if "current_angle_degree" in net.sgen and net.sgen.current_angle_degree.isna().any():
        del net.sgen["current_angle_degree"]  # calc_sc then takes the angles that add most
    return net


def _currents(net: pandapowerNet) -> np.ndarray:
    try:
        with quiet():
            calc_sc(net, fault="3ph", case="max", inverse_y=len(net.bus) <= _DENSE_UP_TO)
    except FAILURES as error:
        raise CannotCheck(f"calc_sc fails: {error}") from error
    _refuse_hidden_sources(net)
    return at_supplied_buses(net, net.res_bus_sc.ikss_ka, "calc_sc")


def _refuse_hidden_sources(net: pandapowerNet) -> None:
    """``calc_sc`` puts an asynchronous sgen's admittance in place of those that its node has already."""
    machines = [net.sgen[_is_of_type(net.sgen, kind)] for kind in _MACHINES]
    tables = [*machines, net.ext_grid, net.gen, net.motor]
    node_of_bus = net._pd2ppc_lookups["bus"]
    nodes = [set(node_of_bus[table.bus[table.in_service.astype(bool)].to_numpy(int)]) for table in tables]
    if any(nodes[at] & other for at in range(len(machines)) for other in nodes[at + 1 :]):
        raise CannotCheck("calc_sc drops other sources at the bus of an asynchronous sgen.")
