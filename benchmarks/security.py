"""Outages and operation without foresight on SimBench: ``python -m benchmarks.security [NAME ...]``."""

import warnings
from time import perf_counter

import pp_storage_opt as pso
from benchmarks import weak_grids
from benchmarks.runner import peak_mb, run
from tests import cases
from tests.replay import assert_confirmed
from tests.replay_outages import assert_secure

_REPLAYED = 5  # of the outages, those with the highest loading


def secure_day() -> tuple[float, str]:
    """The day of highest load with all loads doubled. The time includes making the outages and the catalogue."""
    net, options = weak_grids.secure_day()
    started = perf_counter()
    with warnings.catch_warnings(action="ignore", category=pso.StudyWarning):
        pso.create_outages(net, 4)
    pso.create_grid_candidates(net)
    plan = pso.place(net, **options)
    seconds, outages = perf_counter() - started, plan.validation.outages
    assert_confirmed(net, plan)
    assert_secure(net, plan, outages.max_loading_percent.nlargest(_REPLAYED).index)
    return seconds, (
        f"{len(outages)} outages hold, with {len(plan.measures)} measures and {plan.sites.e_mwh.sum():.2f} MWh "
        f"for {plan.capex_eur:,.0f} EUR"
    )


def simulated_year() -> tuple[float, str]:
    """The storage that is planned for the year, run through it by the rule."""
    net, options = cases.simbench_day()
    pso.drop_profiles(net)
    pso.set_simbench_profiles(net)
    pso.place(net, **options)
    started = perf_counter()
    found = pso.simulate(net)
    return perf_counter() - started, f"{found.hours_beyond:g} h beyond a limit; storage × {found.storage_factor:.3f}"


RUNS = {"secure_day": secure_day, "simulated_year": simulated_year}


def measure(name: str, _: float) -> list[str]:
    """A row of the table."""
    seconds, result = RUNS[name]()
    return [f"{seconds:.1f}", f"{peak_mb():.0f}", result]


if __name__ == "__main__":
    run("benchmarks.security", RUNS, ["run", "seconds", "peak MB", "result"], measure)
