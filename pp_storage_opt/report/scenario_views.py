"""The parts of a plan with scenarios that the ordinary tables and charts can show: one future, or one branch."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import pandas as pd

from ..results.plan import PlanData
from .labels import chart_label

_Plot = TypeVar("_Plot", bound=Callable[..., Any])


def has_branches(plan: PlanData) -> bool:
    """Whether it is made for several scenarios."""
    return len(plan.futures) > 1


def in_future(plan: PlanData, name: str) -> PlanData:
    """The whole plan in one scenario, with its works numbered as in the plan for all."""
    works = plan.works[plan.works.scenario.isna() | (plan.works.scenario == name)]
    return replace(plan.futures[name], works=works.drop(columns="scenario"), shown_scenario=name)


def each_future(plan: PlanData) -> dict[str, PlanData]:
    """``in_future`` for every scenario."""
    return {name: in_future(plan, name) for name in plan.futures}


def shown_future(plan: PlanData) -> PlanData:
    """The plan in the scenario that its charts show. One without scenarios is itself."""
    return in_future(plan, plan.shown_scenario) if plan.futures and plan.shown_scenario else plan


def built_in(plan: PlanData, name: str | None) -> PlanData:
    """With only the sites and works of one scenario's own, or for None, with only the common ones."""

    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table[table.scenario.isna() if name is None else table.scenario == name]

    measures = own(plan.measures)
    record = replace(plan.record, measures=plan.record.measures.loc[measures.index])
    return replace(plan, sites=own(plan.sites), works=own(plan.works), measures=measures, record=record, futures={})


def of_one_future(plot: _Plot) -> _Plot:
    """Make a chart draw the shown scenario of a plan that has any, and name it in its title."""

    @wraps(plot)
    def named(plan: PlanData, *args: Any, **keywords: Any) -> Any:
        ax = plot(shown_future(plan), *args, **keywords)
        if plan.shown_scenario:
            title = f"{ax.get_title('left')}\nin '{chart_label(plan.shown_scenario)}'"
            ax.set_title(title, loc="left", fontsize=11, fontweight="bold")
        return ax

    return cast(_Plot, named)
