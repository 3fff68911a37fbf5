"""A study's own model of storage and devices, without its grid."""

from dataclasses import replace

import numpy as np

from ...model.template import Series
from ...study.study import Study
from ..clock import Clock
from ..problem.choice import Choice
from ..problem.point import ActiveSet
from ..problem.problem import Problem


class GridlessModel:
    """It also leaves out the hook and the components, and so serves every variant of the grid."""

    def __init__(self, study: Study, clock: Clock) -> None:
        plain = replace(study, components=(), options=replace(study.options, extra=None, n_units=None, solver=None))
        self.study, self.clock = study, clock
        self.problem = Problem.compile(plain, clock=clock).with_grid_at(np.zeros(len(study.time), dtype=bool))

    def use(self, units: np.ndarray, changes: Series) -> None:
        """Lay it out with these candidates, and with some of its series replaced."""
        problem, yes = self.problem, np.ones((1, 1), dtype=bool)
        root = Choice.root(problem.study, problem.counts, with_storage=True)
        choice = root and root.only(units | ~self.study.units.offered)
        assert choice is not None  # nothing has to be built
        active = ActiveSet.first(problem.study).with_units(choice.allowed).with_penalty_level(1)
        self.units, self.expansion = units, problem.expand(choice, active, {"within_trial": yes, **changes})
