"""The batched power flow beside power-grid-model and lightsim2grid: ``python -m benchmarks.power_flow [NAME ...]``.

Each library is tried in two ways. Its own converter gets the net as it comes, for one step. For the times, it gets the
buses and branches that pandapower has converted, as our own does, so that they show its solver at its best. All steps
scale the loads and the generation alike. Times are of the processor, on one thread, and the least of a few runs.
Generators that hold a voltage need power-grid-model 1.13, and so Python 3.12.
The rows of case1354pegase run only by name, such as ``case1354pegase:ours``.
"""

import logging
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from time import process_time
from typing import Any

import numpy as np
import pandapower as pp
import power_grid_model as pgm
from lightsim2grid.lightsim2grid_cpp import TimeSeriesCPP
from lightsim2grid.network import init_from_matpower, init_from_pandapower
from pandapower.converter.pypower import to_ppc
from pandapower.pypower import idx_brch as br
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_TYPE, GS, PD, QD, REF, VA
from pandapower.pypower.idx_gen import GEN_BUS, PG, VG
from power_grid_model_io.converters import PandaPowerConverter

import pp_storage_opt as pso
from pp_storage_opt.grid.power_flow import power_flow
from pp_storage_opt.grid.powers import Powers
from pp_storage_opt.options import Options
from pp_storage_opt.study.inputs import Inputs
from pp_storage_opt.study.network import build_network
from pp_storage_opt.study.study import Study, build_study, read_inputs

from .runner import run

GRIDS = {
    "lv_rural": "simbench:1-LV-rural1--2-sw", "mv_semiurb": "simbench:1-MV-semiurb--2-sw",
    "hv_mixed": "simbench:1-HV-mixed--0-sw", "oberrhein": "mv_oberrhein", "multivoltage": "example_multivoltage",
    "case33bw": "case33bw", "case118": "case118", "case1354pegase": "case1354pegase",
}
_DAY, _LONG = 96, 30 * 96
_CHECKED_STEPS = (0, 24, 48)  # the lowest, a middle and the highest load
_SCALED = ("load", "sgen", "gen", "storage")
_TOLERANCE, _MOST_ITERATIONS = 1e-9, 100
_STIFF_VA = 1e40  # the short-circuit power at which a source of power-grid-model is a slack
_ENOUGH_S = 0.5  # of repeats
Solve = Callable[[], np.ndarray]  # gives the voltage magnitudes, step × bus of the net


def factors(steps: int) -> np.ndarray:
    """A daily wave from 0.7 to 1."""
    return 0.85 - 0.15 * np.cos(2 * np.pi * np.arange(steps) / _DAY)


def plain(source: str) -> pp.pandapowerNet:
    """A grid with fixed set points and constant powers, and without costs."""
    net = pso.read_grid(source)
    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    for element in _SCALED:
        limits = ["min_p_mw", "max_p_mw"] + ["min_q_mvar", "max_q_mvar"] * (element != "gen")
        net[element] = net[element].drop(columns=limits, errors="ignore").assign(controllable=False, scaling=1.0)
    net.gen[["min_q_mvar", "max_q_mvar"]] = np.nan
    net.load[net.load.filter(like="const_").columns] = 0.0
    net.pop("profiles", None)
    return net


def by_runpp(net: pp.pandapowerNet, factor: float) -> np.ndarray:
    """The bus voltages at one factor."""
    net = deepcopy(net)
    for element in _SCALED:
        net[element]["scaling"] = factor
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=_TOLERANCE, max_iteration=30)
    return net.res_bus.vm_pu.to_numpy()


class Converted:
    """pandapower's buses and branches, and the part of each bus's demand that follows the factor."""

    def __init__(self, net: pp.pandapowerNet) -> None:
        case = to_ppc(net, calculate_voltage_angles=True, init="flat", mode="pf")
        self.base_mva, self.bus, self.gen, self.branch = (case[key] for key in ("baseMVA", "bus", "gen", "branch"))
        self.conductance = case.get("branch_g", np.zeros(len(self.branch)))
        self.of_buses = net._pd2ppc_lookups["bus"][net.bus.index]
        self.demand = self.bus[:, PD] + 1j * self.bus[:, QD]
        self.fixed = np.zeros_like(self.demand)
        for ward in (net.ward, net.xward):
            np.add.at(self.fixed, net._pd2ppc_lookups["bus"][ward.bus], (ward.ps_mw + 1j * ward.qs_mvar).to_numpy())
        self.is_slack = self.bus[self.gen[:, GEN_BUS].astype(int), BUS_TYPE] == REF

    def demands(self, steps: int) -> np.ndarray:
        """In MVA, step × bus."""
        return np.outer(factors(steps), self.demand - self.fixed) + self.fixed


