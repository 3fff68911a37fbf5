"""How the gas side joins the core."""

from ..coupling import Coupling, register
from .component import coupled_study
from .nets import is_multinet, nets_of
from .stored import create_multinet_controllers, planned_tables, validate_multinet


def plug_in() -> None:
    """Make the package's functions take a pandapipes ``MultiNet``. That does not import pandapipes."""
    register(Coupling(
        accepts=is_multinet,
        power_net=lambda multinet: nets_of(multinet).power,
        build_study=coupled_study,
        planned_tables=planned_tables,
        validate=validate_multinet,
        create_controllers=create_multinet_controllers,
    ))
