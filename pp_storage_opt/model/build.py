"""The whole model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..study.study import Study
from .activation import add_activation
from .balancing import add_balancing
from .builder import Builder
from .commitment import add_commitment
from .component import modelled
from .current_cuts import add_current_cuts
from .curtailment import add_curtailment
from .devices import add_demand_response, add_devices
from .hook import add_extra
from .inverters import add_inverter_laws, add_inverter_powers, inverter_data
from .network import add_network
from .network_data import network_data, wiring_alone
from .nodes import Injections
from .objective import add_objective
from .peak_charge import add_peak_charge
from .reserve import add_reserves
from .step_cuts import StepCuts, add_step_cuts
from .storage import Counts, add_investment, add_storage, bar_waste
from .template import Template

_UNREAD = ("tariffs", "peak_charge", "loss_cost", "measures", "balancing")  # by the core of the model


def build_model(
    study: Study, most_power: np.ndarray | None = None, cuts: Sequence[StepCuts] = ()
) -> tuple[Template, Counts]:
    """The compiled model of a study. With limits on the ratings, the currents get their cuts."""
    core, counts = study.compiled.get(_core, _core_study(study), len(study.network.reference))
    b = core.continued(network_data(study) | inverter_data(study))
    bar_waste(b, study)
    add_reserves(b, study)
    if study.plans_balancing:
        add_balancing(b, study)
        add_activation(b, study)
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


def _core(study: Study) -> tuple[Builder, Counts]:
    """The elements, the storage and the network: most of the model, and the same for many variants."""
    b, injections = Builder(study.time.previous), Injections()
    b.series("duration", study.time.duration_h[None, :])
    add_devices(b, study, injections)
    add_curtailment(b, study)
    add_demand_response(b, study, injections)
    add_storage(b, study, injections)
    counts = add_investment(b, study)
    add_inverter_powers(b, study, injections)
    add_network(b, study, injections)
    add_inverter_laws(b, study)
    return b, counts


def _core_study(study: Study) -> Study:
    """The study without what ``_core`` does not read, and what may differ between variants."""
    time, unread = study.time, dict.fromkeys(_UNREAD, cast(Any, None))
    dated = study.units.first_year.any() or study.units.storage.ages.any()
    time = replace(
        time, source=0 * time.source, year=time.year * dated, period=time.first.cumsum(),
        hours=time.hours / time.hours.mean(), worth=0 * time.worth,
    )
    return replace(
        wiring_alone(study), time=time, options=replace(study.options, extra=None, gap=0.0, objective="cost"),
        units=replace(study.units, may_discharge=np.ones((1, 1), dtype=bool)),
        components=(), reserves=(), likely_sites=(), **unread,
    )
