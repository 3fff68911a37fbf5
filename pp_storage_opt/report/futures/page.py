"""The sections of the report for a plan with several scenarios."""

from ...results.plan import PlanData
from .. import charts, decision, labels, sections, tables
from ..ageing import ageing_table
from ..arrivals import arrival_table
from ..balancing import activation_table, balancing_table
from ..breaches import breach_table
from ..checks import check_table
from ..grid_map import plot_grid
from ..markup import figures, folded, note, paragraph, story, table
from ..scenario_views import each_future, shown_future
from ..security import outage_table
from . import tables as of_futures
from . import words
from .charts import peak_plots, plot_regret, plot_tree
from .drawing import tree_html
from .tree import percent


def sections_with_branches(plan: PlanData) -> dict[str, str]:
    """By heading. Each heading says whether its figures are the expected ones, or of which scenario."""
    shown, where = shown_future(plan), f"in {words.quoted([str(plan.shown_scenario)])}"
    of_shown = sections.over_time(shown) | {
        "Where storage is worth most": sections.worth_html(shown), "Inputs": sections.inputs_html(shown),
    }
    of_shown["Grid"] = note(_why_shown(plan)) + of_shown["Grid"]
    return {
        "Decision": answer_html(plan), "Scenarios": _side_by_side(plan),
        "Alternatives, with expected figures": sections.alternatives_html(plan),
        "Expected costs": sections.costs_html(plan), "Each scenario": _each(plan),
        **{f"{heading} {where}": text for heading, text in of_shown.items()},
        "Assumptions": sections.assumptions_html(plan),
    }


def answer_html(plan: PlanData) -> str:
    """The decision in words and as a tree, its verdict, and what to build."""
    texts = words.story(plan)
    decided = [(heading, texts.pop(heading)) for heading in words.DECIDED if heading in texts]
    confirmed = plan.validation.ok and plan.validation.exact
    return (
        story(decided) + tree_html(plan) + note(words.key(plan))
        + sections.cards_html(words.headlines(plan)) + story(texts.items())
        + paragraph(" ".join(decision.caveats(plan)), "caveat")
        + paragraph(words.verdict(plan), "good" if confirmed else "bad") + paragraph(words.failures(plan), "bad")
        + "".join(map(table, of_futures.all_sites(plan).values()))
        + folded("The works, element by element", table(of_futures.works_by_element(plan))) + note(words.method(plan))
    )


def _side_by_side(plan: PlanData) -> str:
    plots = [plot_tree] * bool(plan.options.known_in_year) + [plot_regret, *peak_plots(plan)]
    return (
        figures(plan, *plots, inches_high=max(3.5, 1.4 + 0.4 * len(plan.futures)))
        + table(of_futures.outcome_table(plan)) + table(of_futures.definitions(plan), "How they differ")
        + table(of_futures.limit_table(plan), "Limits") + note(f"{of_futures.limits_in_words(plan)}.")
    )


def _why_shown(plan: PlanData) -> str:
    before = shown_future(plan).base_validation
    why = "the likeliest" if before and before.ok else f"the hardest {labels.cases(plan)[0]}"
    return f"This scenario is shown in detail, as it is {why}. The others are under Each scenario."


def _each(plan: PlanData) -> str:
    return "".join(
        folded(f"{name}, {percent(plan.scenarios.probability[name])}", _in_brief(own, name != plan.shown_scenario))
        for name, own in each_future(plan).items()
    )


def _in_brief(own: PlanData, with_charts: bool) -> str:
    texts = {
        "Problem": decision.problem(own), "In all": f"{decision.measure(own)} {decision.gains(own)}",
        "Money": decision.money(own), "Check": decision.verdict(own),
    }
    plots = [plot_grid, charts.plot_voltage, charts.plot_loading, *[charts.plot_dispatch] * bool(len(own.sites))]
    frames = [
        arrival_table(own), tables.effects_in_brief(own).reset_index(),
        tables.costs(own).dropna(axis=1, how="all").reset_index(), outage_table(own), ageing_table(own),
        balancing_table(own), activation_table(own), check_table(own.checks),
    ]
    broken = [table(breach_table(own, flow), f"Limits broken {style['label']}") for flow, style in charts.flows(own)]
    return (
        story((heading, text) for heading, text in texts.items() if text) + "".join(map(table, frames))
        + "".join(broken) + (figures(own, *plots) if with_charts else "")
    )
