"""The result of ``hosting_capacity``."""

from dataclasses import dataclass

from ..connection.capacity import CapacityData


@dataclass(frozen=True, eq=False, repr=False)
class HostingCapacity(CapacityData):
    """How large one new element may be at each bus. Print it for a summary.

    Attributes:
        table: by bus, the largest rating ``p_mw``, and what stops a larger one: the ``constraint`` of the ``element``
            with that ``element_index``, at a ``step`` and perhaps during an ``outage``. A bus without supply has 0
            and ``"unsupplied"``; one that nothing limits has infinity and ``"none"``.
        element: ``"sgen"``, ``"load"`` or ``"storage"``.
        profile: its output as a share of the rating; None if that is 1 throughout.
        max_curtailment_percent: the share of its energy that may be cut.
        terms: the ``q_per_p``, ``q_curve``, ``max_rise_percent`` and ``max_worsening_percent`` that were given.
        notes: limits that are broken already, defaults that were assumed, and what is not modelled.
        net: a copy of the net without its profiles' values, for names and geodata.
    """
