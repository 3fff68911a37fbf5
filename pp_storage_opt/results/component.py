"""What the results ask of a study's components."""

from typing import Any, Protocol, cast

import pandas as pd

from ..solve.outcome import Dispatch
from ..study.component import Component
from ..study.inputs import Inputs
from ..study.study import Study
from .operation import Operation


class Check(Protocol):
    """The verdict of a component's own simulation. Its text follows that of the power flow."""

    @property
    def violations(self) -> pd.DataFrame:
        """Broken limits, in the columns of ``Validation.violations``."""

    @property
    def exact(self) -> bool:
        """Whether the model matches the simulation."""


class Reporting(Component, Protocol):
    """The checks and results that go with a component's equations."""

    def install(
        self, installed: Inputs, study: Study, dispatch: Dispatch, operation: Operation
    ) -> tuple[Inputs, Operation]:
        """The power net and its operation, with the component's elements in them."""

    def check(self, dispatch: Dispatch) -> Check:
        """Simulate a dispatch."""

    def costs(self, study: Study, dispatch: Dispatch) -> dict[str, float]:
        """Euros over the weighted steps, by part. The name of a part that repays investment ends in ``_capital``."""

    def result(self, installed: Inputs, study: Study, dispatch: Dispatch) -> Any:
        """Its part of the plan, which has a ``capex_eur``."""


def reporting(study: Study) -> tuple[Reporting, ...]:
    """The study's components."""
    return cast(tuple[Reporting, ...], study.components)
