"""The whole model."""

from ..study.study import Study
from .builder import Builder
from .devices import add_demand_response, add_devices
from .network import add_network
from .nodes import Injections
from .objective import add_objective
from .storage import Counts, add_investment, add_storage
from .template import Template


def build_model(study: Study) -> tuple[Template, Counts]:
    """State the model in Pyomo, and compile it."""
    b, injections = Builder(study.time.previous), Injections()
    b.series("duration", study.time.duration_h[None, :])
    add_devices(b, study, injections)
    add_demand_response(b, study, injections)
    add_storage(b, study, injections)
    counts = add_investment(b, study)
    add_network(b, study, injections)
    add_objective(b, study)
    return b.template, counts
