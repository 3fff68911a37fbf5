"""``place``, or another question, repeated on changed copies of a net, which every what-if study is made of."""

from collections.abc import Callable
from contextlib import closing
from copy import deepcopy
from dataclasses import fields
from functools import partial
from typing import Any, TypeVar

from pandapower import pandapowerNet
from tqdm import tqdm

from ..errors import InfeasibleError, InputError, SolverError, nearest
from ..options import Options, check_ahead
from ..parallel import most_workers, run_studies
from ..report.plan import Plan
from ..tables.built_changes import as_it_was
from ..tables.columns import TABLES
from .relink import relink
from .scaling import FACTORS, PRODUCT_TERMS, apply_factor, set_product_terms, warn_if_without_effect
from .sweep_scenarios import PROBABILITY, check_probability, is_probability, set_probability

Parameter = str | Callable[[pandapowerNet, Any], Any]
Failure = InfeasibleError | SolverError
Result = Plan | Failure
Answer = TypeVar("Answer")

_CANDIDATES = "storage_candidate"
_DIED = "its worker process died, also when it ran alone; the system may have ended it for lack of memory"
_OPTIONS = [field.name for field in fields(Options)]


def run_each(
    net: pandapowerNet, parameter: Parameter, values: list[Any], workers: int | None, options: dict[str, Any],
    question: Callable[..., Answer], keeps_plan: bool = False,
) -> list[Answer | Failure]:
    """Ask once for each value of a parameter. Where there is no answer, the list holds the error."""
    if not values:
        raise InputError("values: expected a list of one or more")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers: expected a whole number from 1, got {workers!r}")
    if not isinstance(net, pandapowerNet):
        raise InputError(f"expected a pandapower net, got {type(net).__name__}")
    progress, run = options.get("progress"), partial(run_one, question=question, keeps_plan=keeps_plan)
    known = [*_OPTIONS, *TABLES[_CANDIDATES], *PRODUCT_TERMS, *FACTORS, PROBABILITY]
    if is_probability(parameter):
        for value in values:
            check_probability(net, str(parameter), value)
    elif not callable(parameter) and (parameter not in known or parameter == "std_type"):
        hint = "" if parameter == "std_type" else nearest(parameter, known)
        raise InputError(f"cannot sweep {parameter!r}: expected an option, a candidate's value or a factor.{hint}")
    if parameter in _OPTIONS:  # refuse a bad value before any solve
        for value in values:
            check_ahead({str(parameter): value})
    if parameter in FACTORS:
        warn_if_without_effect(net, str(parameter))
    if options.get("executor") is not None:  # it takes each study's periods, and cannot be sent to a process
        workers = 1
    workers = min(workers or most_workers(), len(values))
    jobs = [(net, parameter, value, options) for value in values]
    bar = {"desc": "sweep", "total": len(jobs), "leave": False, "disable": None if progress is None else not progress}
    with closing(run_studies(run, jobs, workers)) as results:
        return [SolverError(_DIED) if result is None else result for result in tqdm(results, **bar)]


def run_one(
    job: tuple[pandapowerNet, Parameter, Any, dict[str, Any]], question: Callable[..., Answer], keeps_plan: bool = False
) -> Answer | Failure:
    """Ask of a copy of the net, with one value of a parameter. Unless it ``keeps_plan``, a plan's works are undone."""
    net, parameter, value, options = job
    options = {**options, "progress": False}
    net = deepcopy(net)
    relink(net)  # so that the changes below meet the present indices
    net = net if keeps_plan else as_it_was(net)[0]
    if callable(parameter):
        parameter(net, value)
    elif parameter in _OPTIONS:
        options[parameter] = value
    elif is_probability(parameter):
        set_probability(net, parameter, value)
    elif parameter in FACTORS:
        apply_factor(net, parameter, value)
    elif parameter in PRODUCT_TERMS:
        set_product_terms(net, parameter, value)
    elif len(net.get(_CANDIDATES, ())):
        net[_CANDIDATES][parameter] = value
    else:
        raise InputError(f"there are no candidates whose {parameter} could be set", _CANDIDATES)
    try:
        return question(net, **options)
    except (InfeasibleError, SolverError) as error:
        return error
    except MemoryError:
        return SolverError("the study needs more memory than there is")
