"""The order for a piece of work. Its kind is told from its rows alone, so that any candidate gets words."""

from collections.abc import Iterator, Sequence

from ..words import by_index, capitalised, some
from .changes import KINDS, OTHER, Change, Clause, grouped, settings, with_settings
from .lines import line_clauses
from .places import Places
from .rewiring import rewiring_clauses
from .transformers import is_worded, transformer_clauses


def order_of(changes: Sequence[Change], places: Places) -> Clause:
    """All that some changes do, as one sentence without its full stop."""
    clauses, rest = [], []
    for project in grouped(changes, lambda change: change.project).values():
        own, others = rewiring_clauses(project, places)
        clauses += own
        rest += others
    clauses += line_clauses([change for change in rest if change.element == "line"], places)
    clauses += transformer_clauses([change for change in rest if is_worded(change)], places)
    clauses += _plain([change for change in rest if change.element != "line" and not is_worded(change)], places)
    clauses.sort(key=lambda clause: KINDS.index(clause.kind))
    summary = some(list(dict.fromkeys(clause.summary for clause in clauses)), 2)
    return Clause(clauses[0].kind, capitalised("; ".join(clause.action for clause in clauses)), summary)


def _plain(changes: Sequence[Change], places: Places) -> Iterator[Clause]:
    for (_, in_service, _), alike in grouped(
        changes, lambda change: (change.table, change.given.get("in_service"), frozenset(change.given))
    ).items():
        who, brief = places.elements(alike), by_index(((change.table, change.index) for change in alike), 2)
        if in_service is None:
            yield Clause(OTHER, f"change {who}: set {settings(alike)}", f"{brief} changed")
        else:
            verb, state = ("put", "into service") if in_service else ("take", "out of service")
            yield Clause(OTHER, f"{verb} {who} {state}{with_settings(alike, ['in_service'])}", f"{brief} {state}")
