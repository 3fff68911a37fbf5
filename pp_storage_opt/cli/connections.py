"""The subcommands that answer a request for a connection."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pandapower import pandapowerNet

from ..api.hosting import hosting_capacity, operating_envelope
from ..api.offer import assess_connection
from ..api.study_connection import CONNECTION_KEYS, TERMS, check_connection, profile_keys, read_connection
from ..errors import InputError
from ..files.simbench_grids import simbench_code
from ..report.capacity_words import described
from ..report.envelope import summarise_envelope, with_times
from .arguments import HORIZON
from .exit_codes import NOT_VALIDATED
from .output import write_files
from .result import Result
from .scheduler import executor_at
from .study import net_of, study_of

_CAPACITY_FILES = ("capacity.html", "capacity.xlsx", "capacity.geojson")
_ENVELOPE_FILE = "envelope.csv"
_OFFER_FILES = ("offer.html", "offer.xlsx")
_OFFER_FIGURES = (
    "element", "bus", "p_mw", "firm_mw", "cut_percent", "cut_mwh", "cut_hours", "longest_cut_h", "currency", "notes",
)


class _Request(NamedTuple):
    net: pandapowerNet
    keys: dict[str, Any]  # of the connection
    options: dict[str, Any]  # of place
    output: Path

    def options_among(self, *names: str) -> dict[str, Any]:
        return {name: self.options[name] for name in names if name in self.options}


def _read(args: Namespace, outputs: Sequence[str], keys: list[str], needed: Sequence[str] = ()) -> _Request:
    study, folder = study_of(args)
    if isinstance(section := study.get("connection", {}), Mapping):  # anything else is refused with the other keys
        study["connection"] = section = _with_flags(section, args)
        for key in (key for key in needed if key not in section):
            raise InputError(f"{key} is missing: give --{key.replace('_', '-')}, or set it below [connection]")
    net, options, output = net_of(args, study, folder, outputs)
    return _Request(net, read_connection(net, study, folder, args.study, keys), options, output)


def _with_flags(section: Mapping[str, Any], args: Namespace) -> dict[str, Any]:
    flags = {key: value for key in CONNECTION_KEYS if (value := getattr(args, key, None)) is not None}
    if "profile" in flags and simbench_code(flags["profile"]) is None:
        flags["profile"] = str(Path(flags["profile"]).absolute())
    if (relative_to := getattr(args, "relative_to", None)) is not None:
        if not (keys := profile_keys({**section, **flags})):
            raise InputError("--relative-to needs a profile from a file")
        flags["profile"] = keys | {"relative_to": relative_to}
    check_connection(flags, None)
    # An inverter follows one rule, so a flag for either replaces both.
    replaced = rules if (rules := {"q_per_p", "q_curve"}) & flags.keys() else set()
    return {key: value for key, value in section.items() if key not in replaced} | flags


def capacity(args: Namespace) -> Result:
    """The subcommand ``hosting-capacity``."""
    request = _read(args, _CAPACITY_FILES, ["element", "buses", "profile", "max_curtailment_percent", *TERMS])
    room = hosting_capacity(request.net, **request.options_among(*HORIZON, *TERMS) | request.keys)
    writers = (room.to_html, room.to_excel, room.to_geojson)
    files = write_files(request.output, dict(zip(_CAPACITY_FILES, writers, strict=True)))
    data = {"element": room.element, "buses": described(room).reset_index().to_dict("records"), "notes": room.notes}
    return Result(f"{room}\n", data, files)


def envelope(args: Namespace) -> Result:
    """The subcommand ``operating-envelope``."""
    request = _read(args, [_ENVELOPE_FILE], ["bus", "p_mw", *TERMS], needed=["bus"])
    keys = request.options_among(*HORIZON, *TERMS) | request.keys
    found = operating_envelope(request.net, rating_mw=keys.pop("p_mw", None), **keys)
    table, notes = with_times(request.net, found), found.attrs["notes"]
    files = write_files(request.output, {_ENVELOPE_FILE: partial(table.to_csv, index=False)})
    data = {"bus": keys["bus"], "steps": table.to_dict("records"), "notes": notes}
    return Result(f"{summarise_envelope(request.net, keys['bus'], found)}\n", data, files)


def offer(args: Namespace) -> Result:
    """The subcommand ``assess-connection``."""
    keys = [key for key in CONNECTION_KEYS if key != "buses"]
    request = _read(args, _OFFER_FILES, keys, needed=["element", "bus", "p_mw"])
    with executor_at(args.scheduler) as executor:
        found = assess_connection(request.net, executor=executor, **request.options | request.keys)
    files = write_files(request.output, dict(zip(_OFFER_FILES, (found.to_html, found.to_excel), strict=True)))
    data = {name: getattr(found, name) for name in _OFFER_FIGURES}
    data |= {"ways": found.table.reset_index().to_dict("records"), "limits": found.limits.to_dict("records")}
    data["checks"] = found.checks.reset_index().to_dict("records")
    holds = all(plan.validation.ok for plan in found.plans.values() if plan)
    return Result(f"{found}\n", data, files, 0 if holds else NOT_VALIDATED)
