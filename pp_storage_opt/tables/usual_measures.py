"""``create_grid_candidates``: the measures that a planner would consider for each line and transformer."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ..errors import InputError
from .built_changes import as_it_was
from .catalogue import priced_catalogue
from .cells import plain, why_tap_is_idle
from .dc_names import is_dc_grid
from .frames import as_indices, read_table
from .grid_candidates import TABLE, add_grid_candidates
from .open_points import moved_open_points
from .tap_controls import read_tap_controls

Row = dict[str, Any]
_LOW_KV, _MEDIUM_KV = 1.0, 60.0
_RATED_KV = re.compile(r"([\d.]+) ?kV|\s(\d+\.\d+)$")  # as in "… 12/20 kV" and "48-AL1/8-ST1A 20.0"
_SAME_KV = 0.06  # 21 kV is a winding for 20 kV
_MOST_ADDED, _MOST_TAP_STEPS = 2, 4
_REGULATION = {"tap_min": -4, "tap_max": 4, "tap_neutral": 0, "tap_step_percent": 2.5, "tap_side": "hv"}


def create_grid_candidates(
    net: pandapowerNet, prices: Any = None, area: str = "rural", lines: Any = None, trafos: Any = None
) -> np.ndarray:
    """Offer the usual measures for lines and transformers, and return the rows' indices.

    They replace those that an earlier call made for the same elements.

    Args:
        prices: replace the example prices of ``grid_catalogue``: a dict of ``capex_eur`` by item or standard type, or
            a table like that one.
        area: ``"rural"`` or ``"urban"``, for the example prices of cables.
        lines, trafos: the elements to offer measures for. With neither, all of both.
    """
    if not isinstance(net, pandapowerNet) or is_dc_grid(net):
        raise InputError("the catalogue is for a pandapower net with AC buses; use create_grid_candidate")
    grid = as_it_was(net)[0]
    offers = _Offers(grid, priced_catalogue(grid, area, prices))
    everything = lines is None and trafos is None
    lines, trafos = (_chosen(grid, *pair, everything) for pair in (("line", lines), ("trafo", trafos)))
    rows = [row for line in lines for row in offers.for_line(line)]
    rows += [row for bank in _banks(grid, trafos) for row in offers.for_transformers(bank)]
    rows += offers.for_open_points(lines)
    return add_grid_candidates(net, rows, replacing=_earlier(grid, lines, trafos))


def _chosen(net: pandapowerNet, element: str, indices: Any, everything: bool) -> pd.Index:
    table = net[element]
    wanted = table.index if everything else pd.Index([] if indices is None else as_indices(indices))
    for index in wanted.difference(table.index):
        raise InputError(f"{element} {index} is not in the net", TABLE, column="element_index")
    return table.index[table.index.isin(wanted) & table.in_service.astype(bool)]


def _earlier(net: pandapowerNet, lines: pd.Index, trafos: pd.Index) -> pd.Index:
    table, switches = read_table(net, TABLE), net.switch.index[(net.switch.et == "l") & net.switch.element.isin(lines)]
    chosen = {"line": lines, "trafo": trafos, "switch": switches}
    theirs = [index in chosen.get(element, ()) for element, index in table[["element", "element_index"]].to_numpy()]
    theirs = table["item"].notna() & np.array(theirs, dtype=bool)
    return table.index[theirs | table.project.isin(table.project[theirs].dropna())]


def _banks(net: pandapowerNet, trafos: pd.Index) -> list[list[int]]:
    """Transformers that feed one busbar. They must stay alike, or a current would circle between them."""
    couplers = create_nxgraph(
        net, include_lines=False, include_trafos=False, include_trafo3ws=False, include_impedances=False,
        include_dclines=False, include_out_of_service=True,
    )
    busbar = {bus: min(buses) for buses in nx.connected_components(couplers) for bus in buses}
    return [list(bank) for bank in trafos.groupby(net.trafo.lv_bus[trafos].map(busbar)).values()]


class _Offers:
    """The rows for each kind of element. No measure sets a cell that a profile or a tap controller decides."""

    def __init__(self, net: pandapowerNet, catalogue: pd.DataFrame) -> None:
        self.net, self.catalogue = net, catalogue
        links = read_table(net, "profile_link")
        self.taken = set(links[["element", "element_index", "variable"]].itertuples(index=False, name=None))
        self.taken |= {(control.element, control.row, "tap_pos") for control in read_tap_controls(net)}

    def _row(self, element: str, index: int, changes: Row, item: str, amount: float, std_type: Any = None) -> Row:
        price = self.catalogue.loc[item]
        if std_type in self.catalogue.index:
            price = self.catalogue.loc[std_type].fillna(price.drop("example_capex_eur"))
        return {
            "element": element, "element_index": index, "changes": changes, "item": item,
            "lifetime_years": price.lifetime_years, "opex_percent_per_year": price.opex_percent_per_year,
            "capex_eur": price.capex_eur * amount, "example_capex_eur": price.example_capex_eur * amount,
        }

    def for_line(self, index: int) -> Iterator[Row]:
        """One or two more of the same beside it, and the strongest type where that beats two of the same."""
        line = self.net.line.loc[index]
        kv, count = self.net.bus.vn_kv[line.from_bus], int(line.parallel)
        item = "lv_cable" if kv <= _LOW_KV else "mv_cable" if kv <= _MEDIUM_KV else "hv_line"
        for more in range(1, _MOST_ADDED + 1):
            yield self._row("line", index, {"parallel": count + more}, item, line.length_km * more, line.std_type)
        types = {
            name: values for name, values in self.net.std_types["line"].items() if _fits_line(name, values, kv, line)
        }
        if types and ("line", index, "max_i_ka") not in self.taken:
            name = max(types, key=lambda name: types[name]["max_i_ka"])
            if types[name]["max_i_ka"] > 2 * line.max_i_ka or types[name]["r_ohm_per_km"] < line.r_ohm_per_km / 2:
                yield self._row("line", index, {"std_type": name}, item, line.length_km * count, name)

    def for_transformers(self, bank: list[int]) -> Iterator[Row]:
        """Each measure is one project for the whole bank, but for one more of the same beside each."""
        table = self.net.trafo.loc[bank]
        kv = table.vn_lv_kv.iloc[0]
        item = "mv_lv_trafo" if kv <= _LOW_KV else "hv_mv_trafo" if kv <= _MEDIUM_KV else "ehv_hv_trafo"
        for row in table.itertuples():
            yield self._transformer(row.Index, {"parallel": int(row.parallel) + 1}, item, row.sn_mva, 1, row.std_type)
        moves = any(("trafo", index, "tap_pos") in self.taken for index in bank)
        moves = moves or bool(table.get("controllable", pd.Series(dtype=bool)).eq(True).any())
        measures = [*self._replacements(table, item, moves), *([] if moves else self._off_load_taps(table))]
        for number, rows in enumerate(measures):
            project = f"catalogue: trafo {bank[0]}, measure {number}" if len(rows) > 1 else None
            yield from (row | {"project": project} for row in rows)

    def _transformer(self, index: int, changes: Row, item: str, sn_mva: float, count: int, std_type: Any) -> Row:
        larger = 1 if std_type in self.catalogue.index else max(1, sn_mva / self.catalogue.sn_mva[item])
        return self._row("trafo", index, changes, item, count * larger, std_type)

    def _replacements(self, table: pd.DataFrame, item: str, moves: bool) -> Iterator[list[Row]]:
        """Larger types, also with the tap a step off neutral. At low voltage also regulated ones, of any size."""

        def replaced(name: str, values: Mapping[str, Any], item: str, more: Row, priced_as: Any) -> list[Row]:
            # The vector group stays, for the transformers and lines that this one may run beside.
            rows = []
            for index, count, shift in table[["parallel", "shift_degree"]].itertuples():
                kept = {} if shift == values["shift_degree"] else {"shift_degree": shift}
                changes = {"std_type": name, **kept, **more}
                rows.append(self._transformer(index, changes, item, values["sn_mva"], count, priced_as))
            return rows

        regulated = self.catalogue.sn_mva.filter(like="regulated_").sort_values()
        for name, values in _transformer_types(self.net, table):
            has_tap = not why_tap_is_idle({"tap_changer_type": "Ratio", **values})
            if values["sn_mva"] > table.sn_mva.max() and (has_tap or not moves):
                offsets = (0, 1, -1) if has_tap and not moves else ()
                taps = [{"tap_changer_type": "Ratio", "tap_pos": values["tap_neutral"] + step} for step in offsets]
                yield from (replaced(name, values, item, tap, name) for tap in taps or [{}])
            sizes = regulated.index[regulated >= values["sn_mva"]]
            if item == "mv_lv_trafo" and values["sn_mva"] >= table.sn_mva.max() and len(sizes) and not moves:
                tap = {**_REGULATION, "tap_changer_type": "Ratio", "tap_pos": 0, "controllable": True}
                yield replaced(name, values, sizes[0], tap, None)

    def _off_load_taps(self, table: pd.DataFrame) -> Iterator[list[Row]]:
        """A tap that is dormant for lack of a ``tap_changer_type`` acts as if it were neutral."""
        dormant = table.get("tap_changer_type", pd.Series(None, table.index)).isna()
        woken = {index: {"tap_changer_type": "Ratio"} if dormant[index] else {} for index in table.index}
        if any(why_tap_is_idle(row.to_dict() | woken[index]) for index, row in table.iterrows()):
            return
        now = table.tap_pos.mask(dormant).fillna(table.tap_neutral)
        for step in (way * size for size in range(1, _MOST_TAP_STEPS + 1) for way in (-1, 1)):
            if (now + step).between(table.tap_min, table.tap_max).all():
                yield [
                    self._row("trafo", index, {"tap_pos": plain(now[index] + step), **woken[index]}, "off_load_tap", 1)
                    for index in table.index
                ]

    def for_open_points(self, lines: pd.Index) -> Iterator[Row]:
        """A project that closes a ring's open switch and opens another."""
        for closing, opening in moved_open_points(self.net, lines):
            if not any(("switch", switch, "closed") in self.taken for switch in (closing, opening)):
                project = {"project": f"catalogue: open point from switch {closing} to {opening}"}
                yield self._row("switch", closing, {"closed": True}, "open_point", 0.5) | project
                yield self._row("switch", opening, {"closed": False}, "open_point", 0.5) | project


