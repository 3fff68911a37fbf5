"""A business case in its owner's words."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..business.ranking import BusinessData
from ..errors import InputError
from ..results.limits import UNSUPPLIED
from ..results.words import as_name, capitalised, listing, named_bus, some
from ..tables.candidates import read_candidate_table
from ..tables.columns import BALANCING
from ..tables.provenance import read_currency
from ..tables.time_steps import read_time_steps
from . import clock
from .capacity_words import limits_in_words, studied
from .decision import example_costs_of, extrapolation_from
from .quantities import Units, count, number
from .summary import as_text

_MOST_PRINTED, _MOST_NAMED = 5, 3
_SAME = 1e-4  # of a profit; a solver's noise is less
_FORESIGHT = "The income is an upper limit: it assumes that all prices are known ahead"
_ALONE = "Each candidate is taken alone: they share the grid's limits, so their figures do not add up."


class Candidate(NamedTuple):
    """One candidate of a business case, with its row of ``described``."""

    case: BusinessData
    label: int
    row: pd.Series
    units: Units


def units_of(case: BusinessData) -> Units:
    """kW if no unit reaches 1 MW; else MW."""
    currency = read_currency(case.net)
    return Units("kW", 1e3, currency) if 0 < case.table.p_mw.max() < 1 else Units("MW", 1.0, currency)


def described(case: BusinessData) -> pd.DataFrame:
    """The table with each candidate's ``place`` and ``limit`` in words. Those that share a bus say which they are."""
    table, names = case.table, case.net.bus["name"]
    kinds = table["name"].map(as_name).replace("", None).fillna(read_candidate_table(case.net)["type"].map(as_name))
    is_shared = table.duplicated("bus", keep=False)
    is_unclear = is_shared & (table.assign(kind=kinds).duplicated(["bus", "kind"], keep=False) | (kinds == ""))
    places = []
    for row, bus in table.bus.items():
        own = kinds[row] if is_shared[row] else as_name(table["name"][row])
        own = ", ".join(filter(None, [own, f"candidate {row}" * bool(is_unclear[row])]))
        places.append(f"{own} at " * bool(own) + named_bus(bus, as_name(names[bus])))
    return table.assign(place=places, limit=limits_in_words(case.net, table))


def chosen(case: BusinessData, candidate: int | None = None) -> Candidate:
    """The one that is asked for, or else the best."""
    index = case.table.index[0] if candidate is None else candidate
    if not pd.api.types.is_integer(index) or index not in case.schedules:
        cause = f"candidate: expected the row of one with supply, such as {case.table.index[0]}, got {candidate!r}"
        raise InputError(cause, "storage_candidate")
    return Candidate(case, int(index), described(case).loc[index], units_of(case))


def title(case: BusinessData) -> str:
    """With the net's name."""
    return ": ".join(filter(None, ["Business case", as_name(case.net.name)]))


def scope(case: BusinessData) -> str:
    """What the figures mean, and what they were found on."""
    who = "the storage candidate" if len(case.table) == 1 else f"each of {len(case.table):,} storage candidates alone"
    return f"What {who} earns its owner, over {studied(case.net, case.options.years or 1)}."


def profit_name(case: BusinessData) -> str:
    """What the candidates are ranked by."""
    return "NPV" if case.options.years else "profit"


def income_span(case: BusinessData) -> str:
    """The time that an income is of, such as "in its first year"."""
    if case.options.years:
        return "in its first year"
    steps = read_time_steps(case.net)
    return f"in {clock.span(steps.assign(duration_h=steps.duration_h * steps.weight))}"


def sources(case: BusinessData) -> dict[str, str]:
    """The columns of ``income`` in words."""
    products = {row: f"balancing_{row}_eur" for row in case.net.get(BALANCING, pd.DataFrame()).index}
    products = {row: column for row, column in products.items() if column in case.income}
    named = {
        column: as_name(case.net[BALANCING]["name"][row]) or "balancing" + f" {row}" * (len(products) > 1)
        for row, column in products.items()
    }
    return {"trading_eur": "trading", **named, "fees_eur": "fees"}


