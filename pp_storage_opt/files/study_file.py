"""The TOML study file. Its sections are the arguments of the functions that they stand for."""

import inspect
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from ..errors import InputError
from ..options import Options
from ..tables.candidates import create_storage_candidates
from ..tables.columns import TABLES
from ..tables.dc_names import load_buses
from ..tables.demand_response import create_demand_response
from ..tables.frames import nearest
from ..tables.profiles import set_price
from ..tables.simbench import set_simbench_profiles
from ..tables.time_steps import set_time_steps
from .controllers import profiles_from_controllers
from .grid import read_grid
from .readers import read_candidates, read_prices, read_profiles
from .source import decode, read_bytes

# In the order of use. section: (its function with a key `file`, and without)
_SECTIONS: dict[str, tuple[Callable[..., Any] | None, Callable[..., Any] | None]] = {
    "time": (None, set_time_steps),
    "profiles": (read_profiles, None),
    "prices": (read_prices, set_price),
    "candidates": (read_candidates, create_storage_candidates),
    "demand_response": (None, create_demand_response),
}
_OPTIONS = [field.name for field in fields(Options) if "Callable" not in str(field.type)]
# Pyomo takes any other name for a program, and runs it.
_SOLVER = re.compile(r"(clarabel|highs|scip|gurobi|cplex|mosek|xpress|ipopt|knitro|cbc|glpk)(_direct|_persistent)?")


def read_study(path: str | Path) -> tuple[pandapowerNet, dict[str, Any]]:
    """The net that a study file describes, and its options for ``place``. Paths are relative to the file."""
    return build_net(parse_study(path), Path(path).parent, str(path))


def parse_study(path: str | Path) -> dict[str, Any]:
    """A study file's keys, not yet checked."""
    try:
        text = decode(read_bytes(Path(path)), str(path))
        # Text pasted from a web page or a mail brings no-break spaces.
        return tomllib.loads(re.sub("(?<![^\\s=])\u00a0|\u00a0(?=\\s*=)", " ", "\n".join(text.splitlines())))
    except tomllib.TOMLDecodeError as error:
        hint = " Write paths with /, or in 'single quotes'." if re.search("escape|hex", str(error)) else ""
        raise InputError(f"is not valid TOML: {error}.{hint}", str(path)) from error


def named_files(study: Mapping[str, Any], folder: Path) -> list[Path]:
    """The files that a checked study reads."""
    entries = [entry for section in _SECTIONS for entry in _entries(study, section)]
    return [_path(folder, study["grid"]), *(_path(folder, entry["file"]) for entry in entries if "file" in entry)]


def build_net(study: Mapping[str, Any], folder: Path, file: str) -> tuple[pandapowerNet, dict[str, Any]]:
    """The net and the options of a parsed study. ``file`` names it in errors."""
    _check_study(study, file)
    net = read_grid(study["grid"].replace("\\", "/"), folder)
    if "days" in study:
        set_simbench_profiles(net, None if study["days"] == "all" else study["days"])
    for section in _SECTIONS:
        for entry in _entries(study, section):
            _apply(net, section, entry, folder, f"{file} [{section}]")
        if section == "time" and study.get("controllers"):
            profiles_from_controllers(net)
    return net, study.get("place", {})


def _path(folder: Path, name: Any) -> Path:
    return folder / str(name).replace("\\", "/")  # a study written on Windows


def _entries(study: Mapping[str, Any], section: str) -> list[Any]:
    entries = study.get(section, [])
    return entries if isinstance(entries, list) else [entries]


def _check_study(study: Mapping[str, Any], file: str) -> None:
    """Refuse wrong keys before any file is read."""
    _check_keys(study, ["grid", "days", "controllers", "place", *_SECTIONS], file)
    for section, functions in _SECTIONS.items():
        for entry in _entries(study, section):
            where = f"{file} [{section}]"
            _check_keys(entry, [key for function in functions for key in _keys(function)], where)
            if other := [key for key in entry if key not in _keys(_function(section, entry))]:
                need = "cannot go with" if "file" in entry else "needs"
                raise InputError(f"the key '{other[0]}' {need} the key 'file'", where)
    _check_keys(options := study.get("place", {}), _OPTIONS, f"{file} [place]")
    if not isinstance(study.get("grid"), str):
        raise InputError('expected a grid, such as grid = "grid.json"', file)
    if not isinstance(study.get("controllers", False), bool):
        raise InputError(f"controllers: expected true or false, got {study['controllers']!r}", file)
    if "solver" in options and not _SOLVER.fullmatch(str(options["solver"]).lower()):
        cause = f"a study file cannot name the solver {options['solver']!r}, as it could be any program; use --solver"
        raise InputError(cause, f"{file} [place]")
    try:
        Options(**{"years": 1, **options})  # the command may yet give the years
    except InputError as error:
        raise InputError(error.cause, f"{file} [place]") from error


def _function(section: str, entry: Mapping[str, Any]) -> Callable[..., Any]:
    reader, creator = _SECTIONS[section]
    function = reader if reader and "file" in entry else creator or reader
    assert function is not None
    return function


def _keys(function: Callable[..., Any] | None) -> list[str]:
    names = inspect.signature(function).parameters if function else ()
    keys = ["file" if name == "path" else name for name in names if name not in ("net", "columns")]
    if function is create_storage_candidates:
        keys += [name for name in TABLES["storage_candidate"] if name != "bus"]
    return keys


def _apply(net: pandapowerNet, section: str, entry: Any, folder: Path, where: str) -> None:
    function = _function(section, entry)
    arguments = dict(entry)
    if "file" in _keys(function):
        if "file" not in arguments:
            raise InputError("the key 'file' is missing", where)
        arguments["path"] = _path(folder, arguments.pop("file"))
    elif function is create_storage_candidates:
        arguments.setdefault("buses", load_buses(net).unique())
    elif function is create_demand_response:
        arguments.setdefault("loads", load_buses(net).index)
    try:
        function(net, **arguments)
    except (TypeError, AttributeError) as error:
        raise InputError(f"a key is missing or has the wrong kind of value: {error}", where) from error


def _check_keys(entry: Any, known: list[str], where: str) -> None:
    if not isinstance(entry, Mapping):
        raise InputError(f"expected a section of keys, got {entry!r}", where)
    for key in entry:
        if key not in known:
            hint = " It belongs below [place]." if key in _OPTIONS else nearest(key.lower(), known)
            hint = hint or f" Expected one of {', '.join(dict.fromkeys(known))}."
            raise InputError(f"unknown key '{key}'.{hint}", where)
