"""The decision tree as text, and as HTML that needs no script and wraps on a phone."""

from html import escape

from ...results.plan import PlanData
from ..quantities import grid_units
from .tree import Branch, Event, decision_tree, percent
from .words import TRUNK, fork, limits, nothing_built

# Every rule names the tree, as a notebook has classes of its own.
STYLE = """
.plan-tree{margin:16px 0;font-size:.95em;overflow-wrap:anywhere}
.plan-tree ul{list-style:none!important;margin:0;padding:0}
.plan-tree :is(.trunk,.branch){border:1px solid #c5cbd6;border-radius:6px;padding:8px 12px;break-inside:avoid}
.plan-tree div.trunk{border:2px solid #1667b1;background:#1667b112}
.plan-tree :is(.fork,.twig){margin:0 0 0 18px;border-left:2px solid #1667b1;padding:8px 0 0 20px;position:relative}
.plan-tree p.fork{font-weight:600;color:#1667b1;padding:12px 0 4px 12px;break-before:avoid;break-after:avoid}
.plan-tree .twig{break-inside:avoid}.plan-tree .twig:last-child{border-color:transparent}
.plan-tree .twig::before{content:"";position:absolute;left:-2px;top:0;width:20px;height:28px;
border:solid #1667b1;border-width:0 0 2px 2px}
.plan-tree .branch{display:grid;grid-template-columns:minmax(0,2fr) minmax(0,5fr) minmax(0,2.6fr);gap:4px 16px}
.plan-tree .chance{display:block;height:6px;max-width:140px;background:#e2e5ea;margin-top:3px}
.plan-tree .chance i{display:block;height:100%;background:#1667b1}.plan-tree .aside{opacity:.72}
.plan-tree .events li{display:flex;gap:10px}.plan-tree .year{flex:none;min-width:3.6em;font-weight:600}
.plan-tree .outcome{text-align:right;font-variant-numeric:tabular-nums}.plan-tree .sum{white-space:nowrap}
.plan-tree .holds{color:#1b8a5a}.plan-tree .broken{color:#c62828;font-weight:600}
@media screen and (max-width:640px){.plan-tree .branch{grid-template-columns:minmax(0,1fr)}
.plan-tree .outcome{text-align:left}.plan-tree :is(.fork,.twig){margin-left:8px;padding-left:12px}
.plan-tree .twig::before{width:12px}}
"""


def tree_text(plan: PlanData) -> str:
    """In ASCII, which every console can print."""
    tree = decision_tree(plan)

    def lines(branch: Branch | None, events: list[Event]) -> list[str]:
        found = [
            f"year {event.year}: " * bool(event.year) + event.what
            + f", for {grid_units(plan).of_money(event.capex_eur)}" * event.is_built
            for event in events
        ]
        return found + _remarks(plan, branch, events)

    text = [TRUNK, *(f"|   {line}" for line in lines(None, tree.trunk)), "|", fork(plan)]
    for branch in tree.branches:
        outcome = f"cost {branch.cost}, regret {branch.regret}, {limits(branch)}"
        text.append(f"+-- {' '.join(branch.name.split())} ({percent(branch.probability)}): {outcome}")
        text += [f"{' ' if branch is tree.branches[-1] else '|'}     {line}" for line in lines(branch, branch.events)]
    return "\n".join(text)


def tree_html(plan: PlanData) -> str:
    """Nested lists, which ``STYLE`` joins by lines."""
    tree = decision_tree(plan)
    branches = "".join(
        f'<li class="twig"><div class="branch"><div><b>{escape(branch.name)}</b> '
        f'<span class="sum">{percent(branch.probability)}</span>'
        f'<span class="chance"><i style="width:{branch.probability:.1%}"></i></span></div>'
        f'{_events(plan, branch, branch.events)}<div class="outcome">cost {escape(branch.cost)}<br>'
        f'regret {escape(branch.regret)}<br><span class="{"holds" if branch.ok else "broken"}">{limits(branch)}</span>'
        "</div></div></li>"
        for branch in tree.branches
    )
    return (
        f'<div class="plan-tree"><div class="trunk"><b>{TRUNK}</b>{_events(plan, None, tree.trunk)}</div>'
        f'<p class="fork">{fork(plan)}</p><ul>{branches}</ul></div>'
    )


def _remarks(plan: PlanData, branch: Branch | None, events: list[Event]) -> list[str]:
    return list(filter(None, [nothing_built(plan, branch, events), *(branch.remarks if branch else ())]))


def _events(plan: PlanData, branch: Branch | None, events: list[Event]) -> str:
    items = [
        ("<li>" if event.is_built else '<li class="aside">')
        + f'<span class="year">Year {event.year}</span> ' * bool(event.year)
        + f"<span>{escape(event.what)}"
        + f', for <b class="sum">{escape(grid_units(plan).of_money(event.capex_eur))}</b>' * event.is_built
        + "</span></li>"
        for event in events
    ]
    items += [f'<li class="aside">{escape(remark)}</li>' for remark in _remarks(plan, branch, events)]
    return f'<ul class="events">{"".join(items)}</ul>'
