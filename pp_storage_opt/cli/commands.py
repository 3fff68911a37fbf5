"""The subcommands. Each calls the public functions, and says what to print."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandapower as pp

from ..api.alternatives import alternatives
from ..api.check import check_study
from ..api.place import place
from ..api.scaling import apply_factor
from ..api.simulate import simulate
from ..api.study_file import parse_study, set_profiles
from ..api.sweep import sweep
from ..errors import InfeasibleError, SolverError
from ..files.grid import read_grid
from ..files.simbench_grids import leave_out_year
from ..report.archive import load_plan
from ..report.plan import Plan
from ..results.stored import validate
from ..results.validation import Validation
from . import business, connections
from .example import village_study, write_example
from .example_battery import battery_study
from .exit_codes import EXIT_CODES, INTERRUPTED, NOT_VALIDATED
from .interrupt import stopping_on_ctrl_c, wants_to_keep
from .output import check_targets, write_files
from .result import Result
from .scheduler import executor_at
from .study import is_study_file, net_of, study_of

_PLAN_FILES = ("net.json", "plan.zip", "plan.xlsx", "report.html")


def _read(args: Namespace, outputs: Sequence[str]) -> tuple[pp.pandapowerNet, dict[str, Any], Path]:
    """The net, the options of ``place``, and the checked folder for ``outputs``."""
    study, folder = study_of(args)
    net, options, output = net_of(args, study, folder, outputs, None if is_study_file(args) else "li_ion")
    leave_out_year(net, study["grid"])
    return net, options, output


def _check(args: Namespace) -> Result:
    net, options, _ = _read(args, [])
    check = check_study(net, **options)
    data = {
        "columns": check.columns.to_dict("records"), "steps": len(check.steps), "periods": check.steps.period.nunique(),
        "currency": check.currency, "candidates": check.candidates, "limits_hold": check.broken.empty,
        "broken": check.broken.to_dict("records"), "notes": check.notes,
    }
    return Result(str(check), data)


def _place(args: Namespace) -> Result:
    net, options, output = _read(args, _PLAN_FILES)
    with executor_at(args.scheduler) as executor, stopping_on_ctrl_c() as pressed:
        plan = place(net, executor=executor, **options)
    if pressed.is_set() and not wants_to_keep(str(plan)):
        raise KeyboardInterrupt
    code = NOT_VALIDATED if not plan.validation.ok else INTERRUPTED if pressed.is_set() else 0
    return Result(f"{plan}\n", _figures(plan), _write_plan(output, net, plan), code)


def _alternatives(args: Namespace) -> Result:
    net, options, output = _read(args, _PLAN_FILES)
    with executor_at(args.scheduler) as executor:
        found = alternatives(net, executor=executor, **options)
    data = {"alternatives": found.table.reset_index().to_dict("records"), "break_even": found.break_even}
    if found.best is None:
        last = found.table.iloc[-1]
        code = EXIT_CODES[InfeasibleError if last.status == "infeasible" else SolverError]
        return Result(f"{found}\n\n{last.message}", data, code=code)
    files = _write_plan(output, found.net, found.best)
    return Result(
        f"{found.best}\n", _figures(found.best) | data, files, 0 if found.best.validation.ok else NOT_VALIDATED
    )


def _write_plan(folder: Path, net: pp.pandapowerNet, plan: Plan) -> list[Path]:
    writers = (partial(pp.to_json, net), plan.save, plan.to_excel, plan.to_html)
    return write_files(folder, dict(zip(_PLAN_FILES, writers, strict=True)))


def _figures(plan: Plan) -> dict[str, Any]:
    figures = ("status", "objective", "bound", "gap", "capex_eur", "cost_eur", "base_cost_eur", "saving_eur", "notes")
    data = {name: getattr(plan, name) for name in (*figures, "has_bound")}
    yearly = plan.key_figures()[["cost_eur_per_year", "saving_eur_per_year", "payback_years"]]
    data |= {**yearly, "sites": plan.sites.to_dict("records"), "validation": _verdict(plan.validation)}
    data |= {"first_violation_year": plan.first_violation_year, "deferrals": plan.deferrals.to_dict("records")}
    data["checks"] = plan.checks.reset_index().to_dict("records")
    return data | {"measures": plan.measures.to_dict("records"), "works": plan.works.reset_index().to_dict("records")}


def _sweep(args: Namespace) -> Result:
    if args.business_case:
        return business.sweep(args)
    net, options, output = _read(args, ["sweep.xlsx", "sweep.png"])
    with executor_at(args.scheduler) as executor:
        result = sweep(net, args.parameter, args.values, workers=args.workers, executor=executor, **options)
    files = write_files(output, {"sweep.xlsx": result.to_excel, "sweep.png": result.to_image})
    table = result.table
    code = 0
    if not any(result.plans):
        code = EXIT_CODES[InfeasibleError if (table.status == "infeasible").all() else SolverError]
    elif not all(plan.validation.ok for plan in result.plans if plan):
        code = NOT_VALIDATED
    rows = table.rename_axis("value").reset_index().to_dict("records")
    return Result(str(result), {"parameter": args.parameter, "rows": rows}, files, code)


def _report(args: Namespace) -> Result:
    plan, output = load_plan(args.plan), args.output or args.plan.parent
    writers = {"plan.xlsx": plan.to_excel, "report.html": plan.to_html}
    check_targets([output / name for name in writers], [args.plan])
    return Result("", {}, write_files(output, writers))


def _validate(args: Namespace) -> Result:
    validation = validate(read_grid(args.net))
    return Result(str(validation), _verdict(validation), code=0 if validation.ok else NOT_VALIDATED)


def _simulate(args: Namespace) -> Result:
    net = read_grid(args.net)
    study = (parse_study(args.study) if args.study else {}) | ({"trade": True} if args.trade else {})
    names = ("simulation.xlsx", "simulation.html") if args.output else ()
    check_targets([args.output / name for name in names], [Path(args.net)])
    if args.study:
        set_profiles(net, study, args.study.parent, str(args.study))
    elif args.days is not None:
        set_profiles(net, {"grid": args.net, "days": args.days}, Path(), args.net)
    for parameter in ("load_factor", "sgen_factor"):
        if (factor := getattr(args, parameter)) is not None:
            apply_factor(net, parameter, factor)
    found = simulate(net, trade := study.get("trade", False))
    data = {"steps": len(found.converged), "hours_beyond": found.hours_beyond, "storage_factor": found.storage_factor}
    if trade:
        data |= {name: getattr(found, name) for name in ("revenue_eur", "perfect_revenue_eur", "capture_percent")}
    files = write_files(args.output, dict(zip(names, (found.to_excel, found.to_html), strict=True))) if names else []
    return Result(str(found), _verdict(found) | data, files, code=0 if found.ok else NOT_VALIDATED)


def _verdict(validation: Validation) -> dict[str, Any]:
    data = {name: getattr(validation, name) for name in ("ok", "exact", "max_vm_error_pu", "max_slack_error_mw")}
    data["screened_steps"] = len(validation.screened)
    data["outages"] = validation.outages.reset_index().to_dict("records")
    return {**data, "violations": validation.violations.to_dict("records")}


def _example(args: Namespace) -> Result:
    command, writers = ("business-case", battery_study()) if args.business_case else ("place", village_study())
    files = write_example(args.folder, writers)
    study = "" if args.folder == Path() else f" {files[0]}"
    return Result(f"An example study. Run it with: pp-storage-opt {command}{study}", {}, files)


COMMANDS: dict[str, Callable[[Namespace], Result]] = {
    "check": _check, "place": _place, "alternatives": _alternatives,
    "validate": _validate, "simulate": _simulate, "sweep": _sweep, "report": _report, "example": _example,
    "hosting-capacity": connections.capacity, "operating-envelope": connections.envelope,
    "assess-connection": connections.offer, "business-case": business.case,
}
