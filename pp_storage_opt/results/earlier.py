"""A net as it was before its plan, which is where every study starts."""

from pandapower import pandapowerNet

from ..options import Options
from ..study.inputs import Inputs
from ..study.measures import Measures, read_measures
from ..study.study import read_inputs
from ..tables.built_changes import as_it_was
from ..tables.planned import planned_rows
from ..tables.references import BUILT_MEASURES, SITES
from .sites import forget


def read_as_it_was(net: pandapowerNet, options: Options) -> tuple[Inputs, Measures]:
    """A private copy without the plan's storage and changes, and the measures on offer."""
    inputs, grid = read_without_plan(net, options)
    return inputs, read_measures(grid, inputs, options)


def read_without_plan(net: pandapowerNet, options: Options) -> tuple[Inputs, pandapowerNet]:
    """The same private copy, and the net as it was."""
    grid, notes = as_it_was(net)
    inputs = read_inputs(grid, options)
    for note in notes:
        inputs.warn(note)
    forget(inputs, "storage", planned_rows(inputs.net.storage).index)
    for results in (SITES, BUILT_MEASURES):
        inputs.net.pop(results, None)
    return inputs, grid
