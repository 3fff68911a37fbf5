"""The cheapest fix for a pandapower grid, of storage and reinforcement, confirmed by power flow."""

import lazy_loader

# The names of __init__.pyi are imported on first use, as pandapower alone takes seconds to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
