"""Tables with a row for each day and a column for each of its steps, or the other way round."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import islice, zip_longest
from typing import Any

import pandas as pd

from ..errors import InputError
from .column_units import UNIT_HEADER
from .header import MOST_TITLES
from .notes import listed, skipped
from .sheet import Sheet, lines_of, title_lines
from .source import Rows
from .time_columns import TIME_KEY
from .units import is_electric, spelt, split_unit
from .words import CLOCK, COMPACT_DATE, DATE, HOUR_MARK, HOUR_WORDS, SUMMARY, cell_text, folded, is_time, is_value

_FEWEST_STEPS = 23
_STEP = re.compile(
    rf"(?:(?:{HOUR_WORDS}|hour ?(?:end|beginn|start)ing|(?:settlement )?period|interval|int|hh|qh?|sp|p|t|v|value|wert"
    rf"|price|preis|[km]wh?)[ _.-]*)?(?:(?P<span>\d\d? ?[-–] ?\d\d?)|(?P<number>\d{{1,3}}))"
    rf" ?(?P<mark>{HOUR_MARK})?(?: ?q(?P<part>[1-4]))?(?: ?(?:h|uhr))?"
)
_DAY = r"(delivery )?(date|datum|day|tag)\b"
_HALF_DAY, _FOUR_DIGITS = re.compile(r"(?i)^(\d\d?) ?([ap]m)$"), re.compile(r"^([01]\d|2[0-4])(00|15|30|45)$")
_CLOCK = re.compile(r"\d\d?[ABab]?:\d\d|1 day, 0:00|1900-01-01 00:00")  # the last two are Excel's 24:00


def day_rows_sheet(rows: Rows, are_series: Callable[[list[str]], bool], file: str) -> Sheet | None:
    """A row per step, if the table is of this kind. ``are_series`` tells if labels such as 1 to 24 name series."""
    top = list(islice(rows, MOST_TITLES))
    for number in top:
        titles, header = [rows[line] for line in top if line < number], rows[number]
        if len(header) > _FEWEST_STEPS and not is_value(header[0]) and (steps := _steps(header, are_series)):
            body = {line: row for line, row in rows.items() if line > number and any(cell is not None for cell in row)}
            keys = _keys(header, steps)
            first = [[row[at] for at in keys if at < len(row)] for row in islice(body.values(), 5)]
            if _has_days([header[at] for at in keys], first):
                return _sheet(titles, header, steps, body, lambda day, at: f"{day}, cell {at + 1}", file)
        elif _heads_days(header):
            return _turned_sheet(titles, {line: row for line, row in rows.items() if line >= number}, file)
    return None


def _turned_sheet(titles: list[Sequence[Any]], rows: Rows, file: str) -> Sheet | None:
    """A row per step, from a table with a column per day; None if the table is not of that kind."""
    lines, (header, *days) = list(rows), zip_longest(*rows.values())
    body: Rows = {number: day for number, day in enumerate(days, 2) if any(cell is not None for cell in day)}
    if not (steps := _steps(header, lambda _: False)):
        return None
    corner = f"Date {cell_text(header[0])}" if split_unit(cell_text(header[0]))[1] else "Date"  # it may tell a zone
    return _sheet(titles, (corner, *header[1:]), steps, body, lambda day, at: f"{lines[at]}, cell {day}", file)


def _steps(header: Sequence[Any], are_series: Callable[[list[str]], bool]) -> dict[int, dict[str, str]]:
    """The cells of a header that name a day's steps, each as the columns of a table with a row per step."""
    labels = {at: folded(split_unit(cell_text(cell))[0]) for at, cell in enumerate(header)}
    written = {at: _HALF_DAY.sub(r"\1:00 \2", _FOUR_DIGITS.sub(r"\1:\2", _bare(header[at]))) for at in labels}
    clocks = {at: {"Time of day": text} for at, text in written.items() if _CLOCK.match(text)}
    if len(clocks) >= _FEWEST_STEPS and not are_series([labels[at] for at in clocks]):
        return clocks
    found = {at: match for at, label in labels.items() if (match := _STEP.fullmatch(label))}
    if len(found) < _FEWEST_STEPS or are_series([labels[at] for at in found]):
        return {}
    if all(match["span"] for match in found.values()):
        return {at: {"Hour": match["span"]} for at, match in found.items()}
    numbers = list(dict.fromkeys(int(match["number"] or -1) for match in found.values()))
    counts = [count for per_hour in (1, 2, 4, 12) for count in range(23 * per_hour, 25 * per_hour + 1, per_hour)]
    if min(numbers) not in (0, 1) or len(numbers) not in counts or max(numbers) - min(numbers) != len(numbers) - 1:
        return {}
    name = "Hour" if len(numbers) <= 25 else "Period"
    return {
        at: {name: match["number"] + (match["mark"] or "")} | ({"Interval": match["part"]} if match["part"] else {})
        for at, match in found.items()
    }