def as_study(net: pp.pandapowerNet, steps: int) -> tuple[Inputs, Study]:
    """A study of so many steps. It is read once, however many variants of the grid follow."""
    net = deepcopy(net)
    pso.set_time_steps(net, steps, duration_h=0.25, period_per_day=True)
    for element in _SCALED:
        if len(net[element]):
            pso.create_profile(net, element, "scaling", factors(steps))
    inputs = read_inputs(net, Options())
    return inputs, build_study(inputs, Options())


def ours(given: tuple[Inputs, Study], _: int) -> Solve:
    """By the Z-bus method, and by Newton's for the steps that this leaves. The set-up also reads the grid's limits."""
    inputs, study = given
    study = replace(study, network=build_network(inputs, study.network.base_mva))
    return lambda: study.network.at_buses(power_flow(study, Powers.at_set_points(study)).vm).T


def power_grid_model(net: pp.pandapowerNet, steps: int) -> Solve:
    """By its iterative current method, or by Newton's where generators hold a voltage, which needs that."""
    case, data = Converted(net), dict[str, np.ndarray]()

    def add(component: str, count: int, **columns: Any) -> np.ndarray:
        rows = pgm.initialize_array("input", component, count)
        rows["id"] = sum(map(len, data.values())) + np.arange(count)
        for name, values in columns.items():
            rows[name] = values
        data[component] = rows
        return rows["id"]

    bus, branch, slacks, gens = case.bus, case.branch, case.gen[case.is_slack], case.gen[~case.is_slack]
    nodes = add("node", len(bus), u_rated=1e3 * bus[:, BASE_KV])
    ohms = bus[branch[:, br.T_BUS].astype(int), BASE_KV] ** 2 / case.base_mva
    add(
        "generic_branch", len(branch), from_node=branch[:, br.F_BUS], to_node=branch[:, br.T_BUS], from_status=1,
        to_status=1, r1=branch[:, br.BR_R] * ohms, x1=branch[:, br.BR_X] * ohms, g1=case.conductance / ohms,
        b1=branch[:, br.BR_B] / ohms, k=branch[:, br.TAP], theta=np.radians(branch[:, br.SHIFT]), sn=0,
    )
    squared_kv = bus[:, BASE_KV] ** 2
    add("shunt", len(bus), node=nodes, status=1, g1=bus[:, GS] / squared_kv, b1=bus[:, BS] / squared_kv, g0=0, b0=0)
    at = slacks[:, GEN_BUS].astype(int)
    add("source", len(at), node=at, status=1, u_ref=slacks[:, VG], u_ref_angle=np.radians(bus[at, VA]), sk=_STIFF_VA)
    loaded = np.flatnonzero(case.demand)
    idle = {"status": 1, "type": pgm.LoadGenType.const_power, "p_specified": 0, "q_specified": 0}
    add("sym_load", len(loaded), node=loaded, **idle)
    if len(gens):
        regulated = add("sym_gen", len(gens), node=gens[:, GEN_BUS], **idle)
        add("voltage_regulator", len(gens), regulated_object=regulated, status=1, u_ref=gens[:, VG])
    model = pgm.PowerGridModel(data)

    def solve() -> np.ndarray:
        demands = 1e6 * case.demands(steps)[:, loaded]
        update = {"sym_load": {"p_specified": demands.real.copy(), "q_specified": demands.imag.copy()}}
        if len(gens):
            update["sym_gen"] = {"p_specified": 1e6 * np.outer(factors(steps), gens[:, PG])}
        found = model.calculate_power_flow(
            update_data=update, calculation_method="newton_raphson" if len(gens) else "iterative_current",
            error_tolerance=_TOLERANCE, max_iterations=_MOST_ITERATIONS, output_component_types={"node": ["u_pu"]},
        )
        return found["node"]["u_pu"][:, case.of_buses]

    return solve


def lightsim2grid(net: pp.pandapowerNet, steps: int) -> Solve:
    """By Newton's method with KLU, each step from the one before."""
    case = Converted(net)
    bus, branch = case.bus.copy(), case.branch
    for end, ratio in ((br.F_BUS, branch[:, br.TAP]), (br.T_BUS, 1)):  # MATPOWER's branches have no iron losses
        np.add.at(bus[:, GS], branch[:, end].astype(int), case.conductance / 2 / ratio**2 * case.base_mva)
    model = init_from_matpower({"baseMVA": case.base_mva, "bus": bus, "gen": case.gen, "branch": branch})
    loaded = [load.bus_id for load in model.get_loads()]
    generation = [gen.target_p_mw for gen in model.get_generators()]

    def solve() -> np.ndarray:
        series, demands = TimeSeriesCPP(model), case.demands(steps)[:, loaded]
        powers = (np.outer(factors(steps), generation), np.zeros((steps, 0)), demands.real, demands.imag)
        series.compute_Vs(*map(np.ascontiguousarray, powers), _dc_start(model), _MOST_ITERATIONS, _TOLERANCE)
        if series.nb_converged() < steps:
            raise RuntimeError("no convergence")
        return abs(series.get_voltages())[:, case.of_buses]

    return solve


