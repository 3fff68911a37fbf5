"""The report: one HTML file without scripts or outside resources."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..results.limits import describe_violations
from ..results.plan import Plan
from ..results.validation import Validation
from . import charts, gas, labels, tables
from .atomic import replacing
from .canvas import plain_svg
from .grid_map import plot_grid
from .worth import EFFICIENCY

_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1c2330;background:#fff;max-width:1080px;margin:auto;padding:16px}
h1{margin-bottom:0;overflow-wrap:anywhere}h2{margin-top:2em;border-bottom:1px solid #d8dce3}
.cards,.charts{display:grid;gap:12px}.cards{grid-template-columns:repeat(auto-fit,minmax(150px,1fr))}
.charts{grid-template-columns:repeat(auto-fill,minmax(min(420px,100%),1fr))}
.cards div{background:#f1f4f8;padding:12px;border-radius:6px}.cards b{display:block;font-size:1.25em}
.good,.bad{padding:10px 14px;border-left:5px solid #1b8a5a;background:#e9f6ef}
.bad{border-color:#c62828;background:#fdecec}.note{color:#566070;font-size:.9em}
figure{margin:0;break-inside:avoid}svg{width:100%;height:auto}.scroll{overflow-x:auto;margin:12px 0}
table{border-collapse:collapse;font-size:.9em}th,td{padding:4px 10px;border-bottom:1px solid #e2e5ea;text-align:left}
.number{text-align:right;font-variant-numeric:tabular-nums}
@media(max-width:480px){table{font-size:.75em}th,td{padding:4px}h1{font-size:1.5em}h2{font-size:1.25em}}
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_PLAIN = {"max_vm_pu": "Overvoltage", "min_vm_pu": "Undervoltage", "max_loading_percent": "Overload"}
_GAINS = {
    "Steps beyond a limit": ("the steps beyond a limit", ""), "Curtailed [MWh/year]": ("curtailment", " MWh a year"),
    "Peak import [MW]": ("the peak import", " MW"), "Peak export [MW]": ("the peak export", " MW"),
}
_STATUS = {
    "optimal": "The plan is optimal within the gap asked for",
    "locally_optimal": "The plan is a local optimum, so a better one may exist",
    "time_limit": "The search stopped at its time limit, so a better plan may exist",
}


def write_page(plan: Plan, path: str | Path) -> None:
    """Write the report."""
    title = escape(f"Storage plan: {plan.record.name}" if plan.record.name else "Storage plan")
    sections = {
        "Decision": decision(plan), "Grid": _grid(plan), "Operation": _operation(plan),
        **({"Gas": _gas(plan)} if gas.part(plan) else {}), "Costs": _costs(plan),
        "Where storage is worth most": _worth(plan), "Assumptions": _assumptions(plan),
    }
    body = "\n".join(f"<section><h2>{heading}</h2>{content}</section>" for heading, content in sections.items())
    page = (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f"<style>{_STYLE}</style></head><body><h1>{title}</h1>{body}"
        f"{_note(f'Made with pp_storage_opt {__version__}.')}</body></html>"
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def notebook_view(plan: Plan) -> str:
    """The decision, the effects and the notes, in the notebook's own style."""
    return f"<div>{decision(plan)}{_table(tables.effects(plan).reset_index())}{_list(plan.notes)}</div>"


def decision(plan: Plan) -> str:
    """What to build where, what it costs and saves, and the power flow's verdict."""
    figures, steps = tables.key_figures(plan), plan.record.steps
    count, needed = int(figures.n_sites), np.isnan(plan.base_objective)
    lead = "Build no storage."
    if count:
        scale, prefix = (1e3, "k") if figures.e_mwh < 1 else (1, "M")
        size = f"{_number(scale * figures.e_mwh)} {prefix}Wh and {_number(scale * figures.p_mw)} {prefix}W"
        lead = f"Build storage of {size} at {count} bus{'es' * (count > 1)}."
    if len(electrolysers := gas.sites(plan)):
        lead += f" Build {_number(electrolysers['Electrolyser [MW]'].sum())} MW of power-to-gas."
    built = [table for table in (tables.sites(plan), electrolysers) if len(table)]
    if needed:
        lead += " Without storage no operation was found that holds the limits, so there is no saving to compare."
    payback = "never" if np.isnan(figures.payback_years) else f"{figures.payback_years:.1f} years"
    cards = {
        "Investment": f"{figures.capex_eur:,.0f} EUR",
        "Total yearly cost": f"{figures.cost_eur_per_year:,.0f} EUR",
    }
    if built and not needed:
        cards |= {"Net yearly saving": f"{figures.saving_eur_per_year:,.0f} EUR", "Payback": payback}
    gap = f"gap {plan.gap:.2%}" if np.isfinite(plan.gap) else "no proven bound"
    basis = (
        f"Yearly figures are scaled from {_number(steps.duration_h.sum())} modelled hours, and hold as far as those "
        "are typical. The total cost and the net saving include the storage's annuity and upkeep. Payback is the "
        "investment over the yearly saving before the annuity, and is not discounted. "
        f"The aim was {labels.OBJECTIVES.get(plan.options.objective, plan.options.objective)}. "
        f"{_STATUS.get(plan.status, plan.status)} ({gap})."
    )
    tiles = "".join(f"<div>{name} <b>{text}</b></div>" for name, text in cards.items())
    return (
        f'<p><strong>{lead}</strong> {_gains(plan) if built else ""}</p>'
        f'<div class="cards">{tiles}</div>{_verdict(plan)}'
        f"{''.join(map(_table, built))}{_note(basis)}"
    )


