"""Operating costs of the devices, in euros per hour of power in per unit."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..tables.columns import EXPORT_PRICE, IMPORT_PRICE
from ..tables.cost_points import cost_points
from ..tables.frames import NAN_PRICE, check_references
from .arrays import filled, stack
from .devices import Devices, is_controllable
from .inputs import Inputs

_COSTED = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
_ROUNDED_SLOPE = 1e-4  # slopes that come from rounded points, as in MATPOWER, can fall by this share
_OWN_SIGN = (
    "The cost of {} is on the power drawn, as written. runopp would negate its constant and quadratic terms, "
    "and read its breakpoints as power fed in."
)


@dataclass(frozen=True)
class Tariffs:
    """A polynomial per device, plus kinks: ``rise × max(0, power − at)``."""

    constant: np.ndarray
    p_linear: np.ndarray
    p_square: np.ndarray
    q_linear: np.ndarray
    q_square: np.ndarray
    curtailment: np.ndarray
    kink_device: np.ndarray
    kink_reactive: np.ndarray
    kink_at: np.ndarray
    kink_rise: np.ndarray

    def per_hour(self, p: np.ndarray, q: np.ndarray, on: np.ndarray) -> np.ndarray:
        """Each device's cost at a dispatch, without curtailment."""
        cost = self.constant * on + self.p_linear * p + self.p_square * p**2 + self.q_linear * q + self.q_square * q**2
        power = np.where(self.kink_reactive[:, None], q[self.kink_device], p[self.kink_device])
        past = np.maximum(power - self.kink_at[:, None], 0) * on[self.kink_device]
        np.add.at(cost, self.kink_device, self.kink_rise * past)
        return cost


def build_tariffs(inputs: Inputs, devices: Devices, base_mva: float) -> Tariffs:
    """Join ``poly_cost``, ``pwl_cost``, prices and curtailment costs."""
    terms = {name: np.zeros((len(devices), 1)) for name in ("c0", "p1", "p2", "q1", "q2", "curtailment")}
    kinks: list[tuple[int, bool, float, np.ndarray]] = []
    mirrored = np.zeros(len(devices), dtype=bool)  # runopp turns such a cost round if the device is a consumer

    def add(name: str, rows: np.ndarray, values: np.ndarray) -> None:
        terms[name] = terms[name] + np.zeros(values.shape[1])
        np.add.at(terms[name], rows, filled(values, 0.0))

    rows, device = _costed_devices(inputs, devices, "poly_cost")
    for name, column in (("c0", "cp0_eur"), ("p1", "cp1_eur_per_mw"), ("p2", "cp2_eur_per_mw2"),
                         ("c0", "cq0_eur"), ("q1", "cq1_eur_per_mvar"), ("q2", "cq2_eur_per_mvar2")):
        values = inputs.series("poly_cost", column)[rows]
        if name.endswith("2") and (concave := (values < 0).any(axis=1)).any():
            row = inputs.net.poly_cost.index[rows[concave][0]]
            raise InputError("expected a number from 0, as costs must be convex", "poly_cost", row, column)
        if name == "p1" and (lost := np.isnan(values).any(axis=1)).any():
            raise InputError(NAN_PRICE, "poly_cost", inputs.net.poly_cost.index[rows[lost][0]], column)
        add(name, device, values)
        mirrored[device[(abs(values) > 0).any(axis=1)]] |= not name.endswith("1")

    for row, at in zip(*_costed_devices(inputs, devices, "pwl_cost"), strict=True):
        cost = inputs.net.pwl_cost.iloc[row]
        lower, slope = _segments(inputs, cost.points, cost.name)
        if cost.power_type not in ("p", "q"):
            raise InputError(f"expected 'p' or 'q', got {cost.power_type!r}", "pwl_cost", cost.name, "power_type")
        reactive = cost.power_type == "q"
        mirrored[at] |= len(slope) > 1
        add("q1" if reactive else "p1", np.array([at]), slope[None, :1])
        kinks += [(at, reactive, x, np.array([[rise]])) for x, rise in zip(lower[1:], np.diff(slope), strict=True)]
    for element in ("load", "storage"):
        rows = np.isin(np.arange(len(inputs.net[element])), devices.position[mirrored & (devices.element == element)])
        inputs.note(element, rows, _OWN_SIGN)

    grids = devices.of("ext_grid")
    buy, sell = (inputs.series("ext_grid", name)[devices.position[grids]] for name in (IMPORT_PRICE, EXPORT_PRICE))
    buy = filled(buy, 0.0)
    sell = filled(sell, buy)
    if (gain := sell > buy).any():
        grid, step = np.argwhere(gain)[0]
        raise InputError(
            f"the export price is above the import price at step {step}, which makes the cost non-convex",
            "ext_grid", inputs.net.ext_grid.index[devices.position[grids[grid]]], EXPORT_PRICE,
        )
    add("p1", grids, sell)
    kinks += [(at, False, 0.0, spread[None, :]) for at, spread in zip(grids, buy - sell, strict=True) if spread.any()]
    for element in ("sgen", "load"):
        mine = devices.of(element)
        add("curtailment", mine, inputs.series(element, "curtailment_cost_eur_per_mwh")[devices.position[mine]])
    return Tariffs(
        constant=terms["c0"],
        p_linear=terms["p1"] * base_mva,
        p_square=terms["p2"] * base_mva**2,
        q_linear=terms["q1"] * base_mva,
        q_square=terms["q2"] * base_mva**2,
        curtailment=terms["curtailment"] * base_mva,
        kink_device=np.array([kink[0] for kink in kinks], dtype=int),
        kink_reactive=np.array([kink[1] for kink in kinks], dtype=bool),
        kink_at=np.array([kink[2] for kink in kinks], dtype=float) / base_mva,
        kink_rise=stack([np.zeros((0, 1)), *(kink[3] for kink in kinks)]) * base_mva,
    )


