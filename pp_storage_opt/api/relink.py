"""``relink``: mend the references of a study after pandapower's toolbox has changed its net."""

from typing import Any

from ..errors import InputError
from .coupling import coupling_of

_LOST = ("raise", "drop", "keep")


def relink(net: Any, lost: str = "raise") -> None:
    """Write the present indices of their elements into the net's candidates, profiles, demand response and plan.

    ``place`` does this too, and ``validate`` follows the elements without it.

    Args:
        net: a pandapower net, or a pandapipes ``MultiNet``.
        lost: what becomes of a row whose element is gone or cannot be told. ``"raise"`` names it in an ``InputError``,
            ``"drop"`` removes it, and ``"keep"`` ties it to the element that now has its index.

    Raises:
        InputError: a row has lost its element, or ``lost`` is none of the three.
    """
    if lost not in _LOST:
        raise InputError(f"lost: expected one of {', '.join(_LOST)}, got {lost!r}")
    coupling_of(net).relink(net, lost)
