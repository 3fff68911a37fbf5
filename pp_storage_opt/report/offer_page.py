"""The page and the workbook of an answer to a connection request."""

from pathlib import Path

import pandas as pd

from ..connection import offer as names
from ..connection.offer import OfferData
from ..results.plan import PlanData
from . import capacity_words, clock, decision, labels, tables
from . import offer_words as words
from .checks import check_table, failed_checks
from .document import write_document
from .grid_map import is_flat, plot_grid
from .markup import bullets, cards, figures, note, paragraph, story, table
from .offer_charts import has_calendar, plot_cut_days, plot_worst_day
from .quantities import number
from .spreadsheet import write_sheets

_MOST_LIMITS = 8
_ASSUMED = (
    "The request is taken alone: other requests that are not in the net do not count.",
    "Loads and generation follow their profiles. Cuts are the least that hold the limits, and storage is scheduled "
    "with the profiles known in advance.",
    "Flicker, harmonics and protection are not checked.",
)
_OF_THE_CHECKS = "They are of the whole request in the grid as it is, without the works or storage of any way."


def write_offer_page(offer: OfferData, path: str | Path) -> None:
    """The answer, the cuts, the ways with their plans, the checks and the assumptions."""
    ways, plans = table(words.way_table(offer)), words.plans_of(offer)
    sections = {
        "Answer": story(words.story(offer).items()) + _cards(offer) + paragraph(failed_checks(offer.checks), "bad")
        + paragraph(" ".join(words.caveats(offer)), "caveat"),
        "Ways to connect it all": ways and ways + bullets(words.way_messages(offer)) + note(words.cost_basis(offer)),
        "A flexible connection": _flexible(offer),
        **{heading: _plan(offer, plan) for heading, plan in plans.items()},
        "Checks": table(check_table(offer.checks)) + note(_OF_THE_CHECKS),
        "Assumptions": bullets([*_ASSUMED, *offer.notes]),
    }
    write_document(path, words.title(offer), words.scope(offer), sections)


def _cards(offer: OfferData) -> str:
    units, mix = words.units_of(offer), offer.table.loc[names.MIX]
    shown = {"Asked": units.of_power(offer.p_mw), "Firm": capacity_words.rating(offer.firm_mw, units)}
    if offer.cut_mwh and mix.status != names.NO_SUPPLY:
        shown["Lost if flexible"] = f"{number(offer.cut_percent)} %"
    if mix.status == names.POSSIBLE:
        shown["Investment in the mix"] = units.of_money(mix.capex_eur)
    return cards(shown)


def _flexible(offer: OfferData) -> str:
    if not offer.cut_mwh or offer.table.status[names.FLEXIBLE] == names.NO_SUPPLY:
        return ""
    limits = words.limit_table(offer)
    more = f"And {len(limits) - _MOST_LIMITS:,} more, which the workbook lists." * (len(limits) > _MOST_LIMITS)
    charts = figures(offer, *[plot_cut_days] * has_calendar(offer), plot_worst_day)
    return charts + table(limits[:_MOST_LIMITS]) + note(more)


def _plan(offer: OfferData, plan: PlanData) -> str:
    confirmed = plan.validation.ok and plan.validation.exact
    verdict = paragraph(decision.verdict(plan), "good" if confirmed else "bad")
    verdict += paragraph(failed_checks(plan.checks), "bad") + note(decision.method(plan))
    own = [text for text, plain in zip(labels.notes(plan), plan.notes, strict=True) if plain not in offer.notes]
    return (
        table(words.works_of(plan, offer)) + table(tables.sites(plan))
        + figures(plan, plot_grid, beside=verdict + note(" ".join(own)), inches_high=1.6 if is_flat(plan.record) else 3)
    )


def write_offer_workbook(offer: OfferData, path: str | Path) -> None:
    """The answer for people, and the tables under the names of the code."""
    figures_ = ("p_mw", "firm_mw", "cut_percent", "cut_mwh", "cut_hours", "longest_cut_h")
    answer = [
        ("Study", None, f"{words.title(offer)}. {words.scope(offer)}"),
        *((heading, None, text) for heading, text in words.story(offer).items()),
        *((name, float(getattr(offer, name)), None) for name in figures_),
        ("Costs", None, words.cost_basis(offer)), *(("Caution", None, text) for text in words.caveats(offer)),
    ]
    plans, times = words.plans_of(offer), clock.wall_times(offer.steps)
    built = {
        "Works": {heading: words.works_of(plan, offer) for heading, plan in plans.items() if len(plan.works)},
        "Storage": {heading: tables.sites(plan) for heading, plan in plans.items() if len(plan.sites)},
    }
    sheets = {
        "Answer": pd.DataFrame(answer, columns=["Item", "Value", "In words"]),
        "Ways": offer.table.reset_index(),
        **{title: pd.concat(own, names=["Plan"]).reset_index(0) for title, own in built.items() if own},
        "Cuts": offer.steps.assign(time=times).reset_index(),
        "Limits": offer.limits.assign(limit=words.limit_table(offer).iloc[:, 0]),
        "Checks": offer.checks.reset_index(),
        "Notes": pd.DataFrame({"Note": [*_ASSUMED, *offer.notes]}),
    }
    write_sheets(sheets, path, opens_at="Answer")
