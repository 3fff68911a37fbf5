"""The option ``solver``: from a name to a function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

from ...errors import InputError
from ...model.template import Program
from .answer import Answer
from .clarabel import solve_by_clarabel
from .highs import solve_by_highs
from .pyomo import SCIP, is_available, solve_by_pyomo


@dataclass(frozen=True)
class Solver:
    """``solve`` takes a program, the scale of its objective and a deadline."""

    solve: Callable[[Program, float, float], Answer]
    has_multipliers: bool
    takes_reduced: bool = False  # it gains by getting the grid eliminated, and independent parts one by one


_INCLUDED = {
    "clarabel": Solver(solve_by_clarabel, has_multipliers=True, takes_reduced=True),
    "highs": Solver(solve_by_highs, has_multipliers=True),
}


@cache
def find_solver(option: str | None) -> Solver:
    """An included solver, or any that Pyomo reaches."""
    name = "clarabel" if option is None else option.lower()
    if name in _INCLUDED:
        return _INCLUDED[name]
    name = SCIP if name == "scip" else name
    if not is_available(name):
        raise InputError(
            f"solver: {option!r} is unknown or not installed. 'clarabel' and 'highs' are included, 'scip' comes with "
            "pip install '.[scip]' in the source folder, and any other must be one that Pyomo finds"
        )
    return Solver(partial(solve_by_pyomo, name), has_multipliers=False)
