"""The gas net's limits, each as a number that is above 0 where it is broken."""

from dataclasses import dataclass

import numpy as np

from .grid import GasGrid
from .nets import pandapipes
from .tables import read_limits

TOLERANCE = 1e-4  # of the absolute pressure, of ten times the velocity limit, and of the power net's size


@dataclass(frozen=True)
class Limits:
    """The gas net's limits as arrays. Each holds where ``sign × (result[at] − bound) ≤ 0``."""

    element: np.ndarray
    element_index: np.ndarray
    constraint: np.ndarray
    at: np.ndarray
    sign: np.ndarray
    bound: np.ndarray
    scale: np.ndarray

    def use(self, result: np.ndarray) -> np.ndarray:
        """How far each limit is passed, on its scale. What is not supplied is well within."""
        return np.nan_to_num(self.sign * (result[self.at] - self.bound) / self.scale, nan=-1.0)


def build_limits(grid: GasGrid, size_kg_per_s: float) -> Limits:
    """All finite limits. A velocity has one in each direction, so that each is smooth."""
    flow, air = grid.hydraulics, pandapipes().constants.NORMAL_PRESSURE
    junction, pipe, regulator, upstream = (
        read_limits(grid.inputs.net, table) for table in ("junction", "pipe", "press_control", "ext_grid")
    )
    speed = pipe.max_v_m_per_s
    # pipeflow lets gas pass a regulator towards the higher pressure, which a real one cannot.
    forward, least = (table.allow_backflow.map({True: -np.inf, False: 0.0}) for table in (regulator, upstream))
    kinds = (
        ("junction", "min_p_bar", flow.pressure, -1, junction.min_p_bar, junction.min_p_bar + air),
        ("junction", "max_p_bar", flow.pressure, 1, junction.max_p_bar, junction.max_p_bar + air),
        ("pipe", "max_v_m_per_s", flow.velocity, 1, speed, 10 * speed),
        ("pipe", "max_v_m_per_s", flow.velocity, -1, -speed, 10 * speed),
        ("press_control", "min_mdot_kg_per_s", flow.regulated, -1, forward, size_kg_per_s),
        ("gas ext_grid", "min_import_kg_per_s", flow.upstream, -1, least, size_kg_per_s),
        ("gas ext_grid", "max_import_kg_per_s", flow.upstream, 1, upstream.max_import_kg_per_s, size_kg_per_s),
    )
    groups = []
    for element, name, at, sign, bound, scale in kinds:
        finite = np.isfinite(bound.to_numpy(dtype=float))
        columns = element, bound.index, name, at, sign, bound, scale
        groups.append([np.broadcast_to(column, len(bound))[finite] for column in columns])
    return Limits(*map(np.concatenate, zip(*groups, strict=True)))
