"""Storage siting and sizing for pandapower, confirmed by power flow."""

from ._version import __version__
from .check import StudyCheck, check_study
from .errors import InfeasibleError, InputError, MissingExtraError, SolverError, StudyWarning, TimeLimitError
from .files.controllers import profiles_from_controllers
from .files.grid import read_grid
from .files.readers import read_candidates, read_prices, read_profiles
from .files.study_file import read_study
from .gas import plugin as _gas
from .gas.tables import create_gas_profile, create_p2g_candidate, set_gas_price
from .place import place
from .relink import relink
from .replay import create_controllers, validate
from .report.archive import load_plan
from .report.plan import Plan
from .results.validation import Validation
from .sweep import Sweep, break_even_cost, compare, sweep
from .tables.candidates import create_storage_candidate, create_storage_candidates
from .tables.demand_response import create_demand_response
from .tables.profiles import create_profile, drop_profiles, set_price
from .tables.provenance import set_currency
from .tables.simbench import set_simbench_profiles
from .tables.std_types import available_storage_std_types, create_storage_std_type
from .tables.time_steps import set_time_steps
from .tables.wind import create_wind_profile

_gas.plug_in()

__all__ = [
    "InfeasibleError",
    "InputError",
    "MissingExtraError",
    "Plan",
    "SolverError",
    "StudyCheck",
    "StudyWarning",
    "Sweep",
    "TimeLimitError",
    "Validation",
    "__version__",
    "available_storage_std_types",
    "break_even_cost",
    "check_study",
    "compare",
    "create_controllers",
    "create_demand_response",
    "create_gas_profile",
    "create_p2g_candidate",
    "create_profile",
    "create_storage_candidate",
    "create_storage_candidates",
    "create_storage_std_type",
    "create_wind_profile",
    "drop_profiles",
    "load_plan",
    "place",
    "profiles_from_controllers",
    "read_candidates",
    "read_grid",
    "read_prices",
    "read_profiles",
    "read_study",
    "relink",
    "set_currency",
    "set_gas_price",
    "set_price",
    "set_simbench_profiles",
    "set_time_steps",
    "sweep",
    "validate",
]
