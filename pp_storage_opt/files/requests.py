"""Connection requests from a CSV or Excel file, as loads and sgens that arrive in some year."""

import re
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, nearest
from ..study.arrays import names
from ..tables.dc_names import is_dc_grid
from ..tables.frames import read_table, to_numbers
from ..tables.new_elements import append_elements
from ..tables.profiles import Link, add_links, read_profile_values
from ..tables.provenance import record_input
from ..tables.time_steps import read_time_steps
from .names import Elements
from .notes import collected_notes, listed, note
from .readers import all_or_nothing, finds_sheet
from .request_columns import by_role, request_layout
from .request_values import are_withdrawn, read_first_years, read_kinds, read_numbers
from .shares import read_shares
from .sheet import read_sheet
from .simbench import simbench_shares
from .simbench_grids import simbench_code
from .source import read_source
from .words import cell_text, folded, is_missing

_ELEMENTS = ("load", "sgen")
_FOLLOWS = "pp_storage_opt_follows"  # the column that keeps a request's profile by name, for other time steps
_FLAT = ("flat", "constant", "konstant")


@finds_sheet
def read_requests(
    net: pandapowerNet, path: str | Path, start_year: int | None = None, *, element: str | None = None,
    profiles: Mapping[str, Any] | None = None, columns: Mapping[str, str] | None = None, match: str | None = None,
    sheet: str | None = None, encoding: str | None = None, decimal: str | None = None,
) -> pd.DataFrame:
    """Add a load or an sgen for each connection request in a file, with its ``first_year``.

    Args:
        net: the pandapower net, with its time steps and profiles.
        path: a CSV or Excel file with the columns ``bus``, ``kind``, ``power`` with its unit, and ``year`` or ``date``.
            It may also have ``name``, ``power factor``, ``q``, ``growth``, ``profile`` and ``status``.
        start_year: the calendar year that is year 1 of the horizon; by default that of the steps, if they are recent.
        element: ``"load"`` or ``"sgen"``, for all rows, in place of the file's kind.
        profiles: by the names in the column ``profile``, a share of the power for each step, or a file of such.
            Other names there are those of a load or an sgen whose shape a request follows, or of SimBench's profiles.
        columns: the header of a column that is not recognised, such as ``{"power": "Demand"}``.
        match: ``"name"`` or ``"index"``, where a label is one bus's name and another's index.
        sheet: the sheet of a workbook, if several fit.
        encoding: that of a text file which is not UTF-8, UTF-16 or Windows-1252.
        decimal: ``"."`` or ``","``, if the numbers could be read both ways.

    Returns:
        By row of the file, what was added: ``element``, ``element_index``, ``name``, ``bus``, ``p_mw``, ``q_mvar``,
        ``first_year``, ``growth`` and ``profile``.

    Raises:
        InputError: the file cannot be read, or a column, a bus or a value is wrong. The net is then unchanged.
    """
    file, buses = str(path), Elements(net, "bus", match)
    _check_keys(net, start_year, element, file)
    with all_or_nothing(net) as draft, collected_notes() as notes:
        layout = request_layout(buses.labels, columns or {})
        given = by_role(read_sheet(read_source(path, sheet, encoding).rows, layout, file).cells, columns or {}, file)
        if "status" in given:
            if (gone := are_withdrawn(given["status"], file)).all():
                raise InputError("no request is left", file)
            given = {role: column[~gone] for role, column in given.items()}
        kinds = _kinds(given, element, file)
        table = read_numbers(given, kinds, file, decimal).assign(
            name=_texts(given, "name"), bus=_buses(given["bus"], buses, file),
            first_year=read_first_years(given["year"], start_year, _year_of_steps(net), file),
            **{_FOLLOWS: _texts(given, "profile")},
        )
        indices = pd.Series(0, table.index)
        for kind, rows in table.groupby(kinds):
            cells = rows.dropna(axis=1, how="all").assign(name=rows["name"]).to_dict("records")
            indices[rows.index] = append_elements(draft, str(kind), cells)
        shapes, links = _Shapes(draft, profiles), []
        for row, label in table[_FOLLOWS].dropna().items():
            try:
                links += shapes.links(kinds[row], int(indices[row]), label)
            except InputError as error:
                cause = str(error) if error.table else error.cause
                raise InputError(cause, file, row, str(given["profile"].name)) from error
        if links:
            add_links(draft, links)
        if (flat := table[_FOLLOWS].isna() & (kinds == "sgen")).any() and len(read_time_steps(draft)) > 1:
            note(file, f"row {listed(table.index[flat])} has no profile, so it feeds in fully at every step, also "
                       "where that relieves the grid")
        targets = [{"target": names(str(kind), rows)} for kind, rows in indices.groupby(kinds)]
        record_input(draft, path, "requests", notes, targets)
    table = table.assign(element=kinds, element_index=indices, profile=table[_FOLLOWS]).astype({"first_year": int})
    shown = ["element", "element_index", "name", "bus", "p_mw", "q_mvar", "first_year", "growth", "profile"]
    return table[shown].rename_axis("row")


