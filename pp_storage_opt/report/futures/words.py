"""The decision for several scenarios in words, the same on the page, in the console and in the workbook."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...results.plan import PlanData
from ...results.words import listing
from .. import decision, labels
from ..checks import failed_checks
from ..decision import Headline
from ..quantities import count, grid_units, sentences_of
from ..scenario_views import built_in, each_future
from ..stages import stages_in_words
from ..works import works_in_words
from .tree import Branch, Event, money_scale, objective_scale

_MOST_NAMED = 3
TRUNK = "Decided now, for every future"
DECIDED = ("Now", "Later", "Waiting")  # the paragraphs of the story that come before the tree


def quoted(names: Sequence[str]) -> str:
    """Such as "'low' and 'high'"."""
    return listing([f"'{name}'" for name in names])


def _some(plan: PlanData, names: Sequence[str], every: str) -> str:
    """Their names if they are few, and else their number."""
    if len(names) == len(plan.futures):
        return every
    return quoted(names) if len(names) <= _MOST_NAMED else f"{len(names)} of the {len(plan.futures)} scenarios"


def story(plan: PlanData) -> dict[str, str]:
    """The paragraphs by heading."""
    texts = {
        "Now": _now(plan), "Later": _later(plan), "Waiting": _waiting(plan), "Problem": _problem(plan),
        "Money": _money(plan), "Regret": _regret(plan),
    }
    return {heading: text for heading, text in texts.items() if text}


def fork(plan: PlanData) -> str:
    """What happens where the tree branches."""
    year = plan.options.known_in_year
    return f"In year {year} the future is known" if year else "The same is built, whichever future comes"


def key(plan: PlanData) -> str:
    """What the figures of a branch mean."""
    years = plan.options.years
    span = f"over {count(years, 'year')}, at today's value" if years else "of a year"
    return (
        f"A cost is the annuities and running costs {span}. "
        "Regret is how much better a scenario's own best plan would be, if one knew today that it comes."
    )


def nothing_built(plan: PlanData, branch: Branch | None, events: Sequence[Event]) -> str:
    """What the trunk, or a branch that may build, says if it does not."""
    if any(event.is_built for event in events) or (branch and not plan.options.known_in_year):
        return ""
    return "nothing more is built" if branch and built_in(plan, None).capex_eur else "nothing is built"


def limits(branch: Branch) -> str:
    """The power flow's verdict in brief."""
    return "limits hold" if branch.ok else "LIMITS ARE BROKEN"


def _now(plan: PlanData) -> str:
    common, year = built_in(plan, None), plan.options.known_in_year
    if common.sites.empty and common.works.empty:
        when = {None: "", 1: " until the future is known"}.get(year, f" before year {year}")
        return f"Build nothing{when}."
    storage = decision.storage_in_words(common) if len(common.sites) or not year else ""
    return " ".join(filter(None, [works_in_words(common), storage, stages_in_words(common)]))


def _later(plan: PlanData) -> str:
    if not (year := plan.options.known_in_year):
        return ""
    parts = [built_in(plan, name) for name in plan.futures]
    building = [name for name, part in zip(plan.futures, parts, strict=True) if len(part.sites) + len(part.works)]
    if not building:
        return f"When the future is known, in year {year}, none of the scenarios builds anything of its own."
    spent, of_money = [part.capex_eur for part in parts if len(part.sites) + len(part.works)], grid_units(plan).of_money
    span = " to ".join(dict.fromkeys(map(of_money, (min(spent), max(spent)))))
    where = _some(plan, building, "each scenario") + ", and else nothing" * (len(building) < len(parts))
    return f"Once the future is known, in year {year}, invest {span} in {where}."


def _waiting(plan: PlanData) -> str:
    value = plan.value_of_waiting_eur
    if not plan.options.known_in_year:
        return ""
    if np.isnan(value):
        return "Waiting gives a better plan than deciding everything now. The aim is not money, so that has no price."
    if np.isinf(value):
        return "No plan was found that decides everything now and holds in every scenario, so waiting is needed."
    if not value:
        return "Waiting is worth nothing here: no plan was found that beats deciding everything now."
    return f"Waiting is worth {money_scale(plan).text(value)}, against the best plan found that decides everything now."


