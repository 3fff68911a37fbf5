"""The TOML study file. Its sections are the arguments of the functions that they stand for."""

import inspect
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from ..errors import InputError
from ..options import Options
from ..tables.candidates import create_storage_candidates
from ..tables.columns import TABLES
from ..tables.demand_response import create_demand_response
from ..tables.frames import nearest
from ..tables.profiles import set_price
from ..tables.simbench import set_simbench_profiles
from ..tables.time_steps import set_time_steps
from .controllers import profiles_from_controllers
from .grid import read_grid
from .readers import read_candidates, read_prices, read_profiles
from .sheet import decode, read_bytes

# In the order of use. section: (its function with a key `file`, and without)
_SECTIONS: dict[str, tuple[Callable[..., Any] | None, Callable[..., Any] | None]] = {
    "time": (None, set_time_steps),
    "profiles": (read_profiles, None),
    "prices": (read_prices, set_price),
    "candidates": (read_candidates, create_storage_candidates),
    "demand_response": (None, create_demand_response),
}


def read_study(path: str | Path) -> tuple[pandapowerNet, dict[str, Any]]:
    """The net that a study file describes, and its options for ``place``. Paths are relative to the file."""
    return build_net(parse_study(path), Path(path).parent, str(path))


def parse_study(path: str | Path) -> dict[str, Any]:
    """A study file's keys, not yet checked."""
    try:
        return tomllib.loads(decode(read_bytes(Path(path)), str(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"is not valid TOML: {error}", str(path)) from error


def named_files(study: Mapping[str, Any], folder: Path) -> list[Path]:
    """The files that a checked study reads."""
    entries = [entry for section in _SECTIONS for entry in _entries(study, section)]
    return [folder / study["grid"], *(folder / str(entry["file"]) for entry in entries if "file" in entry)]


def build_net(study: Mapping[str, Any], folder: Path, file: str) -> tuple[pandapowerNet, dict[str, Any]]:
    """The net and the options of a parsed study. ``file`` names it in errors."""
    _check_keys(study, ["grid", "days", "controllers", "place", *_SECTIONS], file)
    if not isinstance(study.get("grid"), str):
        raise InputError('expected a grid, such as grid = "grid.json"', file)
    options = study.get("place", {})
    _check_keys(options, [field.name for field in fields(Options) if "Callable" not in str(field.type)],
                f"{file} [place]")
    net = read_grid(study["grid"], folder)
    if "days" in study:
        set_simbench_profiles(net, None if study["days"] == "all" else study["days"])
    for section in _SECTIONS:
        for entry in _entries(study, section):
            _apply(net, section, entry, folder, f"{file} [{section}]")
        if section == "time" and study.get("controllers") is True:
            profiles_from_controllers(net)
    return net, options


def _entries(study: Mapping[str, Any], section: str) -> list[Any]:
    entries = study.get(section, [])
    return entries if isinstance(entries, list) else [entries]


def _apply(net: pandapowerNet, section: str, entry: Any, folder: Path, where: str) -> None:
    reader, creator = _SECTIONS[section]
    function = reader if reader and isinstance(entry, Mapping) and "file" in entry else creator or reader
    assert function is not None
    keys = [name for name in inspect.signature(function).parameters if name not in ("net", "path", "columns")]
    if function is create_storage_candidates:
        keys += [name for name in TABLES["storage_candidate"] if name != "bus"]
    _check_keys(entry, [*keys, "file"] if reader else keys, where)
    arguments = dict(entry)
    if function is reader:
        if "file" not in arguments:
            raise InputError("the key 'file' is missing", where)
        arguments["path"] = folder / str(arguments.pop("file"))
    elif function is create_storage_candidates:
        arguments.setdefault("buses", net.load.bus.unique())
    elif function is create_demand_response:
        arguments.setdefault("loads", net.load.index)
    try:
        function(net, **arguments)
    except TypeError as error:
        raise InputError(f"a key is missing or has the wrong kind of value: {error}", where) from error


def _check_keys(entry: Any, known: Iterable[str], where: str) -> None:
    if not isinstance(entry, Mapping):
        raise InputError(f"expected a section of keys, got {entry!r}", where)
    for key in entry:
        if key not in known:
            hint = nearest(key.lower(), known) or f" Expected one of {', '.join(known)}."
            raise InputError(f"unknown key '{key}'.{hint}", where)
