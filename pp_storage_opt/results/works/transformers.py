"""Orders for transformers: another type, one more beside, and taps."""

import re
from collections.abc import Iterator, Sequence

from ...tables.cells import why_tap_is_idle
from ...tables.equipment import Values, number, tap_steps
from ...tables.replacement import SHIFTS
from ..words import by_index
from .changes import TAP, TRANSFORMER, Change, Clause, grouped, with_settings
from .places import Places

_SPOKEN_WITH_A_VOWEL = re.compile(r"8|1[18](?!\d)")
_LARGEST_IN_KVA = 2.5


def is_worded(change: Change) -> bool:
    """Whether a change is one of a transformer that has words of its own."""
    if change.element not in SHIFTS or change.given.get("in_service") is False:
        return False
    is_other = change.is_new or change.added or _is_uprated(change) or "std_type" in change.given
    return bool(is_other or "tap_pos" in change.given or change.given.get("controllable"))


def _is_uprated(change: Change) -> bool:
    return not change.added and number(change.given, "sn_mva") > number(change.before, "sn_mva")


def transformer_clauses(changes: Sequence[Change], places: Places) -> Iterator[Clause]:
    """A clause for each group of transformers that are alike and get the same."""
    def doing(change: Change) -> tuple[object, ...]:
        return change.table, change.is_new, _size(change.before), new_transformer(change), *change.given.items()

    for alike in grouped(changes, doing).values():
        kind, action, summary = _clause(alike, places)
        yield Clause(kind, action + with_settings(alike, said_of(alike[0])), summary)


def _clause(alike: list[Change], places: Places) -> Clause:
    change, several = alike[0], len(alike) > 1
    who, brief = places.elements(alike), by_index((each.table, each.index) for each in alike)
    taps = f"the tap{'s' * several} of"
    if change.is_new:
        action = f"install {who}: {'each ' * several}{new_transformer(change)}"
        return Clause(TRANSFORMER, action, f"{brief} added with {rating(change)}")
    if "std_type" in change.given:
        action = f"replace the {_size(change.before)} {who}{', each' * several} by {new_transformer(change, 'one')}"
        return Clause(TRANSFORMER, action, f"{brief} replaced by {rating(change)}")
    tap = ""
    if change.given.get("controllable"):
        tap = f"let {taps} {who} regulate the voltage"
    elif "tap_pos" in change.given:
        tap = f"set {taps} {who} to {change.given['tap_pos']:g}"
    if _is_uprated(change):
        action = f"uprate the {_size(change.before)} {who} to {_size(change.after)}{' each' * several}"
        return Clause(TRANSFORMER, action + f", and {tap}" * bool(tap), f"{brief} uprated to {_size(change.after)}")
    if change.added:
        action = f"add {new_transformer(change, count=change.added)} beside {'each of ' * several}{who}"
        return Clause(TRANSFORMER, action + f", and {tap}" * bool(tap), f"{change.added} more beside {brief}")
    if change.given.get("controllable"):
        return Clause(TRANSFORMER, tap, f"{taps} {brief} regulating")
    return Clause(TAP, tap, f"{taps} {brief} at {change.given['tap_pos']:g}")


def new_transformer(change: Change, noun: str = "transformer", count: int | None = None) -> str:
    """Such as "a regulated 630 kVA transformer (its type)", with the position of a tap that has to be set."""
    after, count = change.after, count or int(change.after.get("parallel", 1))
    text = f"{'regulated ' * _is_regulated(change)}{_size({**after, 'parallel': 1})}"
    article = "an" if _SPOKEN_WITH_A_VOWEL.match(text) else "a"
    text = f"{count} x {text}" if count > 1 else f"{article} {text} {noun}"
    text += f" ({after['std_type']})" if after.get("std_type") else ""
    is_set = not (_is_regulated(change) or why_tap_is_idle(after)) and ("tap_pos" in change.given or tap_steps(after))
    return text + (f" with its tap at {after['tap_pos']:g}" if is_set else "")


def rating(change: Change) -> str:
    """Such as "630 kVA (regulated)"."""
    return _size(change.after) + " (regulated)" * _is_regulated(change)


def said_of(change: Change) -> set[str]:
    """The columns that the words for a transformer cover. A phase shift counts if it stays as it was."""
    given, is_anew = change.given, change.is_new or "std_type" in change.given
    said = {"std_type", "tap_pos", "tap_changer_type", "in_service"}
    said |= {"sn_mva"} if is_anew or _is_uprated(change) else set()
    said |= {"parallel"} if is_anew or change.added else set()
    said |= {shift for shift in SHIFTS[change.element] if given.get(shift) == change.before.get(shift, 0)}
    if _is_regulated(change) and (is_anew or given.get("controllable")):
        said |= {"controllable", *(column for column in given if column.startswith("tap_"))}
    return said


def _is_regulated(change: Change) -> bool:
    flags = (number(change.after, column) == 1 for column in ("controllable", "oltc"))
    return any(flags) or change.item.startswith("regulated")


def _size(values: Values) -> str:
    mva, count = number(values, "sn_mva", number(values, "sn_hv_mva")), int(values.get("parallel", 1))
    return f"{count} x " * (count > 1) + (f"{mva * 1e3:,g} kVA" if mva <= _LARGEST_IN_KVA else f"{mva:,g} MVA")
