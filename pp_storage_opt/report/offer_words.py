"""An answer to a connection request in a planner's words and tables."""

from math import isinf
from textwrap import indent

import numpy as np
import pandas as pd

from ..connection import offer as names
from ..connection.offer import OfferData
from ..results.plan import PlanData
from ..results.words import as_name, capitalised, named_bus
from ..study.timeline import HOURS_PER_YEAR
from ..tables.time_steps import read_time_steps
from . import capacity_words, decision
from .checks import check_table, failed_checks
from .measures import example_prices
from .quantities import Units, count, number
from .summary import as_text
from .works import works_table

_WAYS = {
    names.FLEXIBLE: "a flexible connection", names.BY_WORKS: "works", names.BY_STORAGE: "storage", names.MIX: "a mix",
}


def units_of(offer: OfferData) -> Units:
    """kW for a request under 1 MW; else MW."""
    return Units("kW", 1e3, offer.currency) if offer.p_mw < 1 else Units("MW", 1.0, offer.currency)


def title(offer: OfferData) -> str:
    """Such as "Connection of 3 MW of feed-in at Mill (bus 4)"."""
    bus, units = named_bus(offer.bus, as_name(offer.firm.net.bus["name"][offer.bus])), units_of(offer)
    return f"Connection of {offer.p_mw * units.scale:g} {units.power} of {capacity_words.USES[offer.element]} at {bus}"


def scope(offer: OfferData) -> str:
    """What the answer was found on."""
    net, years = offer.firm.net, offer.steps.year.nunique()
    return f"{as_name(net.name) or 'The grid'}, studied over {capacity_words.studied(net, years)}."


def story(offer: OfferData) -> dict[str, str]:
    """By heading: the request, what is firm, what a flexible connection loses, and the cheapest way."""
    texts = {"Request": " ".join(capacity_words.terms_in_words(offer.firm)), "Firm": _firm(offer)}
    if not offer.table.status.isin([names.NO_SUPPLY, names.NOT_NEEDED]).any():
        texts |= {"Flexible": _flexible(offer), "Cheapest": _cheapest(offer)}
    return texts


def _firm(offer: OfferData) -> str:
    if offer.table.status[names.FLEXIBLE] == names.NO_SUPPLY:
        return f"Nothing can connect. {offer.table.message[names.FLEXIBLE]}"
    row, rating = capacity_words.described(offer.firm).iloc[0], capacity_words.rating(offer.firm_mw, units_of(offer))
    limit = f"{row.limit}{f', at {row.when}' * bool(row.when)}"
    if offer.p_mw <= offer.firm_mw:
        more = "Nothing in the grid limits it." if isinf(offer.firm_mw) else f"Above {rating}, the limit is {limit}."
        return f"All of it can connect with no works and no cuts. {more}"
    return f"{rating if offer.firm_mw else 'Nothing'} can connect with no works and no cuts. The limit is {limit}."


def _flexible(offer: OfferData) -> str:
    units, year = units_of(offer), " in the worst year" * (offer.steps.year.nunique() > 1)
    return (
        f"All of it can connect if it may be cut. It then loses {number(offer.cut_percent)} % of its energy{year}: "
        f"{units.of_energy(offer.cut_mwh)} in {count(offer.cut_hours, 'hour')}. The deepest cut is "
        f"{units.of_power(offer.steps.cut_mw.max())}, and the longest lasts {count(offer.longest_cut_h, 'hour')}."
    )


def _cheapest(offer: OfferData) -> str:
    mix, units = offer.table.loc[names.MIX], units_of(offer)
    if mix.status != names.POSSIBLE:
        return f"No way without cuts was found. {mix.message}"
    if offer.plans[names.MIX] is None:
        return "The flexible connection, which loses no more than is allowed and needs nothing built."
    builds = capitalised(_builds(mix, units)) or "Nothing more is built"
    cuts = f"{number(mix.cut_percent)} % of its energy cut" if mix.cut_percent else "no cuts"
    flexible = offer.table.cost_eur_per_year[names.FLEXIBLE]
    return (
        f"{builds}. That connects all of it with {cuts}, for an investment of {units.of_money(mix.capex_eur)}, or "
        f"{units.of_money(mix.cost_eur_per_year)} a year."
    ) + f" If more may be cut, a flexible connection costs less: {units.of_money(flexible)} a year." * bool(
        flexible < mix.cost_eur_per_year
    )


def _builds(way: pd.Series, units: Units) -> str:
    storage = f"storage of {units.of_energy(way.e_mwh)} and {units.of_power(way.p_mw)}"
    return "; ".join(filter(None, [way.works, storage * bool(max(way.e_mwh, way.p_mw) * units.scale >= 5e-4)]))


