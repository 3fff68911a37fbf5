"""The subcommands that take the view of a battery's owner."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from ..api.business import business_case
from ..api.business_sweep import sweep_business_case
from ..api.study_connection import read_connection
from ..errors import InputError, SolverError
from ..report.business_words import described
from ..tables.candidates import read_candidate_table
from ..tables.provenance import read_currency
from .exit_codes import EXIT_CODES
from .output import write_files
from .result import Result
from .scheduler import executor_at
from .study import net_of, study_of

_FILES = ("business.html", "business.xlsx")
_SWEEP_FILES = ("sweep.xlsx", "sweep.png")
_TERMS = ["max_rise_percent", "max_worsening_percent"]


def _read(args: Namespace, outputs: Sequence[str]) -> tuple[pandapowerNet, dict[str, Any], Path]:
    """The net, the keywords of ``business_case``, and the checked folder for ``outputs``."""
    study, folder = study_of(args)
    net, options, output = net_of(args, study, folder, outputs)
    flags = {key: value for key in _TERMS if (value := getattr(args, key, None)) is not None}
    return net, options | read_connection(net, study, folder, args.study, _TERMS) | flags, output


def case(args: Namespace) -> Result:
    """The subcommand ``business-case``."""
    net, options, output = _read(args, _FILES)
    if args.candidate is not None and args.candidate not in read_candidate_table(net).index:
        raise InputError(f"--candidate: no candidate in service has the row {args.candidate}", "storage_candidate")
    found = business_case(net, **options)
    writers = (partial(write, candidate=args.candidate) for write in (found.to_html, found.to_excel))
    files = write_files(output, dict(zip(_FILES, writers, strict=True)))
    tables = {"candidates": described(found), "income": found.income, "years": found.years}
    tables["cash_flow"] = found.cash_flow
    data = {name: None if table is None else table.reset_index().to_dict("records") for name, table in tables.items()}
    return Result(f"{found}\n", {**data, "currency": read_currency(net), "notes": found.notes}, files)


def sweep(args: Namespace) -> Result:
    """The subcommand ``sweep`` with ``--business-case``."""
    net, options, output = _read(args, _SWEEP_FILES)
    with executor_at(args.scheduler) as executor:
        found = sweep_business_case(
            net, args.parameter, args.values, workers=args.workers, executor=executor, **options
        )
    files = write_files(output, dict(zip(_SWEEP_FILES, (found.to_excel, found.to_image), strict=True)))
    data = {"parameter": args.parameter, "rows": found.table.rename_axis("value").reset_index().to_dict("records")}
    return Result(str(found), data, files, 0 if any(found.cases) else EXIT_CODES[SolverError])
