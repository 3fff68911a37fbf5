"""Importing this makes the core take a pandapipes ``MultiNet``, and show and load its plans. It needs no pandapipes."""

from ..api.coupling import Coupling, register
from ..report.components import register_view
from .component import coupled_study
from .nets import is_multinet, nets_of
from .references import relink_multinet
from .stored import create_multinet_controllers, planned_tables, validate_multinet
from .view import VIEW

register(Coupling(
    accepts=is_multinet,
    power_net=lambda multinet: nets_of(multinet).power,
    build_study=coupled_study,
    planned_tables=planned_tables,
    validate=validate_multinet,
    create_controllers=create_multinet_controllers,
    relink=relink_multinet,
))
register_view(VIEW)