def way_table(offer: OfferData) -> pd.DataFrame:
    """What each way adds. Without rows if there is nothing to choose."""
    table, units = offer.table[~offer.table.status.isin([names.NO_SUPPLY, names.NOT_NEEDED])], units_of(offer)
    running = table.filter(["running_eur_per_year"]).set_axis(
        [f"Running costs [{units.currency}/year]"] * ("running_eur_per_year" in table), axis=1
    )
    return pd.DataFrame({
        "Way": table.index, "Status": table.status, f"Investment [{units.currency}]": table.capex_eur,
        f"Cost [{units.currency}/year]": table.cost_eur_per_year, **running, "Cut [%]": table.cut_percent,
        "Builds": [_builds(way, units) for _, way in table.iterrows()],
    })


def way_messages(offer: OfferData) -> list[str]:
    """What a row of that table does not say, once for the ways that share it."""
    said = offer.table.message[(offer.table.message != "") & (offer.table.status != names.NO_SUPPLY)]
    return [f"{capitalised(', '.join(ways.index))}: {text}" for text, ways in said.groupby(said, sort=False)]


def cost_basis(offer: OfferData) -> str:
    """What the money in that table means."""
    base, units = offer.base_plan, units_of(offer)
    text = "A yearly cost has the annuity and upkeep of what is built, and the request's lost energy."
    if base and base.capex_eur:
        text += f" All is on top of {units.of_money(base.capex_eur)} that the grid needs without the request."
        if base.status != "optimal":
            text += " That plan is not proven the cheapest, so what a way adds to it is an estimate."
    if "running_eur_per_year" in offer.table:
        text += " Running costs are the change in those of the whole grid, with the request's own energy."
    return text


def plans_of(offer: OfferData) -> dict[str, PlanData]:
    """By heading, each plan that builds something, once."""
    plans = {"Needed without the request": offer.base_plan}
    plans |= {f"Connection by {_WAYS[way]}": plan for way, plan in offer.plans.items()}
    found = dict[str, PlanData]()
    for heading, plan in plans.items():
        if plan and len(plan.sites) + len(plan.works) and not any(plan is other for other in found.values()):
            found[heading] = plan
    return found


def caveats(offer: OfferData) -> list[str]:
    """What a reader must know before relying on the figures."""
    plans, hours = plans_of(offer).values(), offer.steps.duration_h[offer.steps.year == 0].sum()
    texts = [example_prices(plan) for plan in plans if len(plan.works)]
    texts += [decision.example_costs(plan) for plan in plans if len(plan.sites)]
    if hours < HOURS_PER_YEAR - 24:
        scaled = " Yearly costs are scaled up from it." * bool((offer.table.cost_eur_per_year > 0).any())
        texts.append(f"The study covers {count(hours, 'hour')}, and the limits are checked for that time only.{scaled}")
    return list(dict.fromkeys(filter(None, texts)))


def limit_table(offer: OfferData) -> pd.DataFrame:
    """The limits that cut a flexible connection, first the one that costs most energy."""
    limits, units, steps = offer.limits, units_of(offer), read_time_steps(offer.firm.net)
    causes = limits[["constraint", "element", "element_index", "outage"]].itertuples(index=False, name=None)
    return pd.DataFrame({
        "What cuts it": [capacity_words.limit_in_words(offer.firm.net, *cause) for cause in causes],
        "Share of the loss [%]": limits.share_percent, f"Deepest cut [{units.power}]": limits.deepest_mw * units.scale,
        "When": [capacity_words.moment(steps, step, len(offer.steps) - 1) for step in limits.step],
    })


def works_of(plan: PlanData, offer: OfferData) -> pd.DataFrame:
    """A plan's works, with a mark on those that the grid needs without the request."""
    table, base = works_table(plan), offer.base_plan
    if base is None or base is plan or base.works.empty:
        return table
    shares = np.array([base.measures.index.isin(own).sum() / len(own) for own in plan.works.candidates])
    return table.assign(**{"Needed anyway": np.select([shares == 1, shares > 0], ["yes", "partly"], "no")})


def summarise(offer: OfferData) -> str:
    """The answer, the ways, the checks and the notes."""
    texts, ways = story(offer), way_table(offer)
    width = max(map(len, texts))
    checks = [f"{row.Check}: {row.Result}. {row.Why}" for row in check_table(offer.checks).itertuples()]
    parts = [
        [title(offer), scope(offer), failed_checks(offer.checks)],
        [f"{heading:{width}}  {text}" for heading, text in texts.items()],
        [as_text(ways), *way_messages(offer), cost_basis(offer) * bool(len(ways))],
        caveats(offer), checks,
        ["Notes", indent("\n".join(offer.notes), "  ")] * bool(offer.notes),
    ]
    return "\n\n".join(filter(None, ("\n".join(filter(None, lines)) for lines in parts)))
