"""The errors for a model that has no solution, or no finite one."""

from ...errors import InfeasibleError, InputError
from ...study.study import Study


class Unbounded(InputError):
    """The study's profit grows without end."""


def contradiction() -> InfeasibleError:
    """The error for hard constraints that exclude each other."""
    return InfeasibleError(
        "No plan exists, whatever the grid's limits (proven): the sizes, counts and caps contradict each other, "
        "an existing storage cannot keep its level, or the grid cannot carry its load at any voltage.",
        proven=True,
    )


def unbounded_devices() -> Unbounded:
    """The error for a profit that needs no storage to grow without end."""
    return Unbounded("the profit is unbounded: give the elements with a cost or a price min_p_mw and max_p_mw")


def unbounded_storage(study: Study, unit: int) -> Unbounded:
    """The error for a candidate whose profit grows without end."""
    if not study.units.stores[unit]:
        cause = "the profit is unbounded, as a larger size always pays. Set max_p_mw or a budget"
        return Unbounded(cause, study.units.table[unit], study.units.label[unit], "max_p_mw")
    cause = "the profit is unbounded, as more storage always pays. Set max_e_mwh, max_p_mw, a capex or a budget"
    return Unbounded(cause, "storage_candidate", study.units.label[unit], "max_e_mwh")
