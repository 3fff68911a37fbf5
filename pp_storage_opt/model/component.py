"""What the model asks of a study's components."""

from typing import Protocol, cast

from ..study.component import Component
from ..study.study import Study
from .builder import Builder


class Modelled(Component, Protocol):
    """Equations and costs that join the model. They must hold for every true plan, since the bound rests on them."""

    @property
    def variables(self) -> tuple[str, ...]:
        """Those of its variables that ``Dispatch.others`` carries."""

    def typical_cost(self, study: Study) -> float:
        """The order of magnitude of its operating cost."""

    def add_to(self, b: Builder, study: Study) -> None:
        """State its variables, equations and costs."""


def modelled(study: Study) -> tuple[Modelled, ...]:
    """The study's components."""
    return cast(tuple[Modelled, ...], study.components)
