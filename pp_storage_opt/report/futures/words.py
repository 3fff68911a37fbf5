"""The decision for several scenarios in words, the same on the page, in the console and in the workbook."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...results.plan import PlanData
from ...results.words import listing
from .. import decision, labels
from ..checks import failed_checks
from ..decision import Headline
from ..quantities import count, grid_units, sentences_of
from ..stages import stages_in_words
from ..works import works_in_words
from .tree import Branch, Event, money_scale, objective_scale
from .views import built_in, each_future, shown_future

REGRET = "Regret is how much better a scenario's own best plan would be, if one knew today that it comes."
TRUNK = "Decided now, for every future"
DECIDED = ("Now", "Later", "Waiting")  # the paragraphs of the story that come before the tree


def quoted(names: Sequence[str]) -> str:
    """Such as "'low' and 'high'"."""
    return listing([f"'{name}'" for name in names])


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


def event_text(plan: PlanData, event: Event) -> str:
    """Such as "work 1: transformer 0 doubled, for 1,400,000 EUR"."""
    return event.what + (f", for {grid_units(plan).of_money(event.capex_eur)}" if event.is_built else "")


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
    others = [name for name in plan.futures if name not in building]
    where = f"{quoted(building)}, and nothing in {quoted(others)}" if others else "each scenario"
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
    holding = [name for name, own in futures.items() if not np.isnan(own.base_objective)]
    if len(holding) == len(futures):
        return by_scenario({name: decision.problem(own) for name, own in futures.items()})
    failing = "any scenario" if not holding else quoted([name for name in futures if name not in holding])
    detail = decision.problem(shown_future(plan)).removeprefix(f"{without}, ")
    return f"{without}, the grid does not hold its limits in {failing}. In {quoted([str(plan.shown_scenario)])}, " + (
        detail[0].lower() + detail[1:]
    )


def _money(plan: PlanData) -> str:
    scale, costs, years = money_scale(plan), plan.scenarios.cost_eur, plan.options.years
    text = f"The expected cost is {scale.text(plan.cost_eur)}"
    text += f": today's value of annuities and running costs over {count(years, 'year')}." if years else (
        ", with annuities and running costs."
    )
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
    if len(content) == len(regret):
        every = "any scenario" if len(regret) == len(plan.futures) else quoted(content)
        return f"Knowing today what comes, no better plan was found for {every}."
    opening = "The plan is a compromise: it is not the best for any one future." * (len(regret) == len(plan.futures))
    if content:
        verb = "drives" if len(content) == 1 else "drive"
        opening = f"The scenario{'s' * (len(content) > 1)} {quoted(content)} {verb} the plan: "
        opening += "no better one was found there, even knowing the future today."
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
    """As for any plan, and what its words mean."""
    expected = "The aim, and each expected figure, is the mean of the scenarios by their probability."
    return f"{decision.method(plan)} {expected} {REGRET}"


def by_scenario(texts: Mapping[str, str]) -> str:
    """First the sentences that hold in all scenarios, and then the rest, with the names of those that have it."""
    each = {name: sentences_of(text) for name, text in texts.items()}
    shared = [sentence for sentence in next(iter(each.values())) if all(sentence in own for own in each.values())]
    rest: dict[str, list[str]] = {}
    for name, own in each.items():
        rest.setdefault(" ".join(sentence for sentence in own if sentence not in shared), []).append(name)
    parts = {"every scenario": " ".join(shared)} | {quoted(names): text for text, names in rest.items()}
    return " ".join(f"In {where}: {text}" for where, text in parts.items() if text)
