"""The objectives, and the small costs that choose among equally good plans."""

import numpy as np

from ..study.study import Study
from .builder import Builder, where
from .commitment import add_commitment_costs, running
from .component import modelled
from .devices import sharing_slacks
from .storage import free_units

TIE_BREAKS = ("tie_cycling", "tie_size", "tie_curtailment", "tie_shift", "tie_slack", "tie_component", "tie_free")


def add_objective(b: Builder, study: Study) -> None:
    """Operating terms count for each step's hours; the investment counts once."""
    kind, time, m, u, d = study.options.objective, study.time, b.m, study.units, study.devices
    hours = time.hours[None, :] * (time.worth if kind == "cost" else study.network.base_mva)
    b.template.series.update(
        {
            "hours": hours,
            "base": np.full((1, 1), study.network.base_mva),
            "investment_weight": np.full((1, 1), float(kind in ("cost", "investment"))),
            "loss_weight": hours * (study.loss_cost if kind == "cost" else kind == "losses"),
        }
    )
    available, cut = b.series("available", d.available), np.union1d(d.curtailable, study.curtailment.device)
    if kind == "cost":
        _operating_cost(b, study)
    elif kind == "losses":
        kept_back = np.where(u.stores, 1.0, 1 - u.storage.gain)  # what a converter passes on is no loss
        b.cost("storage_losses", range(len(u)), lambda k: kept_back[k] * m.charge[k] - m.discharge[k], "hours")
        b.cost("curtailed", cut, lambda k: available[k] - m.device_p[k], "hours")
    elif kind == "exchange":
        grids = d.of("ext_grid")
        flow = b.variable("exchange", len(d), index=grids)
        b.constraint("imported", grids, lambda k: m.device_p[k] <= flow[k])
        b.constraint("exported", grids, lambda k: -m.device_p[k] <= flow[k])
        b.cost("exchanged", grids, lambda k: flow[k], "hours")
    elif kind == "capacity":
        b.cost("capacity", where(u.offered), lambda k: m.e[k], "base", once=True)
    breaking = ("break_ties",)
    b.cost("tie_cycling", range(len(u)), lambda k: m.charge[k] + m.discharge[k], "tie", breaking)
    b.cost("tie_size", where(u.offered), lambda k: m.e[k] + m.p[k], "tie", breaking, once=True)
    b.cost("tie_curtailment", cut, lambda k: available[k] - m.device_p[k], "tie", breaking)
    b.cost("tie_shift", range(len(study.shifts)), lambda k: m.shift[k], "tie", breaking, squared=True)
    b.cost("tie_slack", sharing_slacks(d), m.device_p.__getitem__, "tie", breaking, squared=True)
    b.template.series["free_unit_cost"] = np.zeros((1, 1))
    b.cost("tie_free", where(free_units(study)), lambda k: m.e[k] + m.p[k], "free_unit_cost", once=True)


def _operating_cost(b: Builder, study: Study) -> None:
    m, u, d, t, hours = b.m, study.units, study.devices, study.tariffs, b.template.series["hours"]
    constant, unused = b.series("cost_0", t.constant), b.series("cost_idle", t.curtailment * d.available)
    by_p, by_q = b.series("cost_p", t.p_linear - t.curtailment), b.series("cost_q", t.q_linear)
    b.cost(
        "devices",
        range(len(d)),
        lambda k: constant[k] * running(b, study, k) + unused[k] + by_p[k] * m.device_p[k] + by_q[k] * m.device_q[k],
        "hours",
        ("device",),
    )
    for name, power, factor in (
        ("p", m.device_p, t.p_square),
        ("q", m.device_q, t.q_square),
        ("discharge", m.discharge, u.discharge_square_cost[:, None]),
    ):
        b.template.series[f"weight_{name}"] = hours * factor
        curved = np.setdiff1d(where(factor > 0), where(d.switching & (name == "p")))
        b.cost(f"square_{name}", curved, power.__getitem__, f"weight_{name}", squared=True)
    add_commitment_costs(b, study)
    kinks = range(len(t.kink_at))
    b.mask("kinked", (t.kink_rise > 0) & d.present[t.kink_device])
    past, rise = b.variable("past_kink", len(kinks), 0.0, when=("kinked",)), b.series("rise", t.kink_rise)
    b.constraint(
        "kink",
        kinks,
        lambda k: (
            (m.device_q if t.kink_reactive[k] else m.device_p)[t.kink_device[k]]
            <= past[k] + t.kink_at[k] * running(b, study, t.kink_device[k])
        ),
        ("kinked",),
    )
    b.cost("kinks", kinks, lambda k: rise[k] * past[k], "hours")
    b.cost(
        "cycling",
        range(len(u)),
        lambda k: u.charge_cost[k] * m.charge[k] + u.discharge_cost[k] * m.discharge[k],
        "hours",
    )
    b.cost("shifting", where(study.shifts.cost > 0), lambda k: study.shifts.cost[k] * m.moved[k], "hours")


def paid_for_losses(study: Study) -> np.ndarray:
    """The steps at which wasting energy may earn money: by a negative price or cost, or by a cost on curtailment."""
    tariffs, feeds = study.tariffs, study.devices.sign[:, None] > 0
    if study.options.objective != "cost" or study.options.formulation == "dc":
        return np.zeros((1, 1), dtype=bool)
    earning = feeds & (tariffs.p_linear < tariffs.curtailment)
    return earning.any(axis=0, keepdims=True) | (study.loss_cost < 0)


def typical_size(study: Study) -> float:
    """The order of magnitude of the objective, which sets penalties and tolerances."""
    kind, time, u, t = study.options.objective, study.time, study.units, study.tariffs
    if kind in ("losses", "exchange", "capacity"):
        return study.network.base_mva * (
            4.0 if kind == "capacity" else time.hours.sum() / (20 if kind == "losses" else 1)
        )
    four_hours = ((4 * u.capex_e + u.capex_p + u.capex_site) * (u.capital_share + u.upkeep_share) + u.upkeep_p)[
        u.offered
    ]
    size = float(np.median(four_hours)) if len(four_hours) else 0.0
    if kind == "cost":
        share = 1 / max(1, len(where(t.p_square > 0)))
        prices = [abs(t.p_linear) + share * t.p_square, t.curtailment, t.kink_rise, abs(study.loss_cost)]
        prices.append(study.balancing.price)
        size = max(size, *(float((price.max(axis=0, initial=0) * time.hours * time.worth).sum()) for price in prices))
        size = max(
            [size, study.peak_charge.cost.sum(), *(component.typical_cost(study) for component in modelled(study))]
        )
    return size or 1.0
