"""What a part of a study from outside the power net, such as another energy carrier's grid, has to provide."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

    from ..model.builder import Builder
    from ..results.operation import Operation
    from ..solve.outcome import Dispatch, Outcome
    from .inputs import Inputs
    from .study import Study


class Check(Protocol):
    """The verdict of a component's own simulation. Its text follows that of the power flow."""

    @property
    def violations(self) -> "pd.DataFrame":
        """Broken limits, in the columns of ``Validation.violations``."""

    @property
    def exact(self) -> bool:
        """Whether the model matches the simulation."""


class Component(Protocol):
    """Equations and costs that join the model, and the checks and results that go with them.

    As first given, its equations must hold for every true plan, since the bound rests on them.
    What ``reviewed`` adds may be approximate.
    """

    @property
    def name(self) -> str:
        """Its key in ``Plan.components`` and ``Validation.components``."""

    @property
    def variables(self) -> tuple[str, ...]:
        """Those of its variables that ``Dispatch.others`` carries."""

    @property
    def flexible(self) -> bool:
        """Whether it has choices of its own."""

    def take(self, steps: np.ndarray) -> "Component":
        """The same for some whole periods."""

    def typical_cost(self, study: "Study") -> float:
        """The order of magnitude of its operating cost."""

    def add_to(self, b: "Builder", study: "Study") -> None:
        """State its variables, equations and costs."""

    def reviewed(self, outcome: "Outcome") -> tuple[bool, "Component"]:
        """Whether its simulation accepts a dispatch, and itself with better equations; the same object if none."""

    def install(
        self, installed: "Inputs", study: "Study", dispatch: "Dispatch", operation: "Operation"
    ) -> tuple["Inputs", "Operation"]:
        """The power net and its operation, with the component's elements in them."""

    def check(self, dispatch: "Dispatch") -> Check:
        """Simulate a dispatch."""

    def costs(self, study: "Study", dispatch: "Dispatch") -> dict[str, float]:
        """Euros over the weighted steps, by part. The name of a part that repays investment ends in ``_capital``."""

    def result(self, installed: "Inputs", study: "Study", dispatch: "Dispatch") -> Any:
        """Its part of the plan, which has a ``capex_eur`` and prints as a section of the summary."""
