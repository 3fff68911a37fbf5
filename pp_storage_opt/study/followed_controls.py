"""Which of a net's ``DERController`` a study follows, and why not the others."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ..tables.columns import IN_OUTAGE
from ..tables.demand_response import read_demand_response
from ..tables.der_controls import DerControl, NotFollowed, is_der_control, ratings, read_laws, voltage_area
from ..tables.frames import as_indices
from ..tables.planned import planned_rows
from ..tables.reactive_law import ReactiveLaw
from .arrays import filled, names
from .inputs import Inputs

_NOISE = 1e-6  # of a rating
_PROBED_VOLTAGES = 21


def follow_der_controls(inputs: Inputs) -> None:
    """Put those into the inputs that can be followed exactly, and warn of the others."""
    table = inputs.net.controller
    controls = {row: each for row, each in table.object[table.in_service.astype(bool)].items() if is_der_control(each)}
    claimed = Counter((each.element, index) for each in controls.values() for index in as_indices(each.element_index))
    found, refused = defaultdict[tuple[str, ReactiveLaw, bool], dict[int, float]](dict), defaultdict(list)
    elements = {element: _Elements(inputs, element) for element, _ in claimed}
    for row, control in controls.items():
        element, rows = control.element, as_indices(control.element_index)
        try:
            if any(claimed[element, index] > 1 for index in rows):
                raise NotFollowed("another one controls the same element")
            laws = elements[element].checked_laws(control) if rows else []
        except NotFollowed as reason:
            refused[str(reason)].append(row)
            continue
        for index, sn_mva, (law, is_fixed_factor) in zip(rows, ratings(control), laws, strict=True):
            found[element, law, is_fixed_factor][int(index)] = float(sn_mva)
    for text, own in refused.items():
        inputs.warn(f"{names('controller', own)} (DERController): not run, as {text}. q_mvar stays as it is.")
    inputs.der_controls = [
        DerControl(element, law, tuple(own), tuple(own.values()), is_fixed_factor)
        for (element, law, is_fixed_factor), own in found.items()
    ]
    for element, each in elements.items():
        each.note(inputs.net[element].index.isin(inputs.der_rows(element)))


class _Elements:
    """One table, read once for all its controllers."""

    def __init__(self, inputs: Inputs, element: str) -> None:
        self.inputs, self.element, self.table = inputs, element, inputs.net[element]
        self.controllable = inputs.column(element, "controllable") == 1
        self.shifted = read_demand_response(inputs.net).load if element == "load" else []
        p_mw, self.scaling = inputs.series(element, "p_mw"), inputs.series(element, "scaling")
        least, most = (inputs.series(element, f"{side}_p_mw") for side in ("min", "max"))
        self.is_negative = ((p_mw < 0) | (self.scaling < 0) | (least < 0) & self.controllable[:, None]).any(axis=1)
        is_free = self.controllable & ~inputs.profiled(element, "p_mw", "scaling")
        self.p_mw = np.where(is_free[:, None], filled(most / self.scaling.clip(_NOISE), p_mw), p_mw)  # before scaling

    def checked_laws(self, control: Any) -> list[tuple[ReactiveLaw, bool]]:
        """Each element's law, and whether that is no more than a fixed power factor."""
        laws = read_laws(self.inputs.net, control)
        at = self.table.index.get_indexer(as_indices(control.element_index))
        if (at < 0).any() or (np.asarray(control.bus) != self.table.bus.to_numpy()[at]).any():
            raise NotFollowed("its elements are no longer where they were when it was created")
        self._check(at)
        found = []
        for law, row, sn_mva in zip(laws, at, ratings(control), strict=True):
            p = np.unique(self.p_mw[row]) / sn_mva
            law = _saturated(law, p, control.q_prio)
            if (area := voltage_area(control.pqv_area)) is not None:
                _check_voltage_area(area, law, p, self._voltages(row))
            found.append((law, law.is_proportional and not self.controllable[row]))
        if self.table.index[at].isin(self.shifted).any() and not all(is_fixed for _, is_fixed in found):
            raise NotFollowed("a load with demand response keeps its power factor")
        return found

    def _check(self, at: np.ndarray) -> None:
        inputs, element, index = self.inputs, self.element, self.table.index[at]
        options, costs = inputs.net.get("user_pf_options") or {}, inputs.net.poly_cost
        priced = costs[(costs.et == element) & costs.element.isin(index)].filter(regex="^cq[12]").fillna(0)
        kinked = inputs.net.pwl_cost.query("power_type == 'q'") if len(inputs.net.pwl_cost) else costs.iloc[:0]

        def has(*columns: str) -> bool:
            return any(np.isfinite(inputs.column(element, column)[at]).any() for column in columns)

        is_operated_storage = element == "storage" and (
            self.controllable[at].any() or index.isin(planned_rows(self.table).index).any()
        )
        is_clipped = element == "sgen" and any(
            options.get(f"enforce_{name[0]}_lims") and has(f"min_{name}", f"max_{name}") for name in ("p_mw", "q_mvar")
        )
        is_priced = priced.any(axis=None) or ((kinked.et == element) & kinked.element.isin(index)).any()
        for refused, reason in (
            (inputs.direct_current, "a DC grid has no reactive power"),
            (is_operated_storage, "it would keep a storage from discharging"),
            (self.is_negative[at].any(), "it would set a negative p_mw to 0"),
            ((inputs.column(element, "committable")[at] == 1).any(), "its element is committable"),
            (self.controllable[at].any() and has("max_s_mva"), "its element has max_s_mva; use saturate_sn_mva"),
            (self.controllable[at].any() and is_priced, "the reactive power of its element has a cost"),
            (is_clipped, "user_pf_options have runpp clip what it sets"),
        ):
            if refused:
                raise NotFollowed(reason)

    def _voltages(self, row: int) -> np.ndarray:
        """Those within the widest limits of an element's bus, and within 10 % of the nominal one."""
        bus = self.inputs.net.bus.index.get_loc(self.table.bus.iloc[row])
        ends = []
        for name, default in (("min_vm_pu", 0.9), ("max_vm_pu", 1.1)):
            usual = filled(self.inputs.series("bus", name)[bus], default)
            ends += [*usual, filled(self.inputs.column("bus", name + IN_OUTAGE)[bus], usual[0])]
        return np.linspace(max(min(ends), 0.9) + _NOISE, min(max(ends), 1.1) - _NOISE, _PROBED_VOLTAGES)

    def note(self, followed: np.ndarray) -> None:
        """Say what is followed, and what may surprise in that."""
        inputs, element = self.inputs, self.element
        inputs.note(element, followed, "A DERController sets the reactive power of {}.")
        rated = self.table.index.isin([
            row for control in inputs.der_controls if control.element == element and any(control.law.by_vm[1])
            for row in control.rows
        ])
        text = "As in runpp, scaling also multiplies the reactive power that the controller sets for {}."
        inputs.note(element, rated & (self.scaling != 1).any(axis=1), text)


def _saturated(law: ReactiveLaw, p: np.ndarray, q_prio: bool) -> ReactiveLaw:
    """The law without a limit on the apparent power that it never reaches."""
    free = replace(law, s_max=np.inf)
    if law == free or (np.hypot(p, free.q(p, free.curve[[0, -1], :1])) <= law.s_max + _NOISE).all():
        return free
    if q_prio or p.max() > law.s_max + _NOISE:
        raise NotFollowed("saturate_sn_mva would reduce the active power")
    return law


def _check_voltage_area(area: Any, law: ReactiveLaw, p: np.ndarray, vm: np.ndarray) -> None:
    corners = np.r_[law.curve[:, 0], getattr(area, "vm_points_pu", ())]
    vm = np.union1d(vm, corners.clip(vm[0], vm[-1]))
    q = law.sign * law.q(np.r_[p, np.linspace(0, p.max(), _PROBED_VOLTAGES)][:, None], vm)
    least, most = np.sort(area.q_flexibility(None, vm), axis=1).T
    if (cut := ((q < least - _NOISE) | (q > most + _NOISE)).any(axis=0)).any():
        raise NotFollowed(f"its pqv_area limits the reactive power by the voltage, at {vm[cut][0]:.3f} pu")
