"""``place``: read the net, solve without and with storage, check by power flow, write back."""

from time import monotonic

from pandapower import pandapowerNet

from .coupling import coupling_of
from .keywords import with_keywords
from .options import MEANINGS, Keywords, Options
from .parallel import using
from .progress import watched_clock
from .report.plan import Plan
from .results.assembly import assemble
from .results.dc_terms import in_own_terms
from .results.diagnosis import explain
from .results.sites import forget_earlier_plan
from .results.stored import plan_controllers, write_back
from .solve.comparison import solve_study
from .study.inputs import Inputs
from .study.study import read_inputs


@with_keywords(Keywords, MEANINGS)
@in_own_terms
def place(net: pandapowerNet, keywords: Keywords) -> Plan:
    """Choose where to build storage, how large, and how to run it.

    The units go into ``net.storage``, replacing those of an earlier call, and results into ``res_storage_candidate``,
    ``res_storage_schedule`` and ``res_storage_plan``. After an error or Ctrl-C the net is unchanged.

    Args:
        net: a pandapower net, or a pandapipes ``MultiNet`` of one and a gas net, to weigh power-to-gas as well.
        **keywords

    Raises:
        InputError: a table or an option is wrong.
        InfeasibleError: no plan holds the limits.
        SolverError: the solver failed, or the power flow did not confirm an ``"ac"`` plan.
        TimeLimitError: the time passed before there was any plan.
    """
    started, options, coupling = monotonic(), keywords.options, coupling_of(net)
    inputs = _without_earlier_plan(power := coupling.power_net(net), options)
    study = coupling.build_study(net, inputs, options)
    read_s = monotonic() - started

    with using(keywords.executor), watched_clock(started, options.time_limit_s, keywords.progress) as clock:
        solved = solve_study(study, inputs, clock)
        if not solved.best.feasible:
            raise explain(inputs, solved.study, solved.best, clock)
        build_s = read_s + solved.build_s
        timings = {"building": build_s, "solving": clock.elapsed_s - build_s}
        clock.report("checking by power flow")
        plan, trial = assemble(inputs, study, solved.best, solved.base, timings)

    write_back(power, plan, trial.inputs.net.storage, trial.operation, coupling.planned_tables(net, plan))
    return Plan(**vars(plan))


def _without_earlier_plan(net: pandapowerNet, options: Options) -> Inputs:
    inputs = read_inputs(net, options)
    forget_earlier_plan(inputs)
    if len(plan_controllers(net)):
        inputs.notes.append("The earlier plan's controllers are removed: call create_controllers again.")
    return inputs
