"""The section ``[limits]`` of a study file: the voltage band and the loading limits, in pandapower's own columns."""

from typing import Any

from pandapower import pandapowerNet

from ..errors import InputError
from ..tables.columns import IN_OUTAGE
from ..tables.dc_names import own_table
from .hints import checked_number

_WHERE = "[limits]"


def set_limits(
    net: pandapowerNet, min_vm_pu: Any = None, max_vm_pu: Any = None, max_loading_percent: Any = None,
    min_vm_pu_nminus1: Any = None, max_vm_pu_nminus1: Any = None, max_loading_percent_nminus1: Any = None,
    buses: list[int] | None = None, lines: list[int] | None = None, trafos: list[int] | None = None,
) -> None:
    """Replace the limits of the listed buses and branches. Without a list, they hold for all."""
    limits = {
        "": (min_vm_pu, max_vm_pu, max_loading_percent),
        IN_OUTAGE: (min_vm_pu_nminus1, max_vm_pu_nminus1, max_loading_percent_nminus1),
    }
    if buses is not None and all(own[:2] == (None, None) for own in limits.values()):
        raise InputError("buses needs min_vm_pu or max_vm_pu", _WHERE)
    if (lines, trafos) != (None, None) and all(own[2] is None for own in limits.values()):
        raise InputError("lines and trafos need max_loading_percent", _WHERE)
    for suffix, (low, high, loading) in limits.items():
        for key, value in ((f"min_vm_pu{suffix}", low), (f"max_vm_pu{suffix}", high)):
            if value is not None:
                if checked_number(value, key, _WHERE, least=0) > 2:
                    raise InputError(f"{key}: expected per unit, such as 0.95 or 1.05, got {value!r}", _WHERE)
                _set(net, "bus", buses, key, value)
        if None not in (low, high) and low > high:
            raise InputError(f"min_vm_pu{suffix} is above max_vm_pu{suffix}", _WHERE)
        if loading is not None:
            checked_number(loading, key := f"max_loading_percent{suffix}", _WHERE, least=0)
            for element, rows in {"line": lines, "trafo": trafos, "trafo3w": None}.items():
                if rows is not None or (lines, trafos) == (None, None):
                    _set(net, element, rows, key, loading)


def _set(net: pandapowerNet, element: str, rows: list[int] | None, column: str, value: float) -> None:
    table = net[own_table(net, element)]
    table[column] = table[column].astype(float) if column in table else float("nan")
    table.loc[table.index if rows is None else rows, column] = float(value)
