"""The two nets of a pandapipes ``MultiNet``."""

from copy import deepcopy
from types import ModuleType
from typing import Any, NamedTuple

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, import_extra
from ..tables.dc_names import is_dc_grid


class Nets(NamedTuple):
    """The nets, and their keys in ``multinet.nets``."""

    power: pandapowerNet
    gas: Any
    power_name: str
    gas_name: str


def pandapipes() -> ModuleType:
    """The package, or the error that names the extra."""
    return import_extra("pandapipes", "gas")


def is_multinet(net: Any) -> bool:
    """Whether a net is a ``MultiNet``, by its class's name, so that a power net alone never imports pandapipes."""
    return any(kind.__name__ == "MultiNet" for kind in type(net).__mro__)


def nets_of(multinet: Any) -> Nets:
    """The one power net and the one gas net."""
    pipes_net = pandapipes().pandapipesNet
    if not is_multinet(multinet):
        raise InputError(f"expected a pandapipes MultiNet, got {type(multinet).__name__}")
    nets = multinet["nets"]
    power, gas = ([name for name, net in nets.items() if isinstance(net, kind)] for kind in (pandapowerNet, pipes_net))
    if (len(power), len(gas), len(nets)) != (1, 1, 2):
        held = ", ".join(f"{name} ({type(net).__name__})" for name, net in nets.items()) or "no net"
        raise InputError(f"expected one pandapower net and one pandapipes net, got {held}", "multinet.nets")
    if is_dc_grid(nets[power[0]]):
        raise InputError("pandapipes' controllers couple AC elements only, so a DC grid cannot be coupled", "bus_dc")
    return Nets(nets[power[0]], nets[gas[0]], power[0], gas[0])


def draft(net: Any, *changing: str) -> Any:
    """A net of any kind that shares all with the given one, except the entries that are to change."""
    return type(net)({key: _copy(value) if key in changing else value for key, value in net.items()})


def private_copy(gas: Any) -> Any:
    """A gas net that can be changed and solved, without the bulk that ``pipeflow`` does not read."""
    bulk = ("junction_geodata", "pipe_geodata", "profile_value")
    return type(gas)({
        key: _copy(value) for key, value in gas.items() if key not in bulk and not key.startswith(("_", "res_"))
    })


def _copy(value: Any) -> Any:
    return value.copy() if isinstance(value, pd.DataFrame) else deepcopy(value)
