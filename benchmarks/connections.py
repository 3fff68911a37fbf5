"""Connection requests, beside bisection by other power flows: ``python -m benchmarks.connections [NAME ...]``.

The bisections need the extra ``bench``. They are timed without their conversion, and on one thread as ours is.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np
import pandapower as pp
import pandas as pd

import pp_storage_opt as pso
from benchmarks.runner import peak_mb, run
from tests import cases

_SCALINGS = ((0.6, 0.0), (0.1, 0.8))  # of the loads and the sgens of ``oberrhein``, at its two steps
_MOST_MW, _HALVINGS = 32.0, 14  # to 0.002 MW, which is coarser than ours
_BISECTED_BY_RUNPP = 12  # buses, from which the time for all is scaled
Measured = tuple[float, str]


def runpp_seconds() -> float:
    """Of 96 plain calls on ``oberrhein``."""
    net, started = cases.oberrhein(), perf_counter()
    for _ in range(96):
        pp.runpp(net, numba=False)
    return perf_counter() - started


def _bisected(holds: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    low, width = np.zeros(count), _MOST_MW
    for _ in range(_HALVINGS):
        width /= 2
        low += width * holds(low + width)
    return low


def _against_ours(p_mw: pd.Series) -> str:
    ours = pso.hosting_capacity(cases.oberrhein(), "sgen", p_mw.index).table.p_mw
    return f"differs from ours by at most {(p_mw / ours - 1).abs().max():.2%} at {len(p_mw)} buses"


def oberrhein() -> Measured:
    """Feed-in at all buses. A call on another net comes first, as the others are timed without their imports too."""
    net, _ = cases.oberrhein(), pso.hosting_capacity(cases.long_feeder())
    started = perf_counter()
    p_mw = pso.hosting_capacity(net, "sgen").table.p_mw
    return perf_counter() - started, f"{len(p_mw)} buses, from {p_mw.min():.3f} MW"


def oberrhein_runpp() -> Measured:
    """A sample of the MV buses, with the time scaled to all."""
    net = cases.oberrhein()
    every = net.bus.index[net.bus.vn_kv < 100]
    buses, new = every[:: len(every) // _BISECTED_BY_RUNPP][:_BISECTED_BY_RUNPP], pp.create_sgen(net, 0, 0.0)

    def holds(bus: int, p_mw: float) -> bool:
        for net.load["scaling"], net.sgen["scaling"] in _SCALINGS[::-1]:
            net.sgen.loc[new, ["bus", "p_mw", "scaling"]] = bus, p_mw, 1.0
            pp.runpp(net, numba=False)
            loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
            if loading > 100 or not net.res_bus.vm_pu.between(0.9, 1.1).all():
                return False
        return True

    started = perf_counter()
    p_mw = _bisected(lambda sizes: np.array(list(map(holds, buses, sizes))), len(buses))
    return (perf_counter() - started) * len(every) / len(buses), _against_ours(pd.Series(p_mw, buses))


def oberrhein_power_grid_model() -> Measured:
    """A batch for each halving, with a scenario for each MV bus and step, by its iterative current method."""
    import power_grid_model as pgm
    from power_grid_model_io.converters import PandaPowerConverter

    net = cases.oberrhein()
    buses, given = net.bus.index[net.bus.vn_kv < 100], len(net.sgen)
    pp.create_sgens(net, buses, 0.0)
    net.load["scaling"] = net.sgen["scaling"] = 1.0
    net.ext_grid["s_sc_max_mva"] = 1e30
    data, _ = PandaPowerConverter().load_input_data(net, make_extra_info=False)
    update, count = {}, len(buses)
    for component, scalings in zip(("sym_load", "sym_gen"), np.transpose(_SCALINGS), strict=True):
        rows = data[component][: len(net.load)] if component == "sym_load" else data[component]
        update[component] = own = pgm.initialize_array("update", component, (2 * count, len(rows)))
        own["id"] = rows["id"]
        for power in ("p_specified", "q_specified"):
            own[power] = np.outer(np.repeat(scalings, count), rows[power])
    data["sym_load"] = data["sym_load"][: len(net.load)]  # the others are its parts of constant current and impedance
    model = pgm.PowerGridModel(data)

    def holds(p_mw: np.ndarray) -> np.ndarray:
        update["sym_gen"]["p_specified"][:, given:] = np.tile(np.diag(1e6 * p_mw), (2, 1))
        found = model.calculate_power_flow(
            update_data=update, calculation_method="iterative_current", max_iterations=99, continue_on_batch_error=True,
            output_component_types={"node": ["u_pu"], "line": ["loading"], "transformer": ["i_from", "i_to"]},
        )
        rated = data["transformer"]["sn"] / np.sqrt(3) / np.array([data["transformer"][side] for side in ("u1", "u2")])
        worst = np.hstack([
            abs(found["node"]["u_pu"] - 1) / 0.1, found["line"]["loading"],
            found["transformer"]["i_from"] / rated[0], found["transformer"]["i_to"] / rated[1],
        ]).max(axis=1)
        return (worst <= 1).reshape(2, -1).all(axis=0)

    started = perf_counter()
    p_mw = _bisected(holds, count)
    return perf_counter() - started, _against_ours(pd.Series(p_mw, buses))


def _of_the_year(work: Callable[[pp.pandapowerNet, np.ndarray], str]) -> Callable[[], Measured]:
    def measured() -> Measured:
        net, sun = cases.commercial_year()
        started = perf_counter()
        result = work(net, sun)
        return perf_counter() - started, result

    return measured


def _all_buses(net: pp.pandapowerNet, profile: np.ndarray | None) -> str:
    p_mw = pso.hosting_capacity(net, "sgen", profile=profile).table.p_mw
    return f"{len(p_mw)} buses; {p_mw[23]:.3f} MW at bus 23"


def _flexible(net: pp.pandapowerNet, sun: np.ndarray) -> str:
    return f"{pso.hosting_capacity(net, 'sgen', 23, profile=sun, max_curtailment_percent=3).table.p_mw[23]:.3f} MW"


def _envelope(net: pp.pandapowerNet, _: np.ndarray) -> str:
    feeding = pso.operating_envelope(net, 23).max_feed_mw
    return f"feed-in of {feeding.min():.3f} to {feeding.max():.3f} MW"


def _offer(net: pp.pandapowerNet, sun: np.ndarray) -> str:
    pso.create_grid_candidates(net)
    pso.create_storage_candidates(net, np.unique([23, *net.load.bus]), "li_ion")
    offer = pso.assess_connection(net, "sgen", 23, 3.0, profile=sun)
    print(offer)
    return f"{offer.cut_percent:.3f} % cut; plans for {', '.join(way for way, plan in offer.plans.items() if plan)}"


RUNS = {
    "oberrhein": oberrhein,
    "oberrhein_runpp": oberrhein_runpp,
    "oberrhein_power_grid_model": oberrhein_power_grid_model,
    "year_firm": _of_the_year(lambda net, _: _all_buses(net, None)),
    "year_firm_solar": _of_the_year(_all_buses),
    "year_flexible": _of_the_year(_flexible),
    "year_envelope": _of_the_year(_envelope),
    "year_offer": _of_the_year(_offer),
}


def measure(name: str, _: float) -> list[str]:
    """A row of the table."""
    (seconds, result), memory = RUNS[name](), peak_mb()
    return [f"{seconds:.2f}", f"{seconds / runpp_seconds():.2f}", f"{memory:.0f}", result]


if __name__ == "__main__":
    run("benchmarks.connections", RUNS, ["run", "seconds", "× 96 runpp", "peak MB", "result"], measure, limit=300)
