"""For a study without a plan: the cheapest measures from the catalogue that would give it one."""

from dataclasses import dataclass, replace

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InfeasibleError, InputError, SolverError
from ..options import Options
from ..solve.clock import Clock
from ..study.inputs import Inputs
from ..study.measures import Measures, read_measures
from ..study.study import working_copy
from ..tables.anchors import REFERENCES
from ..tables.frames import read_table
from ..tables.line_offers import without_lengths
from ..tables.usual_measures import offer_usual_measures
from .measures.search import find_any_measures
from .trials import Build

CATALOGUE = "grid measures from the catalogue (create_grid_candidates, or --reinforce)"


@dataclass
class CatalogueRemedy:
    """``found`` has the rows of the measures that help, and ``caveat`` what their price leaves out."""

    inputs: Inputs
    options: Options
    offered: Measures
    build: Build
    found: pd.DataFrame | None = None
    caveat: str = ""

    def helps(self, clock: Clock) -> dict[str, bool | None]:
        """Nothing if the catalogue has nothing for this net, or was on offer already."""
        if self.inputs.direct_current or self.offered.rows["item"].notna().any():
            return {}
        options = replace(self.options, objective="investment", n_units=None, extra=None)
        inputs = replace(self.inputs, net=working_copy(self.inputs.net), notes=[], quiet=True)
        try:
            offering = self._with_catalogue()
            if not len(measures := read_measures(offering, inputs, options)):
                return {}
            study = self.build(inputs, options)
            found, timed_out = find_any_measures(inputs, study, measures, self.build, clock.aside())
        except (InputError, InfeasibleError, SolverError):
            return {CATALOGUE: None}
        if not (found and found.outcome.feasible and found.built):
            return {CATALOGUE: None if timed_out else False}
        rows = measures.rows_of(found.built)
        lines = pd.Index(rows.element_index[rows.element == "line"])
        self.found, self.caveat = rows, without_lengths(offering, lines)
        return {CATALOGUE: True}

    def _with_catalogue(self) -> pandapowerNet:
        net = working_copy(self.inputs.net)
        links = read_table(net, "profile_link")
        for table in REFERENCES:
            net.pop(table, None)
        net["profile_link"] = links[links.element.isin(("line", "trafo", "switch"))]
        offer_usual_measures(net)
        return net
