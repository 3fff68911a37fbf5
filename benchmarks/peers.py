"""Other ways to the same answers, each at the best settings found for it. Needs the extra ``bench``."""

from dataclasses import dataclass, replace
from math import nan

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from scipy import sparse

import pp_storage_opt as pso
from pp_storage_opt.options import Options
from pp_storage_opt.parallel import run_all
from pp_storage_opt.solve.clock import Clock
from pp_storage_opt.solve.flow.relaxation import relax_or_fail
from pp_storage_opt.solve.one_model import optimise
from pp_storage_opt.solve.outcome import relative_gap
from pp_storage_opt.solve.periods.passes import Periods
from pp_storage_opt.solve.periods.period import Sizes
from pp_storage_opt.solve.problem.choice import Choice
from pp_storage_opt.solve.problem.point import ActiveSet
from pp_storage_opt.solve.problem.problem import Problem
from pp_storage_opt.study.study import Study, build_study, read_inputs


@dataclass(frozen=True)
class Result:
    """NaN where a method gives no such figure."""

    objective: float
    gap: float
    remark: str


def _study(net: pp.pandapowerNet, options: dict) -> Study:
    checked = Options(**options)
    return build_study(read_inputs(net, checked), checked)


def scip(net: pp.pandapowerNet, options: dict, time_limit_s: float) -> Result:
    """The whole cone model, with every candidate and limit, as one mixed-integer program in SCIP."""
    import pyscipopt

    study = _study(net, options)
    base = optimise(study, with_storage=False).objective
    problem = Problem.compile(study, base)
    root, first = Choice.root(study, problem.counts, True), ActiveSet.first(study)
    expanded = problem.expand(root, first.with_units(root.allowed).with_all_limits(), problem.hard_limits)
    program, whole = expanded.program, {*expanded.columns("count"), *expanded.columns("built")}
    model = pyscipopt.Model()
    x = [model.addVar(vtype="I" if j in whole else "C", lb=None) for j in range(len(program.q))]

    def sums(matrix: sparse.spmatrix) -> list:
        rows = sparse.csr_matrix(matrix)
        return [
            pyscipopt.quicksum(c * x[j] for c, j in zip(rows.data[a:z], rows.indices[a:z], strict=True))
            for a, z in zip(rows.indptr[:-1], rows.indptr[1:], strict=True)
        ]

    def named(expression: pyscipopt.Expr, lower: float | None = None) -> pyscipopt.Variable:
        model.addCons((part := model.addVar(lb=lower)) == expression)
        return part

    slack, at = [b - row for b, row in zip(program.b, sums(program.A), strict=True)], program.equalities
    for row in range(at := at + program.inequalities):
        model.addCons(slack[row] == 0 if row < program.equalities else slack[row] >= 0)
    for size in program.cones:
        head, *rest = slack[at : (at := at + size)]
        model.addCons(pyscipopt.quicksum(named(part) ** 2 for part in rest) <= named(head, 0.0) ** 2)
    cost = sums(program.q[None, :])[0] + program.constant
    for row in sums(program.squares):
        model.addCons(named(row) ** 2 <= (square := model.addVar()))
        cost += square
    model.setObjective(cost)
    model.hideOutput()
    enough = problem.tolerance(relax_or_fail(problem, root, first).bound)  # the gap that place stops at
    model.setParams({"limits/time": time_limit_s, "limits/memory": 8000, "limits/absgap": enough})
    model.optimize()
    if not model.getNSols():
        return Result(nan, nan, "no solution")
    gap = relative_gap(model.getObjVal(), model.getDualbound(), base, problem.scale)
    return Result(model.getObjVal(), gap, model.getStatus())


def with_a_binary_per_unit(net: pp.pandapowerNet, options: dict) -> tuple[pp.pandapowerNet, dict]:
    """As Altun, Madani and Davoudi state it: each numbered unit is at exactly one bus."""
    table, units = net.storage_candidate, [f"unit {k}" for k in range(options["n_units"])]
    copies = [table.assign(type=unit, max_e_mwh=table.unit_e_mwh) for unit in units]
    net.storage_candidate = pd.concat(copies, ignore_index=True)
    return net, {**options, "max_total_e_mwh": dict.fromkeys(units, table.unit_e_mwh.iloc[0])}