def _problem(plan: PlanData) -> str:
    futures, without = each_future(plan), labels.cases(plan)[0].capitalize()
    if not (failing := [name for name, own in futures.items() if np.isnan(own.base_objective)]):
        return by_scenario({name: decision.problem(own) for name, own in futures.items()})
    opening = f"{without}, no operation was found that holds the limits in {_some(plan, failing, 'any scenario')}."
    if not (broken := [name for name in failing if futures[name].base_validation]):
        return opening
    name = plan.shown_scenario if plan.shown_scenario in broken else broken[0]
    return f"{opening} In {quoted([name])}{decision.problem(futures[name]).removeprefix(without)}"


def _money(plan: PlanData) -> str:
    scale, costs, years = money_scale(plan), plan.scenarios.cost_eur, plan.options.years
    span = f" over {count(years, 'year')}" if years else ""
    text = f"The expected cost{span} is {scale.text(plan.cost_eur)}."
    low, high = (f"{scale.text(costs[name])} in {quoted([name])}" for name in (costs.idxmin(), costs.idxmax()))
    if scale.text(costs.min()) != scale.text(costs.max()):
        text += f" It ranges from {low} to {high}."
    if not np.isnan(plan.base_objective) and len(plan.sites) + len(plan.works):
        verb = "save" if plan.saving_eur >= 0 else "lose"
        text += f" Against building nothing, the plan is expected to {verb} {scale.text(abs(plan.saving_eur))}."
    return text


def _regret(plan: PlanData) -> str:
    regret, scale = plan.scenarios.regret.dropna(), objective_scale(plan)
    content = [name for name, value in regret.items() if value <= 0]
    if regret.empty:
        return "No scenario could be planned by itself, so the regret is not known."
    opening = f"Even knowing today what comes, no better plan was found for {_some(plan, content, 'any scenario')}."
    if len(content) == len(regret):
        return opening
    if not content:
        opening = "The plan is a compromise: it is the best for no single future." * (len(regret) == len(plan.futures))
    elif len(content) == 1 and plan.capex_eur and not plan.options.known_in_year:
        opening = f"The scenario {quoted(content)} drives the plan: no better one was found for it alone."
    worst = regret.idxmax()
    return f"{opening} The regret is largest in {quoted([worst])}, at {scale.text(regret[worst])}.".lstrip()


def headlines(plan: PlanData) -> list[Headline]:
    """The few figures to remember."""
    currency, scale, year = plan.record.currency, money_scale(plan), plan.options.known_in_year
    common, years = built_in(plan, None).capex_eur, plan.options.years
    span = f"today's value over {count(years, 'year')}" if years else "a year, with annuities and running costs"
    found = [Headline("Investment decided now", common, currency, "the same in every future")]
    if year:
        found.append(Headline("Expected later investment", plan.capex_eur - common, currency, f"from year {year}"))
    found.append(Headline("Expected cost", plan.cost_eur * scale.factor, scale.unit, span))
    if not np.isnan(plan.base_objective) and plan.capex_eur:
        found.append(Headline("Expected net saving", plan.saving_eur * scale.factor, scale.unit, span))
    if year and np.isfinite(plan.value_of_waiting_eur):
        found.append(Headline("Value of waiting", plan.value_of_waiting_eur, currency, "against deciding all now"))
    return found


def verdict(plan: PlanData) -> str:
    """What the power flow says of each scenario."""
    return by_scenario({name: decision.verdict(own) for name, own in each_future(plan).items()})


def failures(plan: PlanData) -> str:
    """The further checks that fail, with their scenarios."""
    return by_scenario({name: failed_checks(own.checks) for name, own in plan.futures.items()})


def method(plan: PlanData) -> str:
    """As for any plan, and what is meant by expected."""
    expected = "The aim, and each expected figure, is the mean of the scenarios by their probability."
    return f"{decision.method(plan)} {expected}"


def by_scenario(texts: Mapping[str, str]) -> str:
    """First the sentences that hold in all scenarios, and then the rest, with the names of those that have it."""
    each = {name: sentences_of(text) for name, text in texts.items()}
    shared = [sentence for sentence in next(iter(each.values())) if all(sentence in own for own in each.values())]
    rest: dict[str, list[str]] = {}
    for name, own in each.items():
        rest.setdefault(" ".join(sentence for sentence in own if sentence not in shared), []).append(name)
    parts = {"every scenario": " ".join(shared)} | {quoted(names): text for text, names in rest.items()}
    return " ".join(f"In {where}: {text}" for where, text in parts.items() if text)
