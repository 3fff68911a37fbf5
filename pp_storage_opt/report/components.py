"""How a plan's components are shown and saved. Each registers a view, so that the report need not know of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import pandas as pd

from ..results.plan import PlanData

Plot = Callable[..., Any]  # takes a plan and matplotlib axes, and returns the axes


@dataclass(frozen=True, kw_only=True)
class ComponentView:
    """A component's part of the page, the summary, the workbook and the plan file."""

    name: str  # its key in ``Plan.components``
    saved_classes: Sequence[type]  # the dataclasses of its results; a plan file may name no unregistered one

    heading: str  # of its section of the page
    sites_heading: str
    candidates_heading: str
    simulation: str  # what checks it, beside the power flow
    cost_parts: Mapping[str, str]  # words for its parts of ``Plan.costs``
    quantities: Mapping[str, tuple[str, str]]  # words and unit for each quantity that it limits

    candidates_table: str  # the input table that declares the columns of ``candidates``
    candidates: Callable[[PlanData], pd.DataFrame]
    sites: Callable[[PlanData], pd.DataFrame]  # what to build, as ``tables.built`` gives it
    measure: Callable[[PlanData], str]  # the same in a sentence; empty if nothing is built
    effects: Callable[[PlanData], pd.DataFrame]
    balance: Callable[[PlanData], pd.DataFrame]
    sheets: Callable[[PlanData], dict[str, pd.DataFrame]]
    plots: Callable[[PlanData], list[Plot]]  # those of its section
    plan_plots: Mapping[str, Plot]  # by the method of ``Plan`` that offers it; must refuse a plan without the component


_views: dict[str, ComponentView] = {}
_PLUGINS = ("pp_storage_opt.gas.plugin",)  # by name, as the core does not import them; each registers on import


def load_plugins() -> None:
    """Let the package's own components register. Call it before any look-up: a worker process has imported none."""
    for module in _PLUGINS:
        import_module(module)


def register_view(view: ComponentView) -> None:
    """Show and load another kind of component."""
    _views[view.name] = view


def registered_views() -> list[ComponentView]:
    """The views of all kinds of component."""
    load_plugins()
    return list(_views.values())


def views_of(plan: PlanData) -> list[ComponentView]:
    """The views of the components that a plan has."""
    load_plugins()
    return [_views[name] for name in plan.components]


def plan_plot(method: str) -> Plot:
    """The chart behind a method of ``Plan``."""
    return {name: plot for view in registered_views() for name, plot in view.plan_plots.items()}[method]