def _keys(header: Sequence[Any], steps: Collection[int]) -> list[int]:
    """The columns that hold for a whole day, such as its date, its meter and its unit."""
    names = {at: folded(cell) for at, cell in enumerate(header) if at not in steps}
    return [
        at for at, name in names.items()
        if UNIT_HEADER.search(name) or re.fullmatch(_DAY, name)
        or (at < min(steps) and not SUMMARY.fullmatch(split_unit(name)[0]))
    ]


def _bare(cell: Any) -> str:
    label, unit = split_unit(cell_text(cell))
    return label if is_electric(unit or "") else cell_text(cell)


def _is_day(cell: Any) -> bool:
    text = cell_text(cell).removesuffix(" 00:00:00")
    return bool(re.search(f"{DATE}|{COMPACT_DATE}$", text)) and not re.search(CLOCK, text)


def _has_days(header: Sequence[Any], rows: list[list[Any]]) -> bool:
    """Whether the cells beside the steps give a day, and nothing finer."""
    cells, words = [cell_text(cell).removesuffix(" 00:00:00") for row in rows for cell in row], [*map(folded, header)]
    if any(map(_is_day, header)) or any(re.search(r"(?!0?0:00)(?<![\d:])\d\d?:\d\d", cell) for cell in cells):
        return False
    is_headed = any(re.match(_DAY, word) for word in words)
    is_finer = any(re.match(rf"({HOUR_WORDS}|minute|period|interval)$", word) for word in words)
    return not is_finer and (is_headed or any(is_time(cell) or _is_day(cell) for cell in cells))


def _heads_days(header: Sequence[Any]) -> bool:
    """Whether dates head the columns."""
    days = [cell for cell in header[1:] if cell is not None and not SUMMARY.fullmatch(folded(cell))]
    return len(days) > 1 and all(map(_is_day, days)) and (header[0] is None or bool(TIME_KEY.match(folded(header[0]))))


def _sheet(
    titles: list[Sequence[Any]], header: Sequence[Any], steps: dict[int, dict[str, str]], body: Rows,
    place: Callable[[int, int], str], file: str,
) -> Sheet | None:
    """Unfold the days in ``body`` into a row per step. ``place`` tells where a day's cell is in the file."""
    keys = _keys(header, steps)
    units = {split_unit(re.sub(r"[ _]?\d+$", "", cell_text(header[at])))[1] or "" for at in (0, *steps)}
    table: dict[str, list[Any]] = {}
    footnotes = []
    for line, row in body.items():
        row = [*row, *[None] * (len(header) - len(row))]
        texts = [cell_text(row[at]) for at in steps]
        if any(SUMMARY.fullmatch(folded(row[at])) for at in keys) and not any(_is_day(row[at]) for at in keys):
            skipped(file, f"the line from row {place(line, 0)}", "it sums up other days")
        elif texts == [cell_text(header[at]) for at in steps] and row[0] == header[0]:
            skipped(file, f"the line from row {place(line, 0)}", "it repeats the header")
        elif not any(map(is_value, texts)) and not any(_is_day(row[at]) for at in keys):
            units |= {spelt(text.strip("[]()")) for text in texts}
            footnotes.append(row)
        else:
            day = [row[at] for at in keys]
            table |= {place(line, at): [*day, *step.values(), row[at]] for at, step in steps.items()}
    if not table:
        return None
    if len(units := set(filter(is_electric, units))) > 1:
        raise InputError(f"the header gives the units {listed(sorted(units))}; keep one", file)
    if others := [cell_text(cell) for at, cell in enumerate(header) if cell and at not in (*steps, *keys)]:
        skipped(file, listed(dict.fromkeys(others)), "it is no step of the day")
    step_names = list(steps[min(steps)])
    names = [name if (name := cell_text(header[at])) not in ("", *step_names) else f"column {at + 1}" for at in keys]
    value = "Value" + "".join(f" [{unit}]" for unit in units)
    cells = pd.DataFrame(list(table.values()), list(table), [*names, *step_names, value], dtype=object)
    return Sheet(cells, title_lines(titles), lines_of(footnotes))
