"""The power flow linearised at a solution: tangents in place of the cones, and a quadratic cost on leaving them."""

from dataclasses import dataclass

import numpy as np

from ...grid.branch_flow import Values, series_power, voltage_dependence
from ...model.network import ANGLE_TERMS
from ...model.template import Series
from ...study.study import Study
from ..problem.point import Point
from ..problem.problem import Problem
from .inverter_tangents import inverter_tangents


@dataclass(frozen=True)
class Linearisation:
    """It is empty unless the formulation is ``"ac"``. Arrays are branch × step."""

    tangents: Series
    curvature: np.ndarray | float = 0.0  # of the Lagrangian, as in sequential quadratic programming
    damping_weight: np.ndarray | float = 0.0  # what a squared current would cost at the highest price

    @classmethod
    def at_no_flow(cls, problem: Problem) -> "Linearisation":
        """The lossless linear flow, which needs no solution to start from."""
        study = problem.study
        if study.options.formulation != "ac":
            return cls({})
        return cls(tangents(study, flat_start(study)), 0.0, abs(study.network.z[:, None]) * problem.typical_price)

    @classmethod
    def at_power_flow(cls, problem: Problem, flow: Values) -> "Linearisation":
        """It has no multipliers, so a typical price stands in where losses cost money."""
        priced = problem.study.network.z[:, None] * problem.typical_price
        curvature = np.maximum(priced.real, 0) * (problem.study.options.objective == "cost")
        return cls(tangents(problem.study, flow), curvature, abs(priced))

    @classmethod
    def at(cls, problem: Problem, point: Point) -> "Linearisation":
        """The linearisation at a relaxed or a repaired point."""
        study, z = problem.study, problem.study.network.z[:, None]
        if study.options.formulation != "ac":
            return cls({})
        if point.by_tangents:
            # Losses that would cure a limit count as a cost, or the steps would grow until they did.
            multipliers = point.tangent_price
            curvature = abs(multipliers) if problem.is_lured_to_waste(point) else np.maximum(multipliers, 0)
        else:  # a relaxed point has no multipliers for the tangents; the price of losses stands in
            curvature = z.real * np.maximum(point.price[study.network.end], 0)
        highest_price = np.maximum(problem.typical_price, abs(point.price).max(axis=0))
        return cls(tangents(study, point.values), curvature, abs(z) * highest_price)

    def series(self, damping: float) -> Series:
        """The changes to the model. More ``damping`` gives a shorter step."""
        if not self.tangents:
            return {}
        return {**self.tangents, "curvature": np.asarray(self.curvature + damping * self.damping_weight)}


def flat_start(study: Study) -> dict[str, np.ndarray]:
    """No flow, at which the tangents are the lossless linear flow. It needs no power-flow solution."""
    branches, nodes = np.zeros((len(study.network.start), 1)), np.zeros((len(study.network.reference), 1))
    return {"P": branches, "Q": branches, "v": nodes + 1, "total_p": nodes, "total_q": nodes}


def tangents(study: Study, values: Values) -> dict[str, np.ndarray]:
    """The series that put the model in its tangent form, linearised at a solution."""
    (power, w), z = series_power(study, values), study.network.z[:, None]
    series = {"alpha": power.real / w, "beta": power.imag / w, "gamma": abs(power / w) ** 2}
    series.update(tangent=np.ones((1, 1), dtype=bool), relaxed=np.zeros((1, 1), dtype=bool))
    # The angle across a branch is that of V_start × conj(V_end) = w − conj(z) S.
    product = w - z.conj() * power
    slopes = (-z.conj() / product).imag, (-1j * z.conj() / product).imag, (1 / product).imag
    series.update(zip(ANGLE_TERMS, (*slopes, np.angle(product)), strict=True))
    if len(study.network.voltage_dependent):
        for kind, (factor, slope) in voltage_dependence(study, values).items():
            slope = slope * values[f"total_{kind}"]
            series.update({f"factor_{kind}": factor, f"slope_{kind}": slope, f"offset_{kind}": -slope * values["v"]})
    return series | inverter_tangents(study, values) if len(study.inverters) else series
