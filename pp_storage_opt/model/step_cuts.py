"""Linear cuts on the units and devices at each step. They stand in for limits of the grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .builder import Builder, where
from .nodes import excess


@dataclass(frozen=True)
class StepCuts:
    """``Σ factors[variable][cut, k, step] × variable[k] ≥ least[cut, step]``, wherever a cut is ``present``."""

    name: str
    present: np.ndarray
    least: np.ndarray
    factors: Mapping[str, np.ndarray]


def add_step_cuts(b: Builder, cuts: StepCuts) -> None:
    """They can be broken at a penalty, like the limits that they stand for."""
    name, count, when = cuts.name, len(cuts.present), (f"has_{cuts.name}_cut",)
    b.mask(when[0], cuts.present)
    least, short = b.series(f"{name}_least", cuts.least), excess(b, name, count, np.arange(count), when)
    terms: list[list[Any]] = [[] for _ in range(count)]
    for variable, factors in cuts.factors.items():
        flat = factors.reshape(-1, factors.shape[2])
        by = b.series(f"{name}_by_{variable}", flat, where(flat != 0))
        for row in by:
            cut, k = divmod(row, factors.shape[1])
            terms[cut].append(by[row] * getattr(b.m, variable)[k])
    b.constraint(f"{name}_cut", range(count), lambda cut: least[cut] <= sum(terms[cut]) + short[cut], when)