def size(row: Any, units: Units) -> str:
    """Such as "10 MWh and 5 MW"."""
    return f"{units.of_energy(row.e_mwh)} and {units.of_power(row.p_mw)}"


def losses(table: pd.DataFrame) -> pd.Series:
    """What the grid's limits cost each candidate, without the solver's noise."""
    lost = table.lost_to_grid_eur
    return lost.mask(lost <= _SAME * table.profit_eur, 0.0)


def story(case: BusinessData) -> dict[str, str]:
    """By heading: the best candidate, its income and worth, what the grid costs it, and the others."""
    best, rows = chosen(case), described(case)
    if best.row.p_mw:
        return own_story(best, "Best" if len(rows) > 1 else "Unit") | _others(case, rows)
    text = f"No size pays{' at any candidate' * (len(rows) > 1)}."
    if len(barred := rows[rows.limited_percent > 0]):
        most = barred.lost_to_grid_eur.idxmax()
        return {"Result": text, "Grid": f"For {rows.place[most]}: {_grid(chosen(case, most))}"}
    return {"Result": text + " See the notes." * bool(case.notes)}


def own_story(candidate: Candidate, heading: str) -> dict[str, str]:
    """By heading: a candidate's size, income and worth, its ageing, and what the grid costs it."""
    _, _, row, units = candidate
    if not row.p_mw:
        return {heading: f"No size pays for {row.place}. {_grid(candidate)}".strip()}
    price = f"for an investment of {units.of_money(row.capex_eur)}" if row.capex_eur else "with no investment given"
    return {
        heading: f"{row.place}: {size(row, units)}, {price}.",
        "Income": _income(candidate), "Worth": _worth(candidate), "Use": _use(candidate), "Grid": _grid(candidate),
    }


def _income(candidate: Candidate) -> str:
    case, index, row, units = candidate
    totals, words = case.income.loc[index].sum().round(2), sources(case)
    earned = [
        f"{units.of_money(total)} from {words[column]}" for column, total in totals.drop("fees_eur").items() if total
    ]
    text = f"{units.of_money(row.revenue_eur)} {income_span(case)}"
    if totals.fees_eur:
        return f"{text}: {listing(earned)}, less {units.of_money(row.fees_eur)} of fees."
    return f"{text}: {listing(earned)}." if len(earned) > 1 else f"{text}, all from {words[totals.idxmax()]}."


def _worth(candidate: Candidate) -> str:
    case, index, row, units = candidate
    if case.cash_flow is None:
        return (
            f"A profit of {units.of_money(row.profit_eur)}, after that time's share of its costs. "
            "A net present value needs the option years."
        )
    text = (
        f"A net present value (NPV) of {units.of_money(row.npv_eur)} over {count(case.options.years or 1, 'year')} at "
        f"{100 * case.options.discount_rate:g} %"
    ) + f", and an internal rate of return of {number(100 * row.irr)} %" * bool(np.isfinite(row.irr))
    balance = case.cash_flow.discounted_eur.loc[index].cumsum()
    owing = balance.index[balance < 0]
    return f"{text}. It has paid back, with interest, in year {owing[-1] + 1}." if len(owing) else f"{text}."


def fades(candidate: Candidate) -> bool:
    """Whether it loses any capacity."""
    return bool(candidate.case.years.capacity_mwh.loc[candidate.label].min() < candidate.row.e_mwh * (1 - _SAME))


def _use(candidate: Candidate) -> str:
    case, index, row, units = candidate
    text, capacity = f"{count(row.cycles_per_year, 'full cycle')} a year", case.years.capacity_mwh.loc[index]
    if not fades(candidate):
        return f"{text}."
    left = f"{units.of_energy(capacity.min())}, or {100 * capacity.min() / row.e_mwh:.0f} %,"
    if case.options.years:
        return f"{text} at first. {left} are left after year {capacity.idxmin()}."
    return f"{text}. The income is that of the {left} which are left at the end of its life."