def pypsa_portfolio(net: pp.pandapowerNet, options: dict, time_limit_s: float) -> Result:
    """A DC study with linear costs and fixed durations, by HiGHS's interior point method without crossover."""
    import pypsa

    study = _study(net, options)
    grid, devices, units, base = study.network, study.devices, study.units, study.network.base_mva
    nodes = np.array([f"node {k}" for k in range(len(grid.reference))])
    network = pypsa.Network(snapshots=range(len(study.time)))
    network.snapshot_weightings.loc[:, :] = step_h = study.time.duration_h[0]
    network.add("Bus", nodes)
    network.add("Load", nodes, bus=nodes, p_set=pd.DataFrame(study.demand.real.T * base, columns=nodes))
    limit = np.minimum(np.minimum(grid.rating_start, grid.rating_end) * grid.max_loading * base, 1e4)[:, 0]
    network.add(
        "Line", [f"branch {k}" for k in range(len(limit))], bus0=nodes[grid.start], bus1=nodes[grid.end],
        x=grid.z.imag * grid.ratio, s_nom=limit,
    )
    ramp = devices.max_ramp * step_h / devices.p_max[:, 0]
    network.add(
        "Generator", [f"device {k}" for k in range(len(devices))], bus=nodes[devices.node[:, 0]],
        p_nom=devices.p_max[:, 0] * base, marginal_cost=study.tariffs.p_linear[:, 0] / base,
        ramp_limit_up=ramp, ramp_limit_down=ramp,
    )
    network.add(
        "StorageUnit", [f"unit {k}" for k in range(len(units))], bus=nodes[units.node[:, 0]], p_nom_extendable=True,
        max_hours=units.longest_h, capital_cost=units.capex_p * units.capital_share / base,
        efficiency_store=units.charge_efficiency, efficiency_dispatch=units.discharge_efficiency,
        cyclic_state_of_charge=True,
    )
    settings = {"solver": "ipm", "run_crossover": "off", "time_limit": time_limit_s, "output_flag": False}
    _, condition = network.optimize(solver_name="highs", solver_options=settings, io_api="direct")
    return Result(network.objective, nan, condition)


def _sized_alone(study: Study) -> np.ndarray:
    dispatch = optimise(study).dispatch
    return np.array([dispatch.e, dispatch.p])


def daily_quantile(net: pp.pandapowerNet, options: dict, _: float) -> Result:
    """After Grover-Silva et al.: size each day alone, build the 75th percentile, and run the year with that.

    The days use the relaxation and a gap of 1 %, on all cores. The sizes shrink to the cap if they pass it.
    """
    study = _study(net, {**options, "formulation": "socp", "gap": 0.01})
    units, days = study.units, study.time.periods
    daily = replace(study, units=replace(units, capital_share=units.capital_share / len(days)))
    sizes = np.quantile(list(run_all(_sized_alone, [(daily.take(day),) for day in days], heavy=True)), 0.75, axis=0)
    periods = Periods(study, nan, Clock())

    def cost(sites: int) -> float:
        kept = sizes * (np.argsort(np.argsort(-sizes[0])) < sites)
        e, p = kept * min(1, options["max_total_e_mwh"] / (kept[0].sum() * study.network.base_mva))
        return periods.joined(periods.operate(Sizes(e, p)), np.zeros(len(units))).objective

    return Result(cost(len(units)), nan, f"{(sizes[0] > 0).sum()} sites; {cost(3):.8g} with the largest 3")


def time_series(net: pp.pandapowerNet, options: dict, _: float) -> Result:
    """pandapower's ``run_timeseries`` without storage: numba, recycled matrices, results read in one batch."""
    inputs = read_inputs(net, Options(**options))
    net = inputs.net
    for (element, variable), frame in inputs.schedule({}).items():
        net[element].loc[frame.columns, "scaling"] = 1.0
        ConstControl(net, element, variable, frame.columns, frame.columns, DFData(frame))
    logged = [("res_bus", "vm_pu"), ("res_line", "loading_percent"), ("res_trafo", "loading_percent")]
    steps = range(len(inputs.time))
    writer = OutputWriter(net, steps, output_path=None, log_variables=logged)
    run_timeseries(net, steps, verbose=False)
    return Result(nan, nan, f"transformer at up to {writer.output['res_trafo.loading_percent'].max(axis=None):.0f} %")


def place(net: pp.pandapowerNet, options: dict, _: float) -> Result:
    """This project, with its defaults."""
    plan = pso.place(net, **options)
    return Result(plan.objective, plan.gap, f"{len(plan.sites)} sites, {plan.status}")


def all_in_one_model(net: pp.pandapowerNet, options: dict, time_limit_s: float) -> Result:
    """``place`` with every candidate in every solve, as a study with ``extra`` has them."""
    return place(net, {**options, "extra": lambda model: None}, time_limit_s)
