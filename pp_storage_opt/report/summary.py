"""A plan as text, in the words, units and spans of the report."""

import re
from math import isfinite
from textwrap import indent

import pandas as pd

from ..results.plan import PlanData
from ..results.validation import Validation
from . import decision, labels, tables
from .breaches import hours_beyond
from .components import views_of
from .quantities import NO_VALUE, count, number, table_text

_MOST_SITES = 20
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def summarise(plan: PlanData) -> str:
    """The decision, the sites, costs and limits with and without the storage, the verdict, and the notes."""
    status = f"Storage plan: {plan.status.replace('_', ' ')} ({plan.options.formulation}, {plan.timings.sum():.1f} s)"
    story = [decision.problem(plan), f"{decision.measure(plan)} {decision.gains(plan)}", decision.money(plan)]
    flows = {labels.WITHOUT: plan.base_validation, labels.WITH: plan.validation}
    limits = pd.concat({case: _extremes(plan, flow) for case, flow in flows.items()}, axis=1).fillna(NO_VALUE)
    notes = labels.notes(plan)
    return "\n\n".join(filter(None, [
        "\n".join(filter(None, [status, _objective(plan), _sentences([decision.wide_gap(plan)])])),
        _sentences([*story, *decision.caveats(plan)]),
        *(_sites(heading, sites) for heading, sites in tables.all_sites(plan).items()),
        _table(tables.costs(plan).dropna(axis=1, how="all").reset_index()),
        *(_table(view.balance(plan).reset_index()) for view in views_of(plan)),
        _table(limits.rename_axis("Limits").reset_index()),
        "\n".join([_sentences([decision.verdict(plan)]), *map(str, plan.validation.components.values())]),
        "\n  ".join(["Notes", *notes]) if notes else "",
    ]))


def _objective(plan: PlanData) -> str:
    text = f"Objective ({plan.options.objective}): {decision.of_objective(plan, plan.objective)}"
    if not isfinite(plan.bound):
        return f"{text}; no bound is proven, so a better plan may exist"
    return f"{text}, bound {decision.of_objective(plan, plan.bound)}" + f", gap {plan.gap:.2%}" * isfinite(plan.gap)


def _sentences(paragraphs: list[str]) -> str:
    """A line per sentence, as wrapping at a width would part figures from their units."""
    return "\n".join(_SENTENCE_END.sub("\n", paragraph.strip()) for paragraph in paragraphs if paragraph)


def _table(frame: pd.DataFrame) -> str:
    """The first column to the left, and the others to the right."""
    if frame.empty:
        return ""
    text = table_text(frame)
    rows = [list(text.columns), *text.to_numpy().tolist()]
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows)


def _sites(title: str, sites: pd.DataFrame) -> str:
    if sites.empty:
        return ""
    more = f"\nand {len(sites) - _MOST_SITES:,} smaller ones" * (len(sites) > _MOST_SITES)
    return f"{title}:\n{indent(_table(sites.head(_MOST_SITES)) + more, '  ')}"


def _extremes(plan: PlanData, flow: Validation | None) -> pd.Series:
    if flow is None:
        return pd.Series(dtype=object)
    record, rows = plan.record, {}
    if flow.converged.any():
        lowest, highest = flow.vm_pu.min(), flow.vm_pu.max()
        rows["lowest voltage"] = f"{lowest.min():.3f} pu at {labels.bus_name(record, lowest.idxmin())}"
        rows["highest voltage"] = f"{highest.max():.3f} pu at {labels.bus_name(record, highest.idxmax())}"
    for element, peaks in flow.loading_percent.max().dropna().groupby(level=0):
        worst = labels.element_name(record, *peaks.idxmax())
        rows[f"highest {labels.kind_name(element)} loading"] = f"{number(peaks.max())} % at {worst}"
    rows["modelled time beyond a limit"] = count(hours_beyond(plan, flow).sum(), "hour")
    return pd.Series(rows)