def _costed_devices(inputs: Inputs, devices: Devices, table: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a cost table that count, and the device of each. A dcline's cost is on the power sent."""
    net, costs = inputs.net, inputs.net[table]
    if (unknown := ~costs.et.isin(_COSTED)).any():
        raise InputError(f"expected one of {', '.join(_COSTED)}", table, unknown.idxmax(), "et")
    device = np.full(len(costs), -1)
    for element in _COSTED:
        mine = (costs.et == element).to_numpy()
        check_references(costs[mine], table, "element", net[element], element)
        own = np.flatnonzero((devices.element == element) & np.isnan(devices.link_share))
        device_at = np.full(len(net[element]), -1)
        device_at[devices.position[own]] = own
        positions = net[element].index.get_indexer(costs.element[mine])
        if element in ("sgen", "load", "storage"):
            device_at[~is_controllable(inputs, element)] = -1  # also where it may be curtailed
            fixed = net[element].index.isin(costs.element[mine]) & ~is_controllable(inputs, element)
            inputs.note(element, fixed, f"As in runopp, {table} is ignored on {{}}: not controllable.")
        device[mine] = device_at[positions]
    rows = np.flatnonzero(device >= 0)
    return rows, device[rows]


def _segments(inputs: Inputs, points: object, row: object) -> tuple[np.ndarray, np.ndarray]:
    try:
        lower, upper, slope = np.array(cost_points(points), dtype=float).T
        joined = np.ndim(lower) == 1 and np.allclose(lower[1:], upper[:-1]) and np.isfinite(slope).all()
    except (ValueError, TypeError):
        joined = False
    if not joined:
        raise InputError("expected segments [from, to, slope] that join up", "pwl_cost", row, "points")
    rising = np.maximum.accumulate(slope)
    if not np.allclose(slope, rising, rtol=_ROUNDED_SLOPE, atol=0):
        raise InputError("the slopes must not fall, as costs must be convex", "pwl_cost", row, "points")
    if (slope < rising).any():
        inputs.notes.append(f"pwl_cost {row}: a slope that falls by under {_ROUNDED_SLOPE:.2%} is taken as level.")
    return lower, rising
