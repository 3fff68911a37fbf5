"""The grid under full activation of the balancing offers, as linear cuts that a solve adds to the compiled model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..study.balancing import CALLS
from ..study.study import Study
from .balancing import offer_name
from .builder import Builder
from .nodes import excess
from .storage import LARGEST_LINK
from .template import Rows, Template

_HIGHEST_VOLTAGE = 2.0  # is assumed of a node without a limit


@dataclass(frozen=True)
class ActivationCuts:
    """Cut ``i`` is ``constant[i] + Σ factors[variable][i, k] × variable[k] ≤ 0`` at its step."""

    limits: np.ndarray  # the limit that each stands for
    steps: np.ndarray
    constant: np.ndarray
    factors: Mapping[str, np.ndarray]

    @classmethod
    def none(cls) -> "ActivationCuts":
        """No cuts."""
        return cls(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0), {})

    def __len__(self) -> int:
        return len(self.limits)

    def __getitem__(self, chosen: np.ndarray) -> "ActivationCuts":
        factors = {name: table[chosen] for name, table in self.factors.items()}
        return ActivationCuts(self.limits[chosen], self.steps[chosen], self.constant[chosen], factors)

    def __add__(self, other: "ActivationCuts") -> "ActivationCuts":
        if not (len(self) and len(other)):
            return self if len(self) else other
        return ActivationCuts(
            np.r_[self.limits, other.limits], np.r_[self.steps, other.steps], np.r_[self.constant, other.constant],
            {name: np.vstack([table, other.factors[name]]) for name, table in self.factors.items()},
        )

    def at(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The margin that each cut gives to a solution."""
        terms = ((table * values[name][:, self.steps].T).sum(axis=1) for name, table in self.factors.items())
        return np.asarray(self.constant + sum(terms))


def excess_name(way: str) -> str:
    """The variable by which the cuts of a step may be broken, at a penalty."""
    return f"excess_activation_{way}"


def add_activation(b: Builder, study: Study) -> None:
    """All but the cuts. Without them, a cap that every plan keeps stops a unit from offering without end."""
    products, series = study.balancing, b.template.series
    swing = np.vstack([_largest_swing(study), np.full(len(study.time), np.inf)])
    swing = swing[study.units.node, np.arange(len(study.time))]
    for j, direction in enumerate(products.direction):
        most = products.over_blocks(j, swing / (2 if direction == "both" else 1), np.minimum)
        series[f"{offer_name(j)}.upper"] = np.minimum(series[f"{offer_name(j)}.upper"], most)
    for way in CALLS:
        b.mask(f"has_cuts_{way}", False)
        excess(b, f"activation_{way}", 1, np.zeros(1, dtype=int), (f"has_cuts_{way}",))


def _largest_swing(study: Study) -> np.ndarray:
    """Node × step: the most by which its active power differs between any two flows that hold the limits."""
    net, d, is_dc = study.network, study.devices, study.options.formulation == "dc"
    vm = np.minimum(net.vm_max, _HIGHEST_VOLTAGE).clip(min=1) * np.ones(len(study.time))
    carried = abs(net.shunt.real)[:, None] * vm**2
    by_voltage = 2 * _HIGHEST_VOLTAGE * (1 / np.minimum(abs(net.z), abs(net.z_end)) + abs(net.y_start) + abs(net.y_end))
    by_voltage = np.where(is_dc, np.inf, by_voltage / np.minimum(net.ratio, 1) ** 2)[:, None]  # whatever the rating
    for end, rating in ((net.start, net.rating_start), (net.end, net.rating_end)):
        carried = carried + net.sum_at_nodes(end[:, None], np.minimum(rating * net.max_loading, by_voltage) * vm[end])
    swing = 2 * carried + net.sum_at_nodes(d.node[d.slack], (d.p_max - d.p_min)[d.slack])
    swing[net.voltage_dependent] /= np.clip(net.vm_min[net.voltage_dependent], 0.01, 1) ** 2
    return np.where(swing < LARGEST_LINK, swing, np.inf)


def with_activation_cuts(template: Template, way: str, cuts: ActivationCuts) -> Template:
    """A copy of the model with the cuts for the offers that are called one way."""
    if not len(cuts):
        return template
    each = np.arange(len(cuts))
    terms = [(each, np.full(len(cuts), -1), cuts.constant)]
    for name, table in {**cuts.factors, excess_name(way): -np.ones((len(cuts), 1))}.items():
        block = template.variables[name]
        cut, at = np.nonzero(table := table[:, block.index])
        terms.append((cut, block.first + at, table[cut, at]))
    cut, variable, coefficient = map(np.concatenate, zip(*terms, strict=True))
    none = np.zeros(len(cut), dtype=int)
    rows = Rows("at_most", each, 1, (), True, "", cut, none, variable, none - 1, coefficient, cuts.steps[cut])
    has_cuts = np.isin(np.arange(len(template.previous)), cuts.steps)[None, :]
    return replace(
        template, rows={**template.rows, f"activation_{way}": rows},
        series={**template.series, f"has_cuts_{way}": has_cuts},
    )
