"""``relink``: mend the references of a study after pandapower's toolbox has changed its net."""

from typing import Any

from pandapower import pandapowerNet

from .errors import InputError
from .gas.nets import is_multinet
from .gas.references import relink_multinet
from .tables.references import relinked_tables

_LOST = ("raise", "drop", "keep")


def relink(net: Any, lost: str = "raise") -> None:
    """Write the present indices of their elements into the net's candidates, profiles, demand response and plan.

    ``place`` does this too, and ``validate`` follows the elements without it.

    Args:
        net: a pandapower net, or a pandapipes ``MultiNet``.
        lost: what becomes of a row whose element is gone or cannot be told. ``"raise"`` names it in an ``InputError``,
            ``"drop"`` removes it, and ``"keep"`` ties it to the element that now has its index.
    """
    if lost not in _LOST:
        raise InputError(f"lost: expected one of {', '.join(_LOST)}, got {lost!r}")
    if is_multinet(net):
        relink_multinet(net, lost)
    elif isinstance(net, pandapowerNet):
        net.update(relinked_tables(net, lost))
    else:
        raise InputError(f"expected a pandapower net, got {type(net).__name__}")
