"""Tables that come as markup: Green Button's XML feeds, and HTML, which some portals hand out as .xls."""

from collections.abc import Iterator
from datetime import UTC, datetime
from html.parser import HTMLParser
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

from ..errors import InputError

# Codes of the ESPI standard
_UNITS = {"72": "Wh", "38": "W", "73": "varh", "63": "var"}
_FLOWS = {"1": "delivered", "4": "net", "19": "received"}


def green_button_rows(text: str, file: str) -> list[list[Any]]:
    """A header, and a row per reading of the feed."""
    if "<!DOCTYPE" in text:  # its entities could grow without limit
        raise InputError("a Green Button feed has no DOCTYPE", file)
    try:
        entries = fromstring(text.lstrip()).findall(".//{*}entry")
        readings = [row for entry in entries for row in _readings(entry, entries, file)]
    except InputError:
        raise
    except (ParseError, ValueError, OverflowError, OSError) as error:
        raise InputError(f"is not a readable Green Button feed: {error}", file) from error
    return [["Start (UTC)", "End (UTC)", "Meter", "Flow", "Unit", "Usage"], *readings]


def _readings(block: Element, entries: list[Element], file: str) -> Iterator[list[Any]]:
    if not (readings := block.findall(".//{*}IntervalReading")):
        return
    meter_reading = _parent(block, _holding(entries, "MeterReading"))
    kinds = _holding(entries, "ReadingType")
    if len(kinds) > 1 and meter_reading is not None:
        kinds = [kind for kind in kinds if _links(kind, "self") & _links(meter_reading, "related")]
    if len(kinds) != 1:
        raise InputError("the feed does not say which ReadingType, and so which unit, its readings have", file)
    point = None if meter_reading is None else _parent(meter_reading, _holding(entries, "UsagePoint"))
    meter = "meter" if point is None else _field(point, "title") or min(_links(point, "self"), default="meter")
    unit, flow = _field(kinds[0], "uom"), _field(kinds[0], "flowDirection") or "1"
    labels = [meter, _FLOWS.get(flow, f"flow {flow}"), _UNITS.get(unit, f"uom {unit}")]
    scale = 10.0 ** int(_field(kinds[0], "powerOfTenMultiplier") or 0)
    for reading in readings:
        start, value = int(_field(reading, "start")), _field(reading, "value")
        end = start + int(_field(reading, "duration") or _field(kinds[0], "intervalLength"))
        span = [f"{datetime.fromtimestamp(second, UTC):%Y-%m-%d %H:%M:%S}" for second in (start, end)]
        yield [*span, *labels, float(value) * scale if value else None]


def _holding(entries: list[Element], resource: str) -> list[Element]:
    return [entry for entry in entries if entry.find(f"{{*}}content/{{*}}{resource}") is not None]


def _parent(entry: Element, candidates: list[Element]) -> Element | None:
    """The entry that links to this one, or to the collection that it is in."""
    own = _links(entry, "self")
    own |= _links(entry, "up") | {link.rpartition("/")[0] for link in own}
    return next((other for other in candidates if len(candidates) == 1 or own & _links(other, "related")), None)


def _links(entry: Element, relation: str) -> set[str]:
    return {link.get("href", "").rstrip("/") for link in entry.findall("{*}link") if link.get("rel") == relation}


def _field(element: Element, name: str) -> str:
    return (element.findtext(f".//{{*}}{name}") or "").strip()


class _Table(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.cell: int | None = None  # the position of the open one

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self.cell = None
        elif tag in ("td", "th") and self.rows:
            span = dict(attrs).get("colspan") or ""
            self.cell = len(self.rows[-1])
            self.rows[-1] += [""] * (max(int(span), 1) if span.isdecimal() and len(span) < 4 else 1)

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th"):
            self.cell = None

    def handle_data(self, data: str) -> None:
        if self.cell is not None:
            self.rows[-1][self.cell] += data


def html_rows(text: str, file: str) -> list[list[str]]:
    """The rows of a page's table."""
    table = _Table()
    table.feed(text)
    if not table.rows:
        raise InputError("is neither a Green Button feed nor an HTML table; export it as CSV", file)
    return table.rows
