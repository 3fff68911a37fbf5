"""The power flow linearised at a solution: tangents in place of the cones, and a quadratic cost on leaving them."""

from dataclasses import dataclass

import numpy as np

from ...model.template import Series
from ..problem.point import Point
from ..problem.problem import Problem
from .physics import Values, flat_start, tangents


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
        """At a relaxed or a repaired point."""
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
