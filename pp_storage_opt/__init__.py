"""The cheapest fix for a pandapower grid, of storage and reinforcement, confirmed by power flow."""

from ._version import __version__
from .api.alternatives import Alternatives, alternatives
from .api.break_even import break_even_cost
from .api.check import StudyCheck, check_study
from .api.outages import create_outages
from .api.place import place
from .api.planned_net import create_controllers, simulate, validate
from .api.relink import relink
from .api.study_file import read_study
from .api.sweep import Sweep, compare, sweep
from .errors import InfeasibleError, InputError, MissingExtraError, SolverError, StudyWarning, TimeLimitError
from .files.catalogue import read_catalogue
from .files.controllers import profiles_from_controllers
from .files.grid import read_grid
from .files.readers import read_candidates, read_prices, read_profiles
from .gas import plugin as _gas
from .gas.tables import create_gas_profile, create_p2g_candidate, set_gas_price
from .operating.simulation import Simulation
from .report.archive import load_plan
from .report.plan import Plan
from .results.removal import remove_plan
from .results.validation import Validation
from .tables.candidates import create_storage_candidate, create_storage_candidates
from .tables.catalogue import grid_catalogue
from .tables.demand_response import create_demand_response
from .tables.grid_candidates import create_grid_candidate
from .tables.outages import create_outage
from .tables.profiles import create_profile, drop_profiles, set_price
from .tables.provenance import set_currency
from .tables.simbench import set_simbench_profiles, set_simbench_tap_changers
from .tables.std_types import available_storage_std_types, create_storage_std_type
from .tables.time_steps import set_time_steps
from .tables.usual_measures import create_grid_candidates
from .tables.wind import create_wind_profile

_gas.plug_in()

__all__ = [
    "Alternatives",
    "InfeasibleError",
    "InputError",
    "MissingExtraError",
    "Plan",
    "Simulation",
    "SolverError",
    "StudyCheck",
    "StudyWarning",
    "Sweep",
    "TimeLimitError",
    "Validation",
    "__version__",
    "alternatives",
    "available_storage_std_types",
    "break_even_cost",
    "check_study",
    "compare",
    "create_controllers",
    "create_demand_response",
    "create_gas_profile",
    "create_grid_candidate",
    "create_grid_candidates",
    "create_outage",
    "create_outages",
    "create_p2g_candidate",
    "create_profile",
    "create_storage_candidate",
    "create_storage_candidates",
    "create_storage_std_type",
    "create_wind_profile",
    "drop_profiles",
    "grid_catalogue",
    "load_plan",
    "place",
    "profiles_from_controllers",
    "read_candidates",
    "read_catalogue",
    "read_grid",
    "read_prices",
    "read_profiles",
    "read_study",
    "relink",
    "remove_plan",
    "set_currency",
    "set_gas_price",
    "set_price",
    "set_simbench_profiles",
    "set_simbench_tap_changers",
    "set_time_steps",
    "simulate",
    "sweep",
    "validate",
]
