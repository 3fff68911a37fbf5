"""The ``pp-storage-opt`` command."""

import json
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandapower as pp
import pandas as pd

from .arguments import build_parser
from .check import check_study
from .errors import InfeasibleError, InputError, MissingExtraError, SolverError, StudyWarning, TimeLimitError
from .files.example import write_example
from .files.grid import read_grid
from .files.output import check_targets, write_files
from .files.study_file import build_net, named_files, parse_study
from .options import AS_TEXT
from .place import place
from .report.archive import load_plan
from .results.stored import validate
from .results.validation import Validation
from .sweep import sweep
from .tables.candidates import create_storage_candidates
from .tables.dc_names import load_buses, own_table

_NOT_VALIDATED = 4
# The first match counts.
_EXIT_CODES: dict[type[BaseException], int] = {
    InputError: 2, MissingExtraError: 2, OSError: 2, InfeasibleError: 3, TimeLimitError: 6, SolverError: 5,
    KeyboardInterrupt: 130,
}


class _Result(NamedTuple):
    text: str
    data: dict[str, Any]
    files: Sequence[Path] = ()
    code: int = 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    args = build_parser().parse_args(argv)
    commands = {
        "check": _check, "place": _place, "validate": _validate, "sweep": _sweep, "report": _report,
        "example": _example,
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("default", StudyWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            result = commands[args.command](args)
    except tuple(_EXIT_CODES) as error:
        message = str(error) or "interrupted"
        print(f"error: {message}", file=sys.stderr)
        code = next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind))
        result = _Result("", {"error": type(error).__name__, "message": message}, code=code)
    if args.json:
        data = {**result.data, "files": list(map(str, result.files)), "exit_code": result.code}
        # pandas writes its own tables, and NaN as null.
        print(json.dumps(json.loads(pd.Series(data).to_json(double_precision=15, date_format="iso")), indent=2))
    elif lines := [line for line in (result.text, *(f"Wrote {file}" for file in result.files)) if line]:
        encoding = sys.stdout.encoding or "utf-8"  # a Windows pipe lacks many characters
        print("\n".join(lines).encode(encoding, "replace").decode(encoding))
    return result.code


def _read(args: Namespace, outputs: Sequence[str]) -> tuple[pp.pandapowerNet, dict[str, Any], Path]:
    """The net, the options of ``place``, and the checked folder for ``outputs``."""
    path = Path(args.study)
    is_study = path.suffix.lower() == ".toml"
    if args.study == "study.toml" and not path.exists():
        raise InputError("there is no study.toml here; name a study or a grid, or run: pp-storage-opt example")
    study, folder = (parse_study(path), path.parent) if is_study else ({"grid": args.study}, Path())
    if args.days is not None:
        study["days"] = args.days
    elif not is_study and args.study.startswith("simbench:"):
        raise InputError("a SimBench grid needs --days, such as --days 140 or --days all")
    net, options = build_net(study, folder, args.study)
    options |= {name: getattr(args, name) for name in AS_TEXT if getattr(args, name) is not None}
    if len(net.get("storage_candidate", ())):
        if args.storage:
            warnings.warn("--storage is not used, as there are candidates already", StudyWarning, stacklevel=1)
    elif args.storage or not is_study:
        buses = load_buses(net)[net[own_table(net, "load")].in_service].unique()
        create_storage_candidates(net, buses, args.storage or "li_ion")
    output = getattr(args, "output", None) or folder / "results"
    check_targets([output / name for name in outputs], [path, *named_files(study, folder)])
    return net, options, output


def _check(args: Namespace) -> _Result:
    net, options, _ = _read(args, [])
    check = check_study(net, **options)
    data = {
        "columns": check.columns.to_dict("records"), "steps": len(check.steps), "periods": check.steps.period.nunique(),
        "currency": check.currency, "candidates": check.candidates, "limits_hold": check.broken.empty,
        "broken": check.broken.to_dict("records"), "notes": check.notes,
    }
    return _Result(str(check), data)


def _place(args: Namespace) -> _Result:
    net, options, output = _read(args, ["net.json", "plan.zip", "plan.xlsx", "report.html"])
    plan = place(net, **options)
    files = write_files(output, {
        "net.json": partial(pp.to_json, net), "plan.zip": plan.save, "plan.xlsx": plan.to_excel,
        "report.html": plan.to_html,
    })
    figures = ("status", "objective", "bound", "gap", "capex_eur", "cost_eur", "base_cost_eur", "saving_eur", "notes")
    data = {name: getattr(plan, name) for name in figures}
    yearly = plan.key_figures()[["cost_eur_per_year", "saving_eur_per_year", "payback_years"]]
    data |= {**yearly, "sites": plan.sites.to_dict("records"), "validation": _verdict(plan.validation)}
    return _Result(f"{plan}\n", data, files, 0 if plan.validation.ok else _NOT_VALIDATED)


def _sweep(args: Namespace) -> _Result:
    net, options, output = _read(args, ["sweep.xlsx", "sweep.png"])
    result = sweep(net, args.parameter, args.values, workers=args.workers, **options)
    files = write_files(output, {"sweep.xlsx": result.to_excel, "sweep.png": result.to_image})
    table = result.table
    code = 0
    if not any(result.plans):
        code = _EXIT_CODES[InfeasibleError if (table.status == "infeasible").all() else SolverError]
    elif not all(plan.validation.ok for plan in result.plans if plan):
        code = _NOT_VALIDATED
    rows = table.rename_axis("value").reset_index().to_dict("records")
    return _Result(str(result), {"parameter": args.parameter, "rows": rows}, files, code)


def _report(args: Namespace) -> _Result:
    plan, output = load_plan(args.plan), args.output or args.plan.parent
    writers = {"plan.xlsx": plan.to_excel, "report.html": plan.to_html}
    check_targets([output / name for name in writers], [args.plan])
    return _Result("", {}, write_files(output, writers))


def _validate(args: Namespace) -> _Result:
    validation = validate(read_grid(args.net))
    return _Result(str(validation), _verdict(validation), code=0 if validation.ok else _NOT_VALIDATED)


def _verdict(validation: Validation) -> dict[str, Any]:
    data = {name: getattr(validation, name) for name in ("ok", "exact", "max_vm_error_pu", "max_slack_error_mw")}
    return {**data, "violations": validation.violations.to_dict("records")}


def _example(args: Namespace) -> _Result:
    files = write_example(args.folder)
    study = "" if args.folder == Path() else f" {files[0]}"
    return _Result(f"An example study. Run it with: pp-storage-opt place{study}", {}, files)
