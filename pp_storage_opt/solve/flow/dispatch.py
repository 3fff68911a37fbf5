"""From a solution to the sizes and the operation that the plan reports."""

from math import nan

import numpy as np

from ...grid.branch_flow import losses, margins_of
from ...model.ageing import PRICE
from ...model.balancing import read_offers
from ...model.component import modelled
from ...study.units import Units
from ..outcome import Dispatch
from ..problem.point import Point
from ..problem.problem import Problem


def dispatch_of(problem: Problem, point: Point) -> Dispatch:
    """A point's sizes and operation, without the units of negligible size."""
    study, values = problem.study, point.values
    units, dc = study.units, study.options.formulation == "dc"
    built = problem.units_in_use(point)
    count = np.round(values["count"]) * built
    e, p = (
        np.where(np.isfinite(unit), count * unit, values[name] * built)
        for name, unit in (("e", units.e_unit), ("p", units.p_unit))
    )
    drawn = _netted(units, point) * built[:, None]
    offers = read_offers(study, values) * built[:, None] if study.plans_balancing else np.zeros(0)
    return Dispatch(
        e=e,
        p=p,
        count=count,
        charge=np.maximum(drawn, 0),
        discharge=np.maximum(-drawn, 0),
        unit_q=values["unit_q"] * built[:, None],
        energy=values["energy"] * built[:, None],
        device_p=values["device_p"],
        device_q=values["device_q"],
        on=np.broadcast_to(study.devices.present, values["device_p"].shape).astype(float),
        shift=values["shift"],
        vm=np.ones(point.price.shape) if dc else np.sqrt(np.maximum(values["v"], 0)),
        loading=np.copysign(1 + margins_of(study, values).loading, values["P"]),
        losses=np.zeros((1, len(study.time))) if dc else losses(study, values),
        price=point.price / (study.time.hours * study.time.worth) * (1 if problem.solver.has_multipliers else nan),
        operating=point.operating,
        offers=offers.reshape(-1, len(study.time)),
        others={name: values[name] for component in modelled(study) for name in component.variables}
        | {PRICE: point.reduced_costs[PRICE]},
        extra=point.extra,
    )


def _netted(units: Units, point: Point) -> np.ndarray:
    """The power drawn. A trace of both directions at once becomes the one power that moves the level as much."""
    storage = units.storage[:, None]
    alone = storage.power_for(storage.stored(point.values["charge"], point.values["discharge"]))
    return np.where(units.stores[:, None] & ~point.simultaneous, alone, point.drawn)
