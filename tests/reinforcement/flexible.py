"""Generated radial studies with storage on offer, and the check of their bound by the general search."""

import contextlib
import copy

import pp_storage_opt as pso
from tests.generated.dice import Dice
from tests.generated.radial import draw_radial
from tests.seams import general_search_only, place_without_remedies


def with_storage(seed):
    """Storage that is about as dear as the works, for peaks that are short enough to suit it."""
    study, dice = draw_radial(seed), Dice(seed, 12)
    net, usual_eur = study.net, study.net.grid_candidate.capex_eur.median() / study.net.load.p_mw.sum()
    steps = len(study.load)
    for _ in range(dice.whole(1, 3)):
        pso.create_storage_candidate(
            net,
            dice.pick(list(net.load.bus)),
            capex_eur_per_mwh=usual_eur * dice.between(0.02, 0.5),
            capex_eur_per_mw=usual_eur * dice.between(0.1, 2),
            capex_eur_per_site=dice.pick([0, 0, 2000]),
            charge_efficiency=dice.pick([1, 0.9]),
            discharge_efficiency=dice.pick([1, 0.9]),
            reactive=dice.chance(0.3),
            self_discharge_percent_per_day=dice.pick([0, 5]),
            lifetime_years=dice.pick([15, 40]),
        )
    if dice.chance(0.2):
        net.sgen["max_curtailment_percent"] = 10.0
    return net, study.options | {"allow_waste": steps > 1 and dice.chance(0.1)}


def both_plans(net, options):
    """By ``place``, and by the general search alone. Each is a plan or an ``InfeasibleError``."""
    found = []
    for way in (contextlib.nullcontext(), general_search_only()):
        with way:
            try:
                found.append(place_without_remedies(copy.deepcopy(net), **options))
            except pso.InfeasibleError as error:
                found.append(error)
    return found


def check_bound(own, other):
    """Neither search may prove what the other one's plan refutes."""
    for claim, plan in ((own, other), (other, own)):
        if isinstance(plan, pso.Plan):
            assert not getattr(claim, "proven", False), "FALSE PROOF"
            assert getattr(claim, "bound", 0) <= plan.objective * (1 + 1e-4), "FALSE BOUND"