def follow_profiles_again(net: pandapowerNet, profiles: Mapping[str, Any]) -> None:
    """After the steps were replaced, give each request that has no profile now the one that its file named."""
    shapes, links, linked = _Shapes(net, profiles), [], read_table(net, "profile_link")
    for element in _ELEMENTS:
        own = linked.element_index[(linked.element == element) & linked.variable.isin(["p_mw", "scaling"])]
        for index, label in net[element].get(_FOLLOWS, pd.Series()).dropna().drop(own, errors="ignore").items():
            try:
                links += shapes.links(element, index, cell_text(label))
            except InputError as error:
                raise InputError(f"this request's profile is missing: {error}", element, index) from error
    if links:
        add_links(net, links)


def _check_keys(net: pandapowerNet, start_year: Any, element: Any, file: str) -> None:
    if is_dc_grid(net):
        raise InputError("requests are not read into a DC grid; set first_year on load_dc", file)
    if start_year is not None and not (isinstance(start_year, Integral) and 1900 <= int(start_year) < 2200):
        raise InputError(f"start_year: expected a calendar year such as 2030, got {start_year!r}", file)
    if element not in (None, *_ELEMENTS):
        raise InputError(f"element: expected 'load' or 'sgen', got {element!r}", file)


def _kinds(given: Mapping[str, pd.Series], element: str | None, file: str) -> pd.Series:
    if element:
        return pd.Series(element, given["bus"].index)
    if "kind" not in given:
        raise InputError("there is no column for the kind; add one with load or sgen, or set element", file)
    return read_kinds(given["kind"], file)


def _texts(given: Mapping[str, pd.Series], role: str) -> pd.Series:
    index = given["bus"].index
    cells = given.get(role, [None] * len(index))
    return pd.Series([None if is_missing(cell) else cell_text(cell) for cell in cells], index, dtype=object)


def _buses(column: pd.Series, buses: Elements, file: str) -> list[int]:
    if (missing := column.isna()).any():
        raise InputError("the bus is missing", file, missing.idxmax(), str(column.name))
    return [buses.find(cell, file, row, str(column.name)) for row, cell in column.items()]


def _year_of_steps(net: pandapowerNet) -> int | None:
    years = set(read_time_steps(net).time.astype(str).str[:4])
    return int(year) if len(years) == 1 and (year := str(years.pop())).isdecimal() else None


class _Shapes:
    """The profiles that requests can follow, as a share of their power at each step."""

    def __init__(self, net: pandapowerNet, profiles: Mapping[str, Any] | None) -> None:
        if not isinstance(profiles := {} if profiles is None else profiles, Mapping):
            raise InputError(f"profiles: expected shares or a file for each name, got {profiles!r}")
        self.net, self.given = net, {folded(name): profile for name, profile in profiles.items()}
        self._found: dict[tuple[str, str], np.ndarray] = {}

    def links(self, element: str, index: int, label: str) -> list[Link]:
        """Those that make an element follow a profile, at its power factor."""
        if folded(label) in _FLAT and folded(label) not in self.given:
            return []
        if (element, label) not in self._found:
            self._found[element, label] = self._shares(element, label)
        powers = {name: float(self.net[element].at[index, name]) for name in ("p_mw", "q_mvar")}
        return [Link(element, index, name, self._found[element, label], size) for name, size in powers.items() if size]

    def _shares(self, element: str, label: str) -> np.ndarray:
        net = self.net
        if (profile := self.given.get(folded(label))) is None:
            if (code := simbench_code(label)) or label in set(net[element].get("profile", ())):
                return simbench_shares(net, code or label)
            return self._of_element(element, label)
        if isinstance(profile, str) and (code := simbench_code(profile)):
            return simbench_shares(net, code)
        if isinstance(profile, str | Path | Mapping):
            keys: dict[str, Any] = dict(profile) if isinstance(profile, Mapping) else {"file": profile}
            if not isinstance(path := keys.pop("file", None), str | Path):
                raise InputError(f'profiles: expected a file for {label}, such as file = "solar.csv"')
            return read_shares(net, path, **keys)
        shares, steps = to_numbers(pd.Series(np.ravel(profile), dtype=object)), len(read_time_steps(net))
        if len(shares) != steps or not np.isfinite(shares).all():
            raise InputError(f"profiles: expected a number for each of the {steps} time steps for {label}")
        return shares

    def _of_element(self, element: str, label: str) -> np.ndarray:
        """Its highest step counts as 1. The request's own kind is searched first."""
        tables, name = sorted(_ELEMENTS, key=lambda table: table != element), label
        if stated := re.fullmatch(r"(load|sgen) ?(\d+)", folded(label)):
            is_name = any(folded(label) in Elements(self.net, table).labels for table in tables)
            tables, name = (tables, label) if is_name else ([stated[1]], stated[2])
        profiles = read_profile_values(self.net, len(read_time_steps(self.net)))
        for table in tables:
            if folded(name) in (known := Elements(self.net, table)).labels:
                index = known.find(name, "")
                own = [profiles.get((table, column), {}).get(index) for column in ("p_mw", "scaling", "in_service")]
                shape = np.prod([each.to_numpy() for each in own if each is not None], axis=0)
                if not np.ndim(shape) or shape.max() <= 0:
                    raise InputError(f"{known.called(index)} has no profile with a power above 0 to follow")
                return np.asarray(shape / shape.max())
        known_names = [*self.given, *(name for table in _ELEMENTS for name in self.net[table]["name"].dropna())]
        raise InputError(f"'{label}' is not among the profiles, and no load or sgen.{nearest(label, known_names)}")