def _dc_start(model: Any) -> np.ndarray:
    """The angles of the DC power flow, without which Newton's method fails behind a phase shift."""
    flat = np.ones(model.total_bus(), dtype=complex)
    found = model.dc_pf(flat, 1, _TOLERANCE)
    return np.exp(1j * np.angle(found)) if len(found) else flat


def by_power_grid_models_converter(net: pp.pandapowerNet) -> np.ndarray:
    """With the ext_grids made stiff, as they are in ``runpp``, and storage as the loads that it is there."""
    net.ext_grid["s_sc_max_mva"] = _STIFF_VA / 1e6
    for element in ("trafo", "trafo3w"):  # it fails on an empty one, and a balanced flow needs none
        net[element] = net[element].drop(columns="vector_group", errors="ignore")
    if len(units := net.storage):
        pp.create_loads(net, units.bus, units.p_mw, units.q_mvar, in_service=units.in_service)
        net.storage = units.iloc[:0]
    data, _ = PandaPowerConverter(net.f_hz).load_input_data(net, make_extra_info=False)
    return pgm.PowerGridModel(data, net.f_hz).calculate_power_flow(max_iterations=_MOST_ITERATIONS)["node"]["u_pu"]


def by_lightsim2grids_converter(net: pp.pandapowerNet) -> np.ndarray:
    """With the buses numbered from 0, in their order."""
    pp.toolbox.reindex_buses(net, {bus: at for at, bus in enumerate(net.bus.index)})
    model = init_from_pandapower(net, pp_orig_file="pandapower_v3")
    if not len(voltages := model.ac_pf(_dc_start(model), _MOST_ITERATIONS, _TOLERANCE)):
        raise RuntimeError("no convergence")
    return abs(voltages)


LIBRARIES = {
    "ours": (ours, None),
    "power-grid-model": (power_grid_model, by_power_grid_models_converter),
    "lightsim2grid": (lightsim2grid, by_lightsim2grids_converter),
}


def timed(work: Callable[[], Any]) -> tuple[Any, str]:
    """The result, and the least milliseconds of up to five runs."""
    seconds = list[float]()
    while len(seconds) < 5 and sum(seconds) < _ENOUGH_S:
        started, result = process_time(), work()
        seconds.append(process_time() - started)
    return result, f"{1e3 * min(seconds):.1f}"


def solver_cells(set_up: Callable[..., Solve], net: pp.pandapowerNet, expected: np.ndarray) -> list[str]:
    """The times to set up, for a day and for the long batch, and the largest deviation from ``runpp``."""
    day, long = (as_study(net, steps) if set_up is ours else net for steps in (_DAY, _LONG))
    solve, set_up_ms = timed(partial(set_up, day, _DAY))
    vm, day_ms = timed(solve)
    _, long_ms = timed(set_up(long, _LONG))
    return [set_up_ms, day_ms, long_ms, f"{abs(vm[list(_CHECKED_STEPS)] - expected).max():.0e}"]


def converter_cells(convert: Callable[..., np.ndarray], net: pp.pandapowerNet) -> list[str]:
    """The largest deviation from ``runpp``."""
    return [f"{abs(convert(deepcopy(net)) - by_runpp(net, 1.0)).max():.0e}"]


def or_refusal(cells: Callable[[], list[str]], count: int) -> list[str]:
    """The cells, or the library's own words for why there are none."""
    try:
        return cells()
    except (RuntimeError, NotImplementedError, pgm.errors.PowerGridError) as error:
        cause = error.error_messages[0] if isinstance(error, pgm.errors.PowerGridBatchError) else str(error)
        return [*["-"] * (count - 1), " ".join(cause.split())[:70]]


def measure(name: str, _: float) -> list[str]:
    """The row of a grid and a library."""
    grid, library = name.split(":")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    net, (set_up, convert) = plain(GRIDS[grid]), LIBRARIES[library]
    expected = np.array([by_runpp(net, factors(_DAY)[step]) for step in _CHECKED_STEPS])
    converted = or_refusal(partial(converter_cells, convert, net), 1) if convert else [""]
    return [str(len(net.bus)), *or_refusal(partial(solver_cells, set_up, net, expected), 4), *converted]


if __name__ == "__main__":
    header = ["grid:library", "buses", "set-up ms", f"{_DAY} steps ms", f"{_LONG} steps ms", "off by pu"]
    names = [f"{grid}:{library}" for grid in GRIDS for library in LIBRARIES]
    header.append("with its own converter, off by pu")
    slow = [name for name in names if name.startswith("case1354pegase")]  # ours takes over a minute
    run("benchmarks.power_flow", [name for name in names if name not in slow], header, measure, on_request=slow)
