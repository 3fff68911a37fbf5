"""A planned net as a study of its own, in which the plan's units are existing ones and nothing is on offer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..options import Options
from ..study.devices import is_controllable
from ..study.inputs import Inputs
from ..study.measures import Measures
from ..study.stages import stages_of
from ..study.study import build_study
from ..study.variants import Variants
from ..tables.planned import planned_rows


def built_stages(inputs: Inputs, options: Options) -> Iterator[tuple[np.ndarray, Variants]]:
    """The steps of each stage of the plan, and its grid for those steps alone."""
    options = replace(options, n_units=None, max_total_e_mwh=None, budget_eur=None, extra=None, loss_cost_eur_per_mwh=0)
    for steps, own in stages_of(inputs):
        storage = own.net.storage
        own.net.pop("storage_candidate", None)
        planned = storage.index.isin(planned_rows(storage).index)
        own.net["storage"] = storage.assign(controllable=is_controllable(own, "storage") | planned)
        yield steps, Variants(own, build_study(own, options), Measures.none())
