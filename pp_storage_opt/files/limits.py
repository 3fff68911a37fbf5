"""The section ``[limits]`` of a study file: the voltage band and the loading limits, in pandapower's own columns."""

from typing import Any

from pandapower import pandapowerNet

from ..errors import InputError
from ..tables.dc_names import own_table
from .hints import checked_number

_WHERE = "[limits]"


def set_limits(
    net: pandapowerNet, min_vm_pu: Any = None, max_vm_pu: Any = None, max_loading_percent: Any = None,
    buses: list[int] | None = None, lines: list[int] | None = None, trafos: list[int] | None = None,
) -> None:
    """Replace the limits of the listed buses and branches. Without a list, they hold for all."""
    if buses is not None and min_vm_pu is None and max_vm_pu is None:
        raise InputError("buses needs min_vm_pu or max_vm_pu", _WHERE)
    if (lines, trafos) != (None, None) and max_loading_percent is None:
        raise InputError("lines and trafos need max_loading_percent", _WHERE)
    for key, value in (("min_vm_pu", min_vm_pu), ("max_vm_pu", max_vm_pu)):
        if value is not None:
            if checked_number(value, key, _WHERE, least=0) > 2:
                raise InputError(f"{key}: expected per unit, such as 0.95 or 1.05, got {value!r}", _WHERE)
            _set(net, "bus", buses, key, value)
    if None not in (min_vm_pu, max_vm_pu) and min_vm_pu > max_vm_pu:
        raise InputError("min_vm_pu is above max_vm_pu", _WHERE)
    if max_loading_percent is not None:
        checked_number(max_loading_percent, "max_loading_percent", _WHERE, least=0)
        listed = {"line": lines, "trafo": trafos, "trafo3w": None}
        for element, rows in listed.items():
            if rows is not None or (lines, trafos) == (None, None):
                _set(net, element, rows, "max_loading_percent", max_loading_percent)


def _set(net: pandapowerNet, element: str, rows: list[int] | None, column: str, value: float) -> None:
    table = net[own_table(net, element)]
    table[column] = table[column].astype(float) if column in table else float("nan")
    table.loc[table.index if rows is None else rows, column] = float(value)
