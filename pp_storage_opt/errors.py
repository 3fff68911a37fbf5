"""The errors and the warning that users can meet."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


class InputError(ValueError):
    """The net, a table, a file or an option is wrong.

    Attributes:
        cause: what is wrong.
        table, row, column: where, as far as that is known. ``table`` may be a file.
    """

    def __init__(self, cause: str, table: str | None = None, row: Any = None, column: str | None = None) -> None:
        self.cause, self.table, self.row, self.column = cause, table, row, column
        where = [table, None if row is None else f"row {row}", column and f"column {column}"]
        place = ", ".join(part for part in where if part)
        super().__init__(f"{place}: {cause}" if place else cause)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.table, self.row, self.column)


class InfeasibleError(RuntimeError):
    """No plan holds the limits.

    Attributes:
        violations: the limits that the best attempt still breaks.
        proven: True if no plan can exist, and False if the search found none.
        remedies: the changes to the study that were tried, and whether each helped.
    """

    def __init__(
        self,
        message: str,
        violations: pd.DataFrame | None = None,
        proven: bool = False,
        remedies: pd.DataFrame | None = None,
    ) -> None:
        import pandas as pd  # not at the top, so that the command's --help need not wait for it

        super().__init__(message)
        self.violations = pd.DataFrame() if violations is None else violations
        self.proven = proven
        self.remedies = pd.DataFrame() if remedies is None else remedies


class SolverError(RuntimeError):
    """The solver failed with every setting tried, or the power flow did not confirm its answer."""


class TimeLimitError(SolverError):
    """``time_limit_s`` passed before there was a plan."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class StudyWarning(UserWarning):
    """Something in the net is not modelled. The plan's summary repeats it."""


def nearest(word: Any, options: Iterable[Any]) -> str:
    """A "Did you mean" sentence for an error message, or nothing."""
    matches = get_close_matches(str(word), [str(option) for option in options], n=1)
    return f" Did you mean '{matches[0]}'?" if matches else ""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which comes with the extra '{extra}': "
            f'run pip install ".[{extra}]" in the pp_storage_opt source folder.'
        ) from error