def _gains(plan: Plan) -> str:
    """What the storage does for the grid, where that is a change of a tenth or more."""
    effects = tables.effects(plan)
    cuts = [
        f"{words} from {_number(before)} to {_number(after)}{unit}"
        for row, (words, unit) in _GAINS.items() for before, after in [effects.loc[row]]
        if before > 1e-4 and after <= 0.9 * before
    ]
    return f"It cuts {', and '.join(cuts)}." if cuts else ""


def _verdict(plan: Plan) -> str:
    flow = plan.validation
    if not flow.ok:
        text = "The power flow does not confirm this plan: limits are broken."
        return f'<p class="bad">{text}</p>{_broken(flow)}'
    checks = "AC power flow" + " and pipeflow" * bool(gas.part(plan))
    text = f"Checked by {checks}: all limits hold at every step ({len(flow.converged):,} in all)."
    if not flow.exact:
        text += f" But the {plan.options.formulation} model differs from the power flow, so its costs are estimates."
    return f'<p class="{"good" if flow.exact else "bad"}">{text}</p>'


def _broken(flow: Validation) -> str:
    lines = (line.split(" ", 1) for line in describe_violations(flow.violations, len(flow.converged)))
    return _list([f"{_PLAIN.get(limit, limit)} {rest}" for limit, rest in lines])


def _grid(plan: Plan) -> str:
    before = plan.base_validation
    maps: list[Callable[..., Any]] = [partial(plot_grid, before=True), plot_grid] if before else [plot_grid]
    text = _charts(plan, *maps, charts.plot_voltage, charts.plot_loading)
    if before and not before.ok:
        text += f"<p>Limits broken without storage:</p>{_broken(before)}"
    if len(plan.record.steps) > charts.MOST_POINTS:
        text += _note("Charts over time show the range within each group of steps, so no peak is lost.")
    return text + _table(tables.effects(plan).reset_index())


def _operation(plan: Plan) -> str:
    storage = [charts.plot_dispatch, charts.plot_soc] if len(plan.sites) else []
    shifted = [charts.plot_demand_response] if len(plan.record.demand_response) else []
    text = _charts(plan, *storage, charts.plot_exchange, *shifted)
    if storage and len(plan.record.steps) > charts.MOST_POINTS:
        text += f"<h3>The storage's busiest days</h3>{_charts(charts.busiest_stretch(plan), *storage)}"
    return text


def _gas(plan: Plan) -> str:
    figures = (table.reset_index() for table in (gas.effects(plan), gas.balance(plan)))
    return _charts(plan, *gas.plots(plan)) + "".join(map(_table, figures))


def _costs(plan: Plan) -> str:
    return _charts(plan, charts.plot_costs) + _table(tables.costs(plan).reset_index())


def _worth(plan: Plan) -> str:
    prices = "with the planned storage" if plan.record.base_prices is None else "without storage"
    return _charts(plan, charts.plot_storage_value) + _note(
        f"What 1 MWh that fills in an hour, with {EFFICIENCY:.0%} efficiency each way, would gain at each bus's "
        f"marginal prices {prices}, before its own cost. Larger stores gain less per MWh. Chosen sites are green."
    )


def _assumptions(plan: Plan) -> str:
    record, steps = plan.record, plan.record.steps
    first, last = steps.time.iloc[[0, -1]]
    span = f", from {tables.stamp(first)} to {tables.stamp(last)}" if steps.time.notna().all() else ""
    facts = [
        f"Steps: {len(steps):,}{span}. Periods: {steps.period.nunique():,}. "
        f"They stand for {_number(steps.hours.sum())} hours. Storage ends each period at the level where it began.",
        "Loads, generation and prices are taken as known in advance.",
        *plan.notes,
    ]
    text = f"{_list(facts)}<h3>Options</h3>{_table(tables.options(plan))}"
    offers = [("Storage candidates", record.candidates, "storage_candidate"),
              ("Demand response", record.demand_response, "demand_response")]
    if coupled := gas.part(plan):
        offers.append(("Power-to-gas candidates", coupled.candidates, "p2g_candidate"))
    for heading, frame, table in offers:
        if len(frame):
            text += f"<h3>{heading}</h3>{_table(tables.inputs(frame, table))}"
    return text


def _charts(plan: Plan, *plots: Callable[..., Any]) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    drawn = []
    for plot in plots:
        with rc_context({"svg.fonttype": "none", "text.usetex": False}), warnings.catch_warnings(), plain_svg():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, in its own fonts
            figure, text = Figure(figsize=(5, 3.5), layout="constrained"), io.StringIO()
            title = plot(plan, figure.subplots()).get_title("left")
            figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        svg = text.getvalue()
        drawn.append(f'<figure aria-label="{escape(title)}">{svg[svg.index("<svg"):]}</figure>')
    return f'<div class="charts">{"".join(drawn)}</div>'


def _number(value: float) -> str:
    if np.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 6) + 0.0:.4g}"


def _table(frame: pd.DataFrame) -> str:
    kinds = [' class="number"' * pd.api.types.is_float_dtype(kind) for kind in frame.dtypes]

    def row(tag: str, cells: Any) -> str:
        # Long names such as capex_eur_per_mwh may break on a phone.
        texts = [_number(cell) if isinstance(cell, float) else escape(str(cell)) for cell in cells]
        texts = [text.replace("_", "_<wbr>") if len(text) > 12 else text for text in texts]
        return f"<tr>{''.join(f'<{tag}{kind}>{text}</{tag}>' for kind, text in zip(kinds, texts, strict=True))}</tr>"

    body = "".join(row("td", cells) for cells in frame.itertuples(index=False))
    return f'<div class="scroll"><table><thead>{row("th", frame.columns)}</thead><tbody>{body}</tbody></table></div>'


def _list(lines: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>" if lines else ""


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'
