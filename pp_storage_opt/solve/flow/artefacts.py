"""Signs that a solution holds its limits by means that no real plan has."""

import numpy as np

from ...grid.branch_flow import Values, flow_error
from ...study.study import Study
from ..tolerances import NEARLY_EXACT

_IN_PROPORTION = 2  # times the grid's own power


def invents_losses(study: Study, values: Values) -> bool:
    """Whether an AC study's relaxation is inexact in its currents. Angles around loops are not looked at."""
    return study.options.formulation == "ac" and flow_error(study, values, angles=False) > NEARLY_EXACT


def dwarfs_the_grid(study: Study, p: np.ndarray) -> bool:
    """Whether new units have far more power than all loads and generators together, so that no surplus explains it."""
    devices = study.devices
    own = abs(study.demand.real).sum(axis=0) + abs(devices.available[~devices.slack]).sum(axis=0)
    return bool(p[study.units.new_storage].sum() > _IN_PROPORTION * own.max())
