"""Orders for lines: more beside them, another type in their place, and new ones."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...tables.combined_types import laid_beside
from ...tables.example_types import Types
from ..words import distance, listing
from .changes import LINE, Change, Clause, grouped, settings, with_settings
from .places import Places

_MOST_STRETCHES = 3  # that a work names one by one
_NOUNS = {"cs": "cable", "ol": "overhead line"}


class _Doing(NamedTuple):
    """What is done to a line: the words before its place and after it, and the columns that these cover."""

    before: str
    after: str
    said: frozenset[str]


def line_clauses(lines: Sequence[Change], places: Places) -> Iterator[Clause]:
    """A clause for each stretch on which the same is done; or for many, one with the length of each kind."""
    if not lines:
        return
    groups = grouped(lines, lambda line: _doing(line, places.net.std_types["line"]))
    stretches = [(doing, stretch) for doing, own in groups.items() for stretch in places.stretches(own)]
    ends = [bus for stretch in places.stretches(lines) for bus in places.ends(stretch)]
    summary = f"{distance(_length_km(lines))} reinforced from bus {places.start(lines)}"
    summary += f" to bus {ends[0]}" if len(ends) == 1 else f" to {len(ends)} ends"
    if len(stretches) <= _MOST_STRETCHES:
        for doing, own in sorted(stretches, key=lambda pair: places.hops(places.start(pair[1]))):
            place = f"the {_noun(own)} {places.route(own)}"
            yield Clause(LINE, f"{_done(doing, place)}, {_extent(own)}{_rest(doing, own)}", summary)
        return
    parts = [
        _done(doing, _extent(own)) + _rest(doing, own)
        for doing, own in sorted(groups.items(), key=lambda pair: -_length_km(pair[1]))
    ]
    action = f"reinforce the {_noun(lines)} {places.route(lines)}, {_extent(lines)}: {'; '.join(parts)}"
    yield Clause(LINE, action, summary)


def _doing(line: Change, types: Types) -> _Doing:
    count = int(line.after.get("parallel", 1))
    kind, of_type = line.given.get("std_type"), frozenset({"std_type", "parallel"})
    if kind and kind != line.before.get("std_type") and (laid := laid_beside(types.get(kind, {}))) and count == 1:
        return _Doing(f"lay {laid.cables} x {laid.std_type} beside", "", of_type)
    if kind:
        return _Doing("replace", f" by {count} x {kind}", of_type)
    if line.added:
        kind = line.before.get("std_type")
        what = f"{line.added} x {kind}" if kind else f"{line.added} more of the same"
        return _Doing(f"lay {what} beside", "", of_type)
    return _Doing("change", "", frozenset())


def _done(doing: _Doing, place: str) -> str:
    return f"{doing.before} {place}{doing.after}"


def _rest(doing: _Doing, lines: Sequence[Change]) -> str:
    return with_settings(lines, doing.said) if doing.said else f": set {settings(lines)}"


def _noun(lines: Sequence[Change]) -> str:
    kinds = {line.before.get("type") for line in lines}
    return _NOUNS.get(str(kinds.pop()), "line") if len(kinds) == 1 else "line"


def _extent(lines: Sequence[Change]) -> str:
    """Such as "312 m (9 segments)"."""
    which = f"{len(lines):,} segments" if len(lines) > 1 else f"{lines[0].table} {lines[0].index}"
    return f"{distance(_length_km(lines))} ({which})"


def _length_km(lines: Sequence[Change]) -> float:
    return sum(line.length_km for line in lines)


def new_lines(lines: Sequence[Change], level: str = "") -> str:
    """Such as "420 m of NAYY 4x240 SE". ``level`` names the voltage, where a work has two."""
    def material(line: Change) -> str:
        count, kind = int(line.after.get("parallel", 1)), line.after.get("std_type")
        noun = f"{level} {_NOUNS.get(str(line.after.get('type')), 'line')}".strip()
        text = f"{count} x " * (count > 1) + str(kind or noun)
        return f"{noun} ({text})" if level and kind else text

    lengths = [f"{distance(_length_km(own))} of {kind}" for kind, own in grouped(lines, material).items()]
    rest = settings(lines, ("in_service", "std_type", "parallel"))
    return listing(lengths) + f" (set {rest})" * bool(rest)
