"""Generators, ext_grids, controllable elements and shiftable loads."""

from typing import Any

import numpy as np

from ..study.devices import Devices
from ..study.study import Study
from .builder import Builder, where
from .nodes import Injections, excess

_PRESENT = ("device",)


def sharing_slacks(devices: Devices) -> np.ndarray:
    """The slacks that share a node with another. The plan splits their power, which a power flow leaves open."""
    slacks = where(devices.slack)
    nodes = devices.node[slacks]
    return slacks[((nodes[:, None] == nodes) & (nodes >= 0)).any(axis=2).sum(axis=1) > 1]


def add_devices(b: Builder, study: Study, injections: Injections) -> None:
    """Each device's power within its limits. Limits on what the power flow itself decides are elastic."""
    d, ac = study.devices, study.options.formulation != "dc"
    b.mask("device", d.present)
    free = np.where(d.switching, np.inf, 0)[:, None]  # the commitment states these units' limits
    p = _power(b, "p", d.p_min - free, d.p_max + free, d.slack)
    q_range = d.q_min - free, d.q_max + free
    q = _power(b, "q", *q_range, d.holds_voltage) if ac else b.variable("device_q", len(d), 0.0, 0.0)
    for kind, power, low, high in (("p", p, d.p_min, d.p_max), ("q", q, d.q_min, d.q_max)):
        for k in range(len(d)):
            if d.holds_voltage[k]:
                injections.feed(kind, d.node[k], int(d.sign[k]) * power[k])
            else:
                injections.draw(kind, d.node[k], -int(d.sign[k]) * power[k], max(abs(low[k]).max(), abs(high[k]).max()))
    b.cone("inverter", where(np.isfinite(d.s_max)), lambda k: (d.s_max[k], p[k], q[k]), _PRESENT)
    lines = d.of("dcline")
    sender = {k: j for k in lines for j in lines if j != k and d.position[j] == d.position[k]}
    b.constraint(
        "dcline",
        where(np.isfinite(d.link_share)),
        lambda k: p[k] == d.link_share[k] * p[sender[k]] - d.link_loss[k],
        _PRESENT,
    )
    _ramps(b, study)


def _power(b: Builder, kind: str, low: np.ndarray, high: np.ndarray, elastic: np.ndarray) -> Any:
    soft = elastic[:, None]
    power = b.variable(
        f"device_{kind}", len(low), np.where(soft, -np.inf, low), np.where(soft, np.inf, high), when=_PRESENT
    )
    # Limits of thousands of times the net's size stand for none, and would spoil the scaling.
    has_low, has_high = soft & (low > -1e4), soft & (high < 1e4)
    out = excess(b, kind, len(low), where(has_low | has_high), _PRESENT)
    b.mask(f"has_low_{kind}", has_low)
    b.mask(f"has_high_{kind}", has_high)
    least, most = (
        b.series(f"least_{kind}", np.where(has_low, low, 0)),
        b.series(f"most_{kind}", np.where(has_high, high, 0)),
    )
    b.constraint(
        f"floor_{kind}", where(has_low), lambda k: least[k] - out[k] <= power[k], (*_PRESENT, f"has_low_{kind}")
    )
    b.constraint(
        f"ceiling_{kind}", where(has_high), lambda k: power[k] <= most[k] + out[k], (*_PRESENT, f"has_high_{kind}")
    )
    return power


def _ramps(b: Builder, study: Study) -> None:
    """``|p − p_before| ≤ ramp × Δt`` between neighbouring steps of a period."""
    d, time, p = study.devices, study.time, b.m.device_p
    ramping = where(np.isfinite(d.max_ramp) & ~d.switching)
    present = np.broadcast_to(d.present, (len(d), len(time)))
    b.mask("ramping", present & present[:, time.previous] & ~time.first)
    before = b.variable("device_p_before", len(d), before="device_p")
    most = b.series("ramp", np.outer(d.max_ramp, (time.duration_h + time.duration_h[time.previous]) / 2), ramping)
    out = excess(b, "ramp", len(d), ramping, ("ramping",))
    b.constraint("ramp_up", ramping, lambda k: p[k] - before[k] <= most[k] + out[k], ("ramping",))
    b.constraint("ramp_down", ramping, lambda k: before[k] - p[k] <= most[k] + out[k], ("ramping",))


def add_demand_response(b: Builder, study: Study, injections: Injections) -> None:
    """``owed = owed_before + shift × Δt``, which is zero at the end of each period."""
    shifts, time, loads = study.shifts, study.time, range(len(study.shifts))
    shift = b.variable("shift", len(loads), -shifts.most, shifts.most)
    open_ = np.where(time.last, 0.0, np.inf)
    owed, before = b.variable("owed", len(loads), -open_, open_), b.variable("owed_before", len(loads), before="owed")
    b.constraint("shift_balance", loads, lambda k: owed[k] == before[k] + b.m.duration[0] * shift[k])
    q_per_p = b.series("q_per_p", shifts.q_per_p)
    for k in loads:
        injections.draw("p", shifts.node[k], shift[k], shifts.most[k].max())
        injections.draw("q", shifts.node[k], q_per_p[k] * shift[k], abs(shifts.most[k] * shifts.q_per_p[k]).max())
    paid = where(shifts.cost > 0)
    moved = b.variable("moved", len(loads), 0.0, index=paid)
    b.constraint("moved_is", paid, lambda k: shift[k] <= moved[k])
