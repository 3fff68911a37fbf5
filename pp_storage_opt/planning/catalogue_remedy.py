"""Whether the usual grid measures would give a plan to a study that has none."""

from dataclasses import dataclass, replace

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InfeasibleError, InputError, SolverError
from ..study.measures import read_measures
from ..study.study import working_copy
from ..study.variants import Variants
from ..tables.added_elements import ADDED, ADDED_TO
from ..tables.anchors import REFERENCES
from ..tables.frames import read_table
from ..tables.line_types import without_lengths
from ..tables.usual_measures import offer_usual_measures
from .evaluation import Evaluator
from .measures.search import cheapest_measures
from .trials import Trials


@dataclass(frozen=True)
class CatalogueHelp:
    """``helps`` is None if that is still open. ``caveat`` says what the price of the ``measures`` leaves out."""

    helps: bool | None
    measures: pd.DataFrame | None = None
    caveat: str = ""
    net: pandapowerNet | None = None  # with the elements and types that the measures name


def try_catalogue(evaluator: Evaluator) -> CatalogueHelp | None:
    """None if the catalogue has nothing for this net, or was on offer already."""
    given = evaluator.variants
    if given.inputs.direct_current or given.measures.rows["item"].notna().any():
        return None
    options = replace(given.study.options, objective="investment", n_units=None, extra=None, budget_eur=None)
    inputs = replace(given.inputs, net=working_copy(given.inputs.net), notes=[], quiet=True)
    try:
        offering = _with_catalogue(inputs.net)
        inputs.net.update({element: offering[element].copy() for element in ADDED_TO})
        if not len(measures := read_measures(offering, inputs, options)):
            return None
        variants = Variants(inputs, evaluator.build(inputs, options), measures)
        found, timed_out = cheapest_measures(Trials.of(Evaluator(variants, evaluator.build, evaluator.clock.aside())))
    except (InputError, InfeasibleError, SolverError):
        return CatalogueHelp(None)
    if not (found and found.outcome.feasible and found.built):
        return CatalogueHelp(None if timed_out else False)
    rows = measures.rows_of(found.built)
    caveat = without_lengths(offering, pd.Index(rows.element_index[rows.element == "line"]))
    return CatalogueHelp(True, rows, caveat, offering)


def _with_catalogue(net: pandapowerNet) -> pandapowerNet:
    net = working_copy(net)
    links = read_table(net, "profile_link")
    for table in REFERENCES:
        net.pop(table, None)
    net["profile_link"] = links[links.element.isin(("line", "trafo", "switch"))]
    for element in ADDED_TO:  # unmarked, those of an earlier call stay, as the study may name them
        net[element] = net[element].drop(columns=ADDED, errors="ignore")
    offer_usual_measures(net)
    return net
