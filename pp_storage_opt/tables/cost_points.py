"""The ``points`` of ``pwl_cost``, which pandapower writes to Excel as text and does not read back."""

import re
from typing import Any

_SEGMENT = re.compile(r"[\[(]([^\[\]()]+)[\])]")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()\[\]]*)\)")


def cost_points(cell: Any) -> Any:
    """Segments as lists of numbers, if the cell is the text of a list, tuple or array of them. Else the cell."""
    if not isinstance(cell, str):
        return cell
    text = _NUMPY_SCALAR.sub(r"\1", cell)
    if re.sub(r"array|[\s,\[\]()]", "", _SEGMENT.sub("", text)):
        return cell
    try:
        return [[float(number) for number in segment.replace(",", " ").split()] for segment in _SEGMENT.findall(text)]
    except ValueError:
        return cell
