"""The section ``[connection]`` of a study file: what is to connect, where, and on which terms."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from ..connection.terms import Terms, checked_element, checked_number
from ..errors import InputError
from ..files.hints import Hints
from ..files.names import Elements
from ..files.shares import PEAK, read_shares
from ..files.simbench import simbench_shares
from ..files.simbench_grids import simbench_code
from ..tables.dc_names import own_table
from ..tables.frames import as_indices

TERMS = [field.name for field in fields(Terms)]
CONNECTION_KEYS = [
    "element", "bus", "buses", "p_mw", "profile", "max_curtailment_percent", "curtailment_cost_eur_per_mwh", "columns",
    *TERMS,
]
PROFILE_KEYS = ["file", "relative_to", *(field.name for field in fields(Hints) if field.name != "time_steps")]


def profile_keys(connection: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a profile that comes from a file, which may be given by its name alone; else none."""
    profile = connection.get("profile")
    if isinstance(profile, str) and simbench_code(profile) is None:
        return {"file": profile}
    return dict(profile) if isinstance(profile, Mapping) else {}


def check_connection(connection: Mapping[str, Any], where: str | None) -> None:
    """Refuse the values that are wrong whatever the net."""
    try:
        checked_element(connection.get("element", "sgen"))
        Terms.checked(**{key: connection.get(key, default) for key, default in vars(Terms()).items()})
        checked_number("max_curtailment_percent", connection.get("max_curtailment_percent", 0), below=100)
        if not checked_number("p_mw", connection.get("p_mw", 1)):
            raise InputError("p_mw: expected a rating above 0")
        _check_buses(connection)
        _check_profile(connection)
    except InputError as error:
        raise InputError(error.cause, where) from error


def _check_buses(connection: Mapping[str, Any]) -> None:
    if type(bus := connection.get("bus", 0)) not in (int, str):
        hint = "; for several, set buses" * isinstance(bus, list)
        raise InputError(f"bus: expected one name or index, got {bus!r}{hint}")
    buses = connection.get("buses", 0)
    if isinstance(buses, Mapping) or {type(each) for each in as_indices(buses)} - {int, str} or buses == []:
        raise InputError(f"buses: expected names or indices, got {buses!r}")


def _check_profile(connection: Mapping[str, Any]) -> None:
    if not isinstance(profile := connection.get("profile", []), str | list | Mapping):
        raise InputError(f"profile: expected a list of shares, a file or simbench:NAME, got {profile!r}")
    keys = profile_keys(connection)
    if isinstance(profile, Mapping) and not isinstance(keys.get("file"), str):
        raise InputError('profile: expected a file, such as file = "solar.csv"')
    base = keys.get("relative_to", PEAK)
    if base not in (PEAK, "p_mw") and not (type(base) in (int, float) and 0 < base < float("inf")):
        raise InputError(f'relative_to: expected "peak", "p_mw" or a rating in MW above 0, got {base!r}')


def read_connection(
    net: pandapowerNet, study: Mapping[str, Any], folder: Path, file: str, wanted: list[str]
) -> dict[str, Any]:
    """The ``wanted`` keys that a checked study has, with buses by index and the profile as a share for each step."""
    connection = study.get("connection", {})
    found = {key: connection[key] for key in wanted if key in connection}
    buses, where = Elements(net, own_table(net, "bus")), f"{file} [connection]" if file != study["grid"] else file
    if "buses" in found:
        found["buses"] = buses.find_all(found["buses"], where)
    if "bus" in found:
        (found["bus"],) = buses.find_all([found["bus"]], where)
    if keys := profile_keys(found):
        if keys.get("relative_to") == "p_mw":
            if "p_mw" not in connection:
                raise InputError('relative_to is "p_mw", but p_mw is not given', where)
            keys["relative_to"] = connection["p_mw"]
        path = folder / (name := keys.pop("file")).replace("\\", "/")
        if not path.exists() and not path.suffix[1:].isalpha():
            raise InputError(f"there is no such file; for a SimBench profile, write simbench:{Path(name).name}", name)
        zone = {"timezone": study["timezone"]} if "timezone" in study else {}
        found["profile"] = read_shares(net, path, **keys | zone)
    elif isinstance(found.get("profile"), str):
        found["profile"] = simbench_shares(net, str(simbench_code(found["profile"])))
    return found