def _fits_line(name: str, values: Mapping[str, Any], kv: float, line: pd.Series) -> bool:
    """Cables up to medium voltage. Above, a line keeps its kind."""
    if values.get("type") != ("cs" if kv <= _MEDIUM_KV else plain(line["type"])):
        return False
    rated = _RATED_KV.search(name)
    if kv <= _LOW_KV:
        return values.get("voltage_rating") == "LV" or bool(rated and float(rated[1] or rated[2]) <= _LOW_KV)
    return bool(rated and 1 - _SAME_KV <= float(rated[1] or rated[2]) / kv <= 1.5)


def _transformer_types(net: pandapowerNet, bank: pd.DataFrame) -> list[tuple[str, Mapping[str, Any]]]:
    """One type of each size for the bank's voltages, the smallest first."""
    by_size: dict[float, tuple[str, Mapping[str, Any]]] = {}
    for name, values in net.std_types["trafo"].items():
        kv = {side: net.bus.vn_kv[bank[f"{side}_bus"]] for side in ("hv", "lv")}
        if all((abs(values[f"vn_{side}_kv"] / kv[side] - 1) <= _SAME_KV).all() for side in kv):
            by_size.setdefault(values["sn_mva"], (name, values))
    return [by_size[size] for size in sorted(by_size)]
