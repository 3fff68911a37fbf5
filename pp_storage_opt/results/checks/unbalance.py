"""The voltage unbalance by ``runpp_3ph``: the negative sequence as a share of the positive one."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ...study.conversion import quiet
from ...study.copies import copies_at_once
from ...study.devices import demands
from ...study.inputs import Inputs
from ...tables.frames import read_added_columns
from .subject import FAILURES, CannotCheck, Subject, at_supplied_buses, needs
from .verdict import NOT_CHECKED, PASSED, Verdict, judge

_ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
_CONNECTIONS = ("wye", "delta")
_NEEDED = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
}
_MOST_BUS_STEPS, _LEAST_STEPS = 20_000, 24  # that are solved
_CLEAR = 0.8  # of the limit: some of the steps can stand for all only if they stay below that
_TURN = np.exp(2j * np.pi / 3)


def check_unbalance(subject: Subject) -> Verdict:
    """The highest unbalance of each bus against its limit. Raises ``CannotCheck`` if there is no value."""
    subject.refuse(("gen", "trafo3w", "xward", "dcline"), "runpp_3ph")
    if lacking := _lacking(subject):
        raise CannotCheck(needs(lacking))
    net = subject.inputs.net
    distinct = subject.distinct_steps(subject.schedule)
    is_balanced = not any(subject.inputs.active(element).any() for element in _ASYMMETRIC)
    most = 1 if is_balanced else max(_LEAST_STEPS, _MOST_BUS_STEPS // len(net.bus))
    steps = distinct if len(distinct) <= most else _likeliest(subject, distinct)[:most]

    def highest(with_new: bool) -> np.ndarray:
        parts = np.array_split(steps, -(-len(steps) // copies_at_once(net, alike=False)))
        found = [_unbalance(subject.net_at(part, with_new), subject.inputs).reshape(len(part), -1) for part in parts]
        return np.asarray(np.fmax.reduce(np.vstack(found)))

    limits = read_added_columns(net, "bus").max_unbalance_percent.to_numpy()
    verdict = judge(pd.Series(highest(True), net.bus.index), limits, lambda: highest(False), "The unbalance", "%")
    if is_balanced:
        return verdict._replace(value=0.0, message="There is no unbalance, as the net has no asymmetric load or sgen.")
    if len(steps) == len(distinct):
        return verdict
    message = f"{verdict.message} That is of the {len(steps):,} most unbalanced of {len(distinct):,} different steps."
    if verdict.status == PASSED and verdict.value > _CLEAR * verdict.limit:
        return verdict._replace(status=NOT_CHECKED, message=f"{message} Another may be above the limit.")
    return verdict._replace(message=message)


def _lacking(subject: Subject) -> list[str]:
    net, active = subject.inputs.net, subject.inputs.active
    found = [text for element, columns in _NEEDED.items() for text in subject.lacking(element, columns)]
    found += subject.needed("trafo", "vector_group", active("trafo") & (_vector_groups(net) == ""))
    for element in _ASYMMETRIC:  # runpp_3ph skips a row of any other type
        untyped = active(element) & ~net[element]["type"].isin(_CONNECTIONS).to_numpy()
        found += subject.needed(element, "type as 'wye' or 'delta'", untyped)
    return found


def _vector_groups(net: pandapowerNet) -> np.ndarray:
    """Without the clock number of the standard types, which ``runpp_3ph`` refuses and ``shift_degree`` repeats."""
    cells = net.trafo.get("vector_group", [None] * len(net.trafo))
    groups = [cell.rstrip("0123456789") if isinstance(cell, str) and cell != "nan" else "" for cell in cells]
    return np.array(groups, dtype=object)


def _likeliest(subject: Subject, steps: np.ndarray) -> np.ndarray:
    """The steps in order: by turns those with most negative-sequence power in all, and at each bus."""
    inputs, count = subject.inputs, len(subject.inputs.time)
    powers, buses = [], []
    for element, sign in zip(_ASYMMETRIC, (1, -1), strict=True):
        phases = (
            (inputs.scaled(element, f"p_{phase}_mw") + 1j * inputs.scaled(element, f"q_{phase}_mvar")) * _TURN**-turns
            for turns, phase in enumerate("abc")
        )
        own = np.nan_to_num(sign * sum(phases) * inputs.series(element, "in_service"))
        powers.append(np.broadcast_to(own, (len(own), count))[:, steps])
        buses.append(inputs.net[element].bus.to_numpy())
    by_bus = pd.DataFrame(np.vstack(powers)).groupby(np.concatenate(buses)).sum().to_numpy(complex)
    # The lower the voltage, the more the same power unbalances it.
    drawn = np.broadcast_to(sum(power.real.sum(axis=0) for power in demands(inputs).values()), count)[steps]
    signs = np.vstack([abs(by_bus.sum(axis=0)), abs(by_bus).sum(axis=0), drawn, abs(by_bus)])
    ranks = np.array([np.lexsort((-drawn, -sign)).argsort() for sign in signs])
    ranks[3:] *= len(by_bus)  # all buses together get as many turns as each of the totals
    return np.asarray(steps[np.lexsort((ranks[1], ranks.min(axis=0)))])


def _unbalance(net: pandapowerNet, inputs: Inputs) -> np.ndarray:
    # runpp_3ph reads only loads and sgens, and of those only the ones whose type is a connection.
    drawn = demands(Inputs(net, inputs.time, {}))
    for element in ("storage", "motor", "ward"):
        if (on := net[element].in_service.to_numpy(bool)).any():
            power = drawn[element][on, 0]
            pp.create_loads(net, net[element].bus[on].to_numpy(), power.real, power.imag)
    for element in ("load", "sgen"):
        net[element]["type"] = np.where(net[element]["type"].isin(["delta"]), "delta", "wye")
    net.trafo["vector_group"] = np.where(net.trafo.in_service, _vector_groups(net), "Dd")
    try:
        with quiet():
            pp.runpp_3ph(net, numba=False)
    except pp.LoadflowNotConverged as error:
        raise CannotCheck("runpp_3ph does not converge.") from error
    except FAILURES as error:
        raise CannotCheck(f"runpp_3ph fails: {error}") from error
    return at_supplied_buses(net, net.res_bus_3ph.unbalance_percent, "runpp_3ph")
