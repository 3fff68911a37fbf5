"""The result of ``hosting_capacity``."""

from dataclasses import dataclass
from pathlib import Path

from ..connection.capacity import CapacityData
from .capacity_geojson import write_geojson
from .capacity_page import write_capacity_page, write_capacity_workbook
from .capacity_words import summarise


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
        options: the horizon, with its ``years``, ``load_growth`` and ``sgen_growth``.
        notes: limits that are broken already, defaults that were assumed, and what is not modelled.
        net: a copy of the net without its profiles' values, for names and geodata.
    """

    def to_html(self, path: str | Path) -> None:
        """Write a page that works offline, with a map that shows each bus's figures, and the table.

        Args:
            path: the file to write. One that exists is replaced.

        Raises:
            InputError: the file cannot be written.
        """
        write_capacity_page(self, path)

    def to_excel(self, path: str | Path) -> None:
        """Write the table, the summary and the notes as an Excel workbook. An unlimited ``p_mw`` is an empty cell.

        Args:
            path: the file to write. One that exists is replaced.

        Raises:
            InputError: the file cannot be written.
        """
        write_capacity_workbook(self, path)

    def to_geojson(self, path: str | Path) -> None:
        """Write a point for each bus as GeoJSON, with its row of the table. An unlimited ``p_mw`` is null.

        A bus without geodata has no geometry. Nor has any, if the geodata cannot be longitude and latitude; they are
        then the properties ``x`` and ``y``. Both cases give a ``StudyWarning``, as do the coordinates of a diagram.

        Args:
            path: the file to write. One that exists is replaced.

        Raises:
            InputError: the file cannot be written.
        """
        write_geojson(self, path)

    def __str__(self) -> str:
        return summarise(self)

    __repr__ = __str__
