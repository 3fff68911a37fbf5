"""The gas net's equations and costs. Flows are in per unit of heating value."""

from collections.abc import Sequence

import numpy as np

from ..model.builder import Builder, where
from ..model.nodes import excess
from ..study.study import Study
from .cuts import Cut
from .grid import GasGrid
from .ports import FEED, IMPORT, Ports
from .tables import read_limits

_CUT_WEIGHT = 10.0  # as with voltage, a share of the pressure is harder to come by than a per unit of power
_ENDLESS = 1e5  # a larger limit stands for none, and would spoil the scaling


def add_ports(b: Builder, ports: Ports, steps: np.ndarray) -> None:
    """``feed = η × p`` for an electrolyser, and ``feed = −p / η`` for a generator."""
    linked = ((ports.unit >= 0) | (ports.device >= 0))[:, None]
    low, high = np.where(linked, -np.inf, ports.low[:, steps]), np.where(linked, np.inf, ports.high[:, steps])
    feed, m = b.variable(FEED, len(linked), _finite(low), _finite(high)), b.m
    b.constraint(
        "gas_conversion",
        where(linked),
        lambda k: (
            feed[k] == ports.gain[k] * (m.charge[ports.unit[k]] if ports.unit[k] >= 0 else m.device_p[ports.device[k]])
        ),
    )


def add_balance(b: Builder, grid: GasGrid, ports: Ports, steps: np.ndarray) -> None:
    """``import = demand − Σ feed``, from 0 unless an ext_grid allows backflow, and up to their limits together."""
    feed, bought = getattr(b.m, FEED), b.variable(IMPORT, 1)
    demand = b.series("gas_demand", grid.demand[None, steps] / ports.kg_per_s)
    b.constraint("gas_balance", [0], lambda _: bought[0] + sum(feed.values()) == demand[0])
    upstream = read_limits(grid.inputs.net, "ext_grid")[grid.inputs.column("ext_grid", "in_service") == 1]
    most = upstream.max_import_kg_per_s.sum() / ports.kg_per_s
    out = excess(b, IMPORT, 1, np.arange(1), ())
    if not upstream.allow_backflow.any():
        b.constraint("gas_no_backflow", [0], lambda _: -out[0] <= bought[0])
    if most < _ENDLESS:
        b.constraint("gas_most_import", [0], lambda _: bought[0] <= most + out[0])


def add_stores(b: Builder, study: Study, grid: GasGrid, ports: Ports) -> None:
    """``gained = gained_before − feed × Δt``, within the store's limits, and zero at the end of each period."""
    port, feed, stores = grid.ports_of("mass_storage"), getattr(b.m, FEED), grid.stores
    low, high = (
        np.where(study.time.last, 0, (limit - stores.init_m_stored_kg).to_numpy()[:, None] / 3600 / ports.kg_per_s)
        for limit in (stores.min_m_stored_kg, stores.max_m_stored_kg)
    )
    gained = b.variable("gas_gained", len(port), _finite(low), _finite(high))
    before = b.variable("gas_gained_before", len(port), before="gas_gained")
    b.constraint("gas_level", range(len(port)), lambda k: gained[k] == before[k] - b.m.duration[0] * feed[port[k]])
    b.cost("tie_component", port, feed.__getitem__, "tie", ("break_ties",), squared=True)


def add_cuts(b: Builder, cuts: Sequence[Cut], ports: Ports, steps: np.ndarray) -> None:
    """``slope · feed + offset ≤ 0``. The cuts of a step take the first free rows of one block."""
    count, feed = len(ports.gain), getattr(b.m, FEED)
    by_step: dict[int, list[Cut]] = {}
    for cut in cuts:
        by_step.setdefault(cut.step, []).append(cut)
    rows = max(map(len, by_step.values()), default=0)
    slopes, offsets = np.zeros((rows, count, len(steps))), np.full((rows, len(steps)), np.nan)
    for at, step in enumerate(steps.tolist()):
        for row, cut in enumerate(by_step.get(step, ())):
            slopes[row, :, at], offsets[row, at] = cut.slope * ports.kg_per_s, cut.offset
    b.mask("gas_cut", np.isfinite(offsets))
    b.mask("gas_any_cut", np.isfinite(offsets).any(axis=0))
    slope = b.series("gas_slope", slopes.reshape(rows * count, len(steps)))
    offset = b.series("gas_offset", np.nan_to_num(offsets))
    out = excess(b, "gas_limit", 1, np.arange(1), ("gas_any_cut",), _CUT_WEIGHT)
    b.constraint(
        "gas_limit",
        range(rows),
        lambda row: sum(slope[row * count + k] * feed[k] for k in range(count)) + offset[row] <= out[0],
        ("gas_cut",),
    )


def add_cost(b: Builder, study: Study, grid: GasGrid, ports: Ports, steps: np.ndarray) -> None:
    """``price × import − Σ (own price − price) × feed``: a candidate's own price replaces that of the gas it saves."""
    feed, bought, base = getattr(b.m, FEED), getattr(b.m, IMPORT), study.network.base_mva
    upstream = np.nan_to_num(grid.price[None, steps])
    extra = ports.price[:, steps] - upstream
    price, premium = b.series("gas_price", upstream * base), b.series("gas_premium", extra * base)
    b.cost("gas", [0], lambda _: price[0] * bought[0] - sum(premium[k] * feed[k] for k in where(extra != 0)), "hours")


def _finite(limits: np.ndarray) -> np.ndarray:
    return np.where(abs(limits) < _ENDLESS, limits, np.copysign(np.inf, limits))
