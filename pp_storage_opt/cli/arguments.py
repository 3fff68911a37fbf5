"""The arguments and help of the ``pp-storage-opt`` command."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._version import __version__
from ..options import AS_TEXT, MEANINGS, Options
from .exit_codes import EXIT_CODES_HELP


def build_parser() -> ArgumentParser:
    """The parser; it sets ``command`` to the subcommand's name."""
    parser = ArgumentParser(
        "pp-storage-opt",
        epilog=EXIT_CODES_HELP,
        description="Find the cheapest fix for a grid. To start: pp-storage-opt example, then place.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str, text: str) -> ArgumentParser:
        command = commands.add_parser(name, help=text, description=text, epilog=EXIT_CODES_HELP)
        command.add_argument("--json", action="store_true", help="print the result or the error as JSON")
        return command

    check = add("check", "Show what is read from each file, and which limits the grid breaks. Nothing is solved.")
    _add_study(check, writes=False)
    _add_study(add("place", "Choose storage and grid measures, check them by power flow, and write the results."))
    _add_study(add("alternatives", "Compare storage, grid measures, taps and curtailment, and write the best plan."))
    add("validate", "Run the plan in a planned net through the power flow.").add_argument(
        "net", nargs="?", default="results/net.json", help="a planned net (default: %(default)s)"
    )
    _add_simulation(add("simulate", "Run a built plan without foresight, on its own profiles or on others."))
    sweep = add("sweep", "Repeat a study for several values of one parameter, and write a table and a plot.")
    _add_study(sweep)
    sweep.add_argument(
        "--parameter", required=True, metavar="NAME",
        help="an option such as budget_eur, a candidate column such as capex_eur_per_mwh, "
        "or cost_factor, grid_cost_factor, sgen_factor or load_factor",
    )
    sweep.add_argument("--values", required=True, nargs="+", type=_value, metavar="VALUE", help="separated by spaces")
    sweep.add_argument("--workers", type=int, metavar="N", help="processes (default: one per core)")
    report = add("report", "Write the report and the workbook of a saved plan.")
    report.add_argument("plan", nargs="?", type=Path, default="results/plan.zip", help="default: %(default)s")
    report.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="where to write (default: beside the plan)")
    add("example", "Write a small study to start from.").add_argument(
        "folder", nargs="?", type=Path, default=Path(), help="where to write it (default: here)"
    )
    return parser


def _add_simulation(command: ArgumentParser) -> None:
    command.add_argument("net", nargs="?", default="results/net.json", help="a planned net (default: %(default)s)")
    profiles = command.add_mutually_exclusive_group()
    profiles.add_argument("--study", type=Path, metavar="FILE", help="take the steps and profiles of this study file")
    profiles.add_argument("--days", type=_days, help="take these SimBench days, such as 140-146 or all")
    for element in ("load", "sgen"):
        meaning = f"scale every {element}, such as by 1.1"
        command.add_argument(f"--{element}-factor", type=float, metavar="N", help=meaning)


def _add_study(command: ArgumentParser, writes: bool = True) -> None:
    command.add_argument(
        "study", nargs="?", default="study.toml",
        help="a study file (default: %(default)s) or a grid: a .json, .xlsx, .m or .mat file, simbench:CODE, "
        "or a name from pandapower.networks",
    )
    command.add_argument("--days", type=_days, help="SimBench days from 0, such as 140, 10,140-146 or all")
    command.add_argument(
        "--storage", metavar="TYPE",
        help="the standard type offered at every load bus if there are no candidates (default: li_ion)",
    )
    command.add_argument(
        "--reinforce", action="store_true",
        help="offer cables, transformers, taps, open points, split feeders and new stations, at example prices",
    )
    command.add_argument("--catalogue", type=Path, metavar="FILE", help="as --reinforce, with the prices in this file")
    command.add_argument(
        "--taps", action="store_true",
        help="let the plan move the taps of SimBench's regulating transformers, or in another grid of all",
    )
    command.add_argument(
        "--curtail", type=float, metavar="PERCENT", help="let the plan cut this share of each sgen's yearly energy"
    )
    command.add_argument(
        "--outages", type=float, metavar="HOURS",
        help="hold through the loss of any line or transformer that a tie re-supplies, for so long",
    )
    if writes:
        command.add_argument(
            "-o", "--output", type=Path, metavar="FOLDER",
            help="where to write (default: results, beside the study file or here)",
        )
        command.add_argument(
            "--scheduler", metavar="ADDRESS",
            help="solve the periods on this Dask cluster, such as tcp://HOST:8786 (default: on all cores here)",
        )
    options = command.add_argument_group("options of place, which override the study file's")
    for name, kind in AS_TEXT.items():
        flag, default = "--" + name.replace("_", "-"), getattr(Options, name)
        text = MEANINGS[name] + (f" (default: {default})" if default else "")
        if kind is bool:
            options.add_argument(flag, action=BooleanOptionalAction, help=text)
        else:
            options.add_argument(flag, type=kind, help=text, metavar="NAME" if kind is str else "N")


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def _days(text: str) -> Any:
    if text == "all":
        return text
    spans = [part.strip().split("-") for part in text.split(",")]
    if not all(len(span) <= 2 and all(end.isdecimal() and len(end) <= 3 for end in span) for span in spans) or any(
        int(span[0]) > int(span[-1]) for span in spans
    ):
        raise ArgumentTypeError(f"expected days such as 140, 10,140-146 or all, got '{text}'")
    return [day for span in spans for day in range(int(span[0]), int(span[-1]) + 1)]