def _grid(candidate: Candidate) -> str:
    case, index, row, units = candidate
    lost = losses(case.table)[index]
    cost = f"{units.of_money(lost)} of {profit_name(case)}"
    if not row.p_mw:
        barred = f"Only the limits keep it from paying, above all the {row.limit}." * bool(row.limited_percent)
        return barred + f" They cost it {cost}." * bool(lost)
    text = f"The limits cost it nothing{' at this size' * bool(row.limited_percent)}."
    if lost:
        free = units.of_money(row.free_revenue_eur)
        without = f"its income would be {free}"
        if row.free_revenue_eur <= row.revenue_eur:
            without = f"it would pay more on an income of {free}, with a smaller size or less wear"
        share = lost / (lost + row.profit_eur)
        text = f"The limits cost it {cost}, or {number(100 * share)} %. Without them {without}."
    binding = f" It is at a limit for {number(row.limited_percent)} % of the time, mostly the {row.limit}."
    return text + binding * bool(row.limited_percent)


def _others(case: BusinessData, rows: pd.DataFrame) -> dict[str, str]:
    """Those that are as good as the best, the next ones, and those that earn nothing."""
    units, others, lost = units_of(case), rows[1:], losses(rows)[1:]
    is_equal, pays = others.profit_eur >= rows.profit_eur.iloc[0] * (1 - _SAME), others.p_mw > 0
    is_cut_off, behind = others.constraint == UNSUPPLIED, others[pays & ~is_equal]
    gaps = (rows.profit_eur.iloc[0] - behind.profit_eur).map(units.of_money)
    texts = {
        "As good": list(others.place[is_equal]),
        "Next": [f"{place} with {gap} less" for place, gap in zip(behind.place, gaps, strict=True)],
        "No size pays": list(others.place[~pays & ~is_cut_off]), "No supply": list(others.place[is_cut_off]),
    }
    found = {heading: f"{some(places, _MOST_NAMED)}." for heading, places in texts.items() if places}
    if lost.max() > losses(rows).iloc[0]:
        worst = others.loc[lost.idxmax()]
        found["Most limited"] = (
            f"{worst.place}, which loses {units.of_money(lost.max())} of {profit_name(case)}"
            + f", mostly to the {worst.limit}" * bool(worst.limited_percent) + "."
        )
    return found


def caveats(case: BusinessData) -> list[str]:
    """What the figures rest on."""
    shown = case.table.index[:1] if case.table.p_mw.iloc[0] else case.table.index
    has_products = any(name.startswith("balancing") for name in case.income)
    texts = [
        _FORESIGHT + ", and that every offer is taken" * has_products + ".",
        example_costs_of(read_candidate_table(case.net).loc[shown], read_currency(case.net)),
        extrapolation_from(read_time_steps(case.net)) * bool(case.options.years), _ALONE * (len(case.table) > 1),
    ]
    return list(filter(None, texts))


def ranking(case: BusinessData) -> pd.DataFrame:
    """The table for people."""
    rows, units = described(case), units_of(case)
    money, profit = f"[{units.currency}]", capitalised(profit_name(case))
    limits = rows.limit.where(rows.constraint != "none", "")
    return pd.DataFrame({
        "Candidate": rows.index, "Place": rows.place, f"{profit} {money}": rows.profit_eur,
        **({"IRR [%]": 100 * rows.irr} if rows.irr.notna().any() else {}),
        f"Size [{units.energy}]": rows.e_mwh * units.scale, f"Size [{units.power}]": rows.p_mw * units.scale,
        f"Income {money}": rows.revenue_eur, f"{profit} lost {money}": losses(rows),
        **({"Limit": limits} if limits.any() else {}),
    })


def summarise(case: BusinessData) -> str:
    """The answer, the first of the ranking, the caveats and the notes."""
    texts, table = story(case), ranking(case)
    width, more = max(map(len, texts)), len(table) - _MOST_PRINTED
    first = [as_text(table[:_MOST_PRINTED]), f"and {more:,} more" * (more > 0)]
    parts = [
        [title(case), scope(case)],
        [f"{heading:{width}}  {text}" for heading, text in texts.items()],
        first * bool(len(table) > 1 and case.table.p_mw.any()),
        caveats(case),
        ["Notes", *(f"  {note}" for note in case.notes)] * bool(case.notes),
    ]
    return "\n\n".join(filter(None, ("\n".join(filter(None, lines)) for lines in parts)))
