"""``place``: read the net, solve without and with storage, check by power flow, write back."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf, nan
from time import monotonic
from typing import Any

from pandapower import pandapowerNet
from tqdm import tqdm

from .errors import InfeasibleError, SolverError, TimeLimitError
from .gas.component import coupled_study
from .gas.nets import power_net
from .gas.stored import planned_tables
from .options import Options
from .parallel import using
from .report.plan import Plan
from .results.assembly import assemble
from .results.dc_terms import in_own_terms
from .results.diagnosis import explain
from .results.sites import forget_earlier_plan
from .results.stored import plan_controllers, write_back
from .solve.method import solver_for
from .solve.outcome import Outcome
from .study.inputs import Inputs
from .study.study import Study, build_study, read_inputs


@in_own_terms
def place(
    net: pandapowerNet,
    *,
    formulation: str = "ac",
    objective: str = "cost",
    n_units: int | None = None,
    max_sites: int | None = None,
    max_total_e_mwh: float | Mapping[str, float] | None = None,
    budget_eur: float | None = None,
    discount_rate: float = 0.0,
    gap: float = 1e-3,
    time_limit_s: float | None = None,
    solver: str | None = None,
    years: int | None = None,
    load_growth: float = 0.0,
    inflation: float = 0.0,
    loss_cost_eur_per_mwh: Any = 0.0,
    method: str = "auto",
    typical_periods: int | None = None,
    extra: Callable[[Any], Any] | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Plan:
    """Choose where to build storage, how large, and how to run it.

    The units go into ``net.storage``, replacing those of an earlier call, and results into ``res_storage_candidate``,
    ``res_storage_schedule`` and ``res_storage_plan``. After an error or Ctrl-C the net is unchanged.

    Args:
        net: a pandapower net, or a pandapipes ``MultiNet`` of one and a gas net, to weigh power-to-gas as well.
        formulation: ``"ac"`` holds in the power flow; ``"socp"`` stops at the cone relaxation; ``"dc"`` is lossless.
        objective: ``"cost"`` of operation and storage, ``"investment"`` for the storage's cost alone,
            or, in MWh, ``"losses"``, ``"exchange"`` at the ext_grids, or the ``"capacity"`` built.
        n_units: the exact number of whole units.
        max_sites: the most sites.
        max_total_e_mwh: a cap on the energy built; a number, or a dict by ``type``.
        budget_eur: a cap on the investment.
        discount_rate: a fraction per year.
        gap: where to stop, as a share of the saving, or of the objective if the net is infeasible without storage.
        time_limit_s: return the best plan found by then. The power-flow check comes on top.
        solver: a solver's name; by default chosen to suit the problem.
        years: a horizon, over which the steps repeat once a year with ``load_growth`` and ``inflation``.
        loss_cost_eur_per_mwh: an extra cost on grid losses; a number, or one per step.
        method: solve as a ``"single"`` problem or ``"decomposed"`` by period; ``"auto"`` chooses.
        typical_periods: size the storage on this many representative periods.
        extra: a function that adds to the Pyomo model.
        executor: a ``concurrent.futures`` executor or a Dask client for the periods; by default all cores.
        progress: show progress; by default only on a terminal.

    Raises:
        InputError: a table or an option is wrong.
        InfeasibleError: no plan holds the limits.
        SolverError: the solver failed, or the power flow did not confirm an ``"ac"`` plan.
        TimeLimitError: the time passed before there was any plan.
    """
    started = monotonic()
    options = Options(
        formulation=formulation, objective=objective, n_units=n_units, max_sites=max_sites,
        max_total_e_mwh=max_total_e_mwh, budget_eur=budget_eur, discount_rate=discount_rate, gap=gap,
        time_limit_s=time_limit_s, solver=solver, years=years, load_growth=load_growth, inflation=inflation,
        loss_cost_eur_per_mwh=loss_cost_eur_per_mwh, method=method, typical_periods=typical_periods, extra=extra,
    )
    deadline = inf if time_limit_s is None else started + time_limit_s
    power = power_net(net)
    inputs = read_inputs(power, options)
    forget_earlier_plan(inputs)
    if len(plan_controllers(power)):
        inputs.notes.append("The earlier plan's controllers are removed: call create_controllers again.")
    study = build_study(inputs, options) if power is net else coupled_study(net, inputs, options)
    read_s = monotonic() - started

    silent = None if progress is None else not progress
    layout = "{desc}: {n} solves, {elapsed}{postfix}"
    with using(executor), tqdm(desc="place", bar_format=layout, disable=silent, leave=False) as bar:

        def report(text: str) -> None:
            bar.set_postfix_str(text, refresh=False)
            bar.update()

        solve = solver_for(study, deadline, report)
        base = _without_storage(study, solve, inputs.notes)
        outcome = base if base and not study.units.offered.any() else _with_storage(study, solve, base, inputs)
        spent_s = monotonic() - started
        if not outcome.feasible:
            if outcome.timed_out and not outcome.proven_infeasible:
                raise TimeLimitError("time_limit_s passed before there was a plan that holds the limits")
            bar.set_postfix_str("infeasible; trying remedies")
            raise explain(inputs, study, outcome, deadline, patience_s=max(10.0, 2 * spent_s))
        bar.set_postfix_str("checking by power flow")
        build_s = read_s + outcome.build_s + (base.build_s if base and base is not outcome else 0.0)
        plan, trial = assemble(inputs, study, outcome, base, {"building": build_s, "solving": spent_s - build_s})
    coupled = [] if power is net else planned_tables(net, plan)
    write_back(power, plan, trial.inputs.net.storage, trial.operation, coupled)
    return Plan(**vars(plan))


def _without_storage(study: Study, solve: Callable[..., Outcome], notes: list[str]) -> Outcome | None:
    """The base study; None if it has no operating point at all, which storage may yet give it."""
    try:
        return solve(offer=False)
    except (InfeasibleError, SolverError) as error:
        if isinstance(error, TimeLimitError) or not study.units.offered.any():
            raise
        notes.append(f"The study without storage could not be solved, so there is no comparison: {error}")
        return None


def _with_storage(study: Study, solve: Callable[..., Outcome], base: Outcome | None, inputs: Inputs) -> Outcome:
    """Solve with the candidates. Where building nothing is allowed, the result is never worse than that."""
    reference = base.objective if base and base.feasible else nan
    if base is None or not base.feasible or study.options.n_units or study.options.extra:
        return solve(reference=reference)
    try:
        outcome = solve(reference=reference)
    except TimeLimitError:
        return replace(base, bound=-inf, timed_out=True, build_s=0.0)
    except (SolverError, InfeasibleError) as error:
        inputs.warn(f"The study with storage could not be solved, so none is built, though some might pay: {error}")
        return replace(base, bound=-inf, build_s=0.0)
    if outcome.feasible and outcome.objective <= base.objective:
        return outcome
    bound = min(outcome.bound, base.objective) if outcome.feasible else -inf
    return replace(base, bound=bound, timed_out=outcome.timed_out, build_s=outcome.build_s)
