"""``place``: read the net, search for the best plan, check by power flow, write back."""

from functools import partial
from time import monotonic
from typing import Any

from pandapower import pandapowerNet

from ..errors import InputError, TimeLimitError
from ..options import MEANINGS, Keywords
from ..parallel import one_blas_thread, using
from ..planning.best_plan import find_best_plan
from ..planning.evaluation import Evaluator
from ..planning.remedies import Remedies, try_remedies
from ..planning.trials import Trials
from ..report.plan import Plan
from ..results.assembly import assemble
from ..results.control_loop import end_broken_run
from ..results.dc_terms import in_own_terms
from ..results.diagnosis import explain
from ..results.earlier import read_as_it_was
from ..results.stored import plan_controllers, write_back
from ..study.variants import Variants
from ..tables.scenarios import has_scenarios
from .coupling import coupling_of
from .futures import place_for_scenarios
from .keywords import with_keywords
from .progress import watched_clock


@with_keywords(Keywords, MEANINGS)
@in_own_terms
def place(net: pandapowerNet, keywords: Keywords) -> Plan:
    """Choose where to build storage, how large, and how to run it, together with grid measures and taps.

    The units go into ``net.storage`` and the measures into the grid's tables, replacing those of an earlier call.
    Results go into ``res_storage_candidate``, ``res_grid_candidate``, ``res_storage_schedule`` and
    ``res_storage_plan``. After an error or Ctrl-C the net is unchanged.

    With scenarios, the plan holds in each, and its objective is the expected one. The net gets the common part.

    Args:
        net: a pandapower net, or a pandapipes ``MultiNet`` of one and a gas net, to weigh power-to-gas as well.
        **keywords

    Returns:
        What to build, its schedule and costs, and the power flow's verdict. Print it for a summary.

    Raises:
        InputError: a table or an option is wrong.
        InfeasibleError: no plan holds the limits.
        SolverError: the solver failed, or the power flow did not confirm an ``"ac"`` plan.
        TimeLimitError: the time passed before there was any plan.
        MissingExtraError: ``typical_periods`` needs the extra ``tsam``, and a ``MultiNet`` the extra ``gas``.
    """
    return _place(net, keywords, remedies=True)


@in_own_terms
def place_without_remedies(net: pandapowerNet, **keywords: Any) -> Plan:
    """``place`` for a study that is expected to fail. Its error does not say what would help."""
    return _place(net, Keywords(**keywords), remedies=False)


@one_blas_thread()
def _place(net: pandapowerNet, keywords: Keywords, remedies: bool) -> Plan:
    started, options, coupling = monotonic(), keywords.options, coupling_of(net)
    end_broken_run(power := coupling.power_net(net))
    if has_scenarios(power):
        return place_for_scenarios(net, keywords, remedies, started)
    if options.known_in_year:
        raise InputError("known_in_year needs scenarios, and the net has none: see create_scenario")
    inputs, measures = read_as_it_was(power, options)
    if len(plan_controllers(power)):
        inputs.notes.append("The earlier plan's controllers are removed: call create_controllers again.")
    build = partial(coupling.build_study, net)
    study = build(inputs, options)
    read_s = monotonic() - started

    with using(keywords.executor), watched_clock(started, options.time_limit_s, keywords.progress) as clock:
        trials = Trials.of(Evaluator(Variants(inputs, study, measures), build, clock))
        found = find_best_plan(trials)
        if not (outcome := found.best.outcome).feasible:
            if outcome.timed_out and not outcome.proven_infeasible:
                raise TimeLimitError("time_limit_s passed before there was a plan that holds the limits")
            raise explain(inputs, found.best, try_remedies(trials, found.best) if remedies else Remedies())
        build_s = read_s + found.build_s
        timings = {"building": build_s, "solving": clock.elapsed_s - build_s}
        clock.report("checking by power flow")
        plan, checked = assemble(inputs, options, measures.rows, found, timings)

    also = coupling.planned_tables(net, plan)
    write_back(power, plan, checked.inputs, checked.operation, found.best.study.measures, also)
    return Plan(**vars(plan))
