"""Balancing: the units' offers, the headroom that they take, and their income. It needs no grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..study.arrays import at_steps
from ..study.balancing import CALLS
from ..study.study import Study
from .ageing import remaining_capacity
from .builder import Builder, where

OFFER = "balancing"  # begins the name of each of these variables
INCOME = "balancing_income"  # the block of costs, which is negative


def offer_name(product: int) -> str:
    """The variable of the units' offers in the product at this place among the study's."""
    return f"{OFFER}{product}"


def may_offer(study: Study, steps: np.ndarray) -> np.ndarray:
    """Product × unit × step, for some whole periods: where a block pays, and a store is connected throughout it."""
    products, u = study.balancing.take(steps), study.units
    allowed = np.zeros((len(products), len(u), len(steps)), dtype=bool)
    for j in where(products.most > 0):
        there = products.over_blocks(j, (at_steps(u.node, steps) >= 0) & u.stores[:, None], np.logical_and)
        allowed[j] = there & (products.over_blocks(j, products.price[j] * study.time.hours[steps]) > 0)
    return allowed


def add_balancing(b: Builder, study: Study) -> None:
    """An offer per product, unit and block, which is paid for. The model has the storage already."""
    products, units = study.balancing, where(study.units.stores)
    if not len(products) or not len(units):
        return
    allowed = may_offer(study, np.arange(len(study.time)))
    for j in range(len(products)):
        _add_product(b, study, j, allowed[j])
    b.template.series["balancing_weight"] = -products.price * study.time.hours * study.time.worth
    b.cost(INCOME, range(len(products)), lambda j: sum(_offer(b, j, k) for k in units), "balancing_weight")
    for way in CALLS:
        if len(called := products.called(way)):
            b.mask(f"offers_{way}", allowed[called].any(axis=0))
            b.mask(f"opens_{way}", products.opens[called].any(axis=0))
            _limit_power(b, study, way)
            _limit_energy(b, study, way)


def offered_power(b: Builder, study: Study, way: str, k: int, factors: np.ndarray | None = None) -> Any:
    """All that a unit offers ``"up"`` or ``"down"`` at a step, as an expression; with a factor for each product."""
    return sum(_offer(b, j, k) * (1.0 if factors is None else factors[j]) for j in study.balancing.called(way))


def read_offers(study: Study, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """The offers of a solution, as product × unit × step."""
    offers = np.zeros((len(study.balancing), len(study.units), len(study.time)))
    for j in range(len(offers)):
        offers[j] = values.get(offer_name(j), 0.0)
    return offers.clip(min=0)


def _offer(b: Builder, product: int, k: int) -> Any:
    return getattr(b.m, offer_name(product))[k]


def _add_product(b: Builder, study: Study, j: int, allowed: np.ndarray) -> None:
    products, units, name = study.balancing, where(study.units.stores), offer_name(j)
    b.mask(opens := f"opens_{name}", products.opens[j])
    offer = b.variable(name, len(allowed), 0.0, np.where(allowed, np.inf, 0.0), units, ("active_unit",), renewed=opens)
    if np.isfinite(most := products.most[j]):
        b.constraint(f"{name}_volume", [0], lambda _: sum(offer[k] for k in units) <= most, (opens,))


def _limit_power(b: Builder, study: Study, way: str) -> None:
    """The scheduled power and ``power_ratio`` times the offers fit into the rating, and into an inverter's."""
    u, d, m, sign, when = study.units, study.devices, b.m, CALLS[way], ("active_unit", f"offers_{way}")
    share = u.discharge_share if way == "up" else u.charge_share

    def power(k: int) -> Any:
        return sign * (m.charge[k] - m.discharge[k]) + offered_power(b, study, way, k, study.balancing.power_ratio)

    b.constraint(f"headroom_{way}", where(u.new_storage), lambda k: power(k) <= share[k] * m.p[k], when)
    reactive = where(u.new_storage & u.reactive)
    b.cone(f"apparent_headroom_{way}", reactive, lambda k: (m.p[k], power(k), m.unit_q[k]), when)
    if len(existing := where(~u.offered)):
        limits = (-d.p_min if way == "up" else d.p_max)[u.device]
        b.mask(f"is_limited_{way}", np.isfinite(limits))
        most = b.series(f"most_power_{way}", np.where(np.isfinite(limits), limits, 0.0), existing)
        b.constraint(f"own_headroom_{way}", existing, lambda k: power(k) <= most[k], (*when, f"is_limited_{way}"))
        b.cone(
            f"inverter_headroom_{way}",
            existing[np.isfinite(d.s_max[u.device[existing]])],
            lambda k: (d.s_max[u.device[k]], power(k), m.device_q[u.device[k]]),
            when,
        )


def _limit_energy(b: Builder, study: Study, way: str) -> None:
    """At both ends of each step, a unit has the energy, or the room, to deliver its offers for ``hold_h``."""
    u, when = study.units, ("active_unit", f"offers_{way}")
    moves = u.storage.way("discharge" if way == "up" else "charge")

    def shortfall(level: Any, k: int) -> Any:
        needed = moves.per_energy[k] * offered_power(b, study, way, k, study.balancing.hold_h)
        return needed + moves.sign * (level[k] - moves.end[k] * remaining_capacity(b, k))

    b.constraint(f"held_{way}", where(u.stores), lambda k: shortfall(b.m.energy, k) <= 0, when)
    # Within a block, the start of a step is the end of the one before.
    b.constraint(
        f"held_{way}_before", where(u.stores), lambda k: shortfall(b.m.energy_before, k) <= 0, (*when, f"opens_{way}")
    )
