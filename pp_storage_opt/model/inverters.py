"""The reactive power that controllers set: within its reach if relaxed, and else on a tangent of its law."""

import numpy as np

from ..study.study import Study
from .builder import Builder
from .nodes import Injections

TANGENT_TERMS = ("inverter_by_v", "inverter_by_p", "inverter_rest")
PIECE_ENDS = ("piece_low", "piece_high")  # as squared voltages
OFF_PIECE = "off_piece_cost"
_OFF_PIECE_WEIGHT = 100.0  # more than the voltage limits of a feeder can gain by it


def add_inverter_powers(b: Builder, study: Study, injections: Injections) -> None:
    """What each feeds in."""
    if not has_inverters(study):
        return
    inverters = study.inverters
    b.mask("inverter", inverters.present)
    q = b.variable("inverter_q", len(inverters), when=("inverter",))
    most = abs(inverters.reach(study.devices, *np.multiply.outer([0.0, 2.0], np.ones(study.network.vm_min.shape))))
    for k in range(len(inverters)):
        injections.draw("q", inverters.node[k], -q[k], most[:, k].max())


def add_inverter_laws(b: Builder, study: Study) -> None:
    """``q = by_v × v + by_p × p + rest``. For a fixed power factor that is exact, and holds in the relaxation too."""
    if not has_inverters(study):
        return
    inverters, m, rows = study.inverters, b.m, range(len(study.inverters))
    factors = np.array([law.sign * law.q_per_p if law.is_proportional else np.nan for law in inverters.laws])
    is_linear = (np.isfinite(factors)[inverters.law] & (inverters.device >= 0))[:, None]
    b.mask("on_line", inverters.present & is_linear)
    b.mask("in_reach", inverters.present & ~is_linear)
    q_per_p = np.nan_to_num(factors)[inverters.law, None]
    by_v, by_p, rest = map(b.series, TANGENT_TERMS, (0 * q_per_p, q_per_p, 0 * q_per_p))

    v = [sum(m.v[node] for node in np.unique(own[own >= 0]).tolist()) for own in inverters.node]  # one in each state

    def on_line(k: int) -> object:
        p = m.device_p[inverters.device[k]] if inverters.device[k] >= 0 else 0
        return m.inverter_q[k] == by_v[k] * v[k] + by_p[k] * p + rest[k]

    b.constraint("inverter_law", rows, on_line, ("on_line",))
    least, most = (b.series(name, np.zeros((len(inverters), 1))) for name in ("inverter_least", "inverter_most"))
    b.constraint("inverter_floor", rows, lambda k: least[k] <= m.inverter_q[k], ("in_reach",))
    b.constraint("inverter_ceiling", rows, lambda k: m.inverter_q[k] <= most[k], ("in_reach",))

    b.mask("confined", False)
    low, high = (b.series(name, np.zeros((len(inverters), 1))) for name in PIECE_ENDS)
    off = b.variable("off_piece", len(inverters), 0.0, when=("confined",))
    b.cost(OFF_PIECE, rows, lambda k: _OFF_PIECE_WEIGHT * off[k], "penalty", ("confined",))
    b.constraint("piece_floor", rows, lambda k: low[k] - off[k] <= v[k], ("confined",))
    b.constraint("piece_ceiling", rows, lambda k: v[k] <= high[k] + off[k], ("confined",))


def inverter_data(study: Study) -> dict[str, np.ndarray]:
    """Their reach, which depends on the voltage limits of a variant."""
    if not has_inverters(study):
        return {}
    least, most = study.inverters.reach(study.devices, study.network.vm_min, study.network.vm_max)
    return {"inverter_least": least, "inverter_most": most}


def has_inverters(study: Study) -> bool:
    """Whether the model has any. The DC power flow has no reactive power."""
    return len(study.inverters) > 0 and study.options.formulation != "dc"
