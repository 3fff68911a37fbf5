"""Whether ``place`` agrees with the enumeration of a small radial study."""

from math import inf, isclose

import pp_storage_opt as pso
from tests.generated.enumeration import price_of
from tests.seams import place_without_remedies

RESOLUTION = 1e-6


def check_against(study, best, **options):
    """Assert that the plan costs what the ``best`` one does, and that all it claims is true. Returns how it ended."""
    least = best.cost if best else inf
    try:
        plan = place_without_remedies(study.net, **study.options | options)
    except pso.InfeasibleError as error:
        assert not best, f"{'FALSE PROOF' if error.proven else 'no plan'}, though {best} holds"
        return "no plan, proven" if error.proven else "no plan"
    projects = plan.measures.project
    years = dict(zip(projects, plan.measures.get("year", [1] * len(projects)), strict=True))
    found = f"{plan.objective:.6g} for {years}, against {best}"
    priced = sum(
        price_of(study, {name for name in years if years[name] == year}, year - 1)[0] for year in set(years.values())
    )
    assert isclose(plan.objective, priced, rel_tol=RESOLUTION, abs_tol=1e-9), f"costs {priced:.6g}, not {found}"
    assert plan.bound <= least * (1 + RESOLUTION) + 1e-9, f"FALSE BOUND of {plan.bound:.6g}: {found}"
    assert plan.validation.ok, f"does not hold: {found}"
    assert isclose(plan.objective, least, rel_tol=RESOLUTION, abs_tol=1e-9), f"differs: {found}"
    return "equal, proven" if plan.status == "optimal" else "equal"
