"""``business_case``: what does a battery earn its owner, and at which bus most?"""

from dataclasses import fields, replace
from time import monotonic
from typing import Any

from pandapower import pandapowerNet

from ..business.ranking import rank_candidates
from ..connection.terms import Terms
from ..options import OF_ONE_UNIT, Keywords, Options
from ..parallel import one_blas_thread, using
from ..report.business import BusinessCase
from ..results.dc_terms import errors_in_own_terms
from .progress import watched_clock


def business_case(net: pandapowerNet, *, max_worsening_percent: float = 0.0, **options: Any) -> BusinessCase:
    """Rank the storage candidates by what each alone earns its owner. The net does not change.

    A unit is paid the price at the ext_grid and those of the balancing products, and knows them ahead. It keeps within
    its bus's ``operating_envelope``, also when its offers are called. The grid's losses are not its concern.

    Args:
        net: a pandapower net with its time steps, profiles, prices and storage candidates.
        max_worsening_percent: by how many points a limit that is broken already may get worse, as for
            ``hosting_capacity``.
        **options: those of ``place`` that bear on one unit: ``years``, ``discount_rate``, ``inflation``, the growth,
            ``budget_eur``, ``max_total_e_mwh``, ``max_rise_percent``, and how to run. A note names any other.

    Returns:
        A row per candidate, the most profitable first. Print it for a summary.

    Raises:
        InputError: a table or an option is wrong, there are no prices or candidates, or nothing caps a size.
        SolverError: the solver failed, or ``runpp`` did not confirm an envelope.
        TimeLimitError: the time passed before all candidates were ranked.
    """
    keywords = Keywords(**options)
    terms = Terms.checked(0.0, None, keywords.max_rise_percent, max_worsening_percent)
    used = Options(**{name: getattr(keywords, name) for name in OF_ONE_UNIT})
    with (
        errors_in_own_terms(net), one_blas_thread(), using(keywords.executor),
        watched_clock(monotonic(), keywords.time_limit_s, keywords.progress, "business_case") as clock,
    ):
        found = rank_candidates(net, used, terms, clock)
    unused = [
        each.name for each in fields(Options)
        if each.name not in OF_ONE_UNIT and repr(getattr(keywords, each.name)) != repr(each.default)
    ]
    notes = [f"Not used, as each candidate is taken alone and for its owner: {', '.join(unused)}."] * bool(unused)
    return BusinessCase(**vars(replace(found, notes=[*notes, *found.notes])))
