"""The whole model."""

from collections.abc import Sequence

import numpy as np

from ..study.study import Study
from .builder import Builder
from .commitment import add_commitment
from .component import modelled
from .current_cuts import add_current_cuts
from .curtailment import add_curtailment
from .devices import add_demand_response, add_devices
from .hook import add_extra
from .network import add_network
from .nodes import Injections
from .objective import add_objective
from .peak_charge import add_peak_charge
from .reserve import add_reserves
from .step_cuts import StepCuts, add_step_cuts
from .storage import Counts, add_investment, add_storage
from .template import Template


def build_model(
    study: Study, most_power: np.ndarray | None = None, cuts: Sequence[StepCuts] = ()
) -> tuple[Template, Counts]:
    """State the model in Pyomo, and compile it. With limits on the ratings, the currents get their cuts."""
    b, injections = Builder(study.time.previous), Injections()
    b.series("duration", study.time.duration_h[None, :])
    add_devices(b, study, injections)
    add_curtailment(b, study)
    add_demand_response(b, study, injections)
    add_storage(b, study, injections)
    counts = add_investment(b, study)
    add_reserves(b, study)
    add_network(b, study, injections)
    add_commitment(b, study)
    add_objective(b, study)
    add_peak_charge(b, study)
    for component in modelled(study):
        component.add_to(b, study)
    add_extra(b.template, study)
    if most_power is not None:
        add_current_cuts(b, study, most_power)
    for each in cuts:
        add_step_cuts(b, each)
    return b.template, counts
