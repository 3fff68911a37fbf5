"""Which methods a study gets, and with how much effort. Every threshold on the size of a study is here.

A study's size is its nodes × steps. Effort is counted in solves and not in seconds, so that a study gives the same
plan on every machine.
"""

from dataclasses import dataclass
from math import inf

from ..errors import InputError
from ..study.study import Study
from .programs.solvers import find_solver

DECOMPOSED_ABOVE = 15_000  # up to this size one model is faster than a model per period
SAMPLE_SIZE = 10_000  # of the periods that a decomposed study is sized on, so that they solve quickly as one model
PROCESSES_ABOVE = 45_000  # a pass over periods of this size repays starting worker processes
LARGE_ABOVE = 20_000  # above this size a solve with cones takes many times as long as one with tangents
FEW_CANDIDATES = 6  # so few are cheaper to keep in the model than to price

# The size that a search may solve in all. A tiny study counts as the second figure, for the overhead of a solve.
PROOF_WORK, PROOF_OVERHEAD = 2_000_000, 400  # branch and bound on the relaxation
SWAP_WORK, SWAP_OVERHEAD = 50_000, 500  # swaps, each of which is a repair of several solves
LEAST_PROOF_NODES, LEAST_SWAPS = 20, 8  # however large the study
LARGE_SWAPS, LARGE_PATIENCE = 12, 4  # a large study relies on swaps, and ends them early if they do not help
SWAPS_PER_NODE = 8  # branching on repaired points gets as much work as the swaps
LARGE_BOUND_WORK = 60_000  # a large study's relaxation, which is solved for its bound alone

# Sizes in candidates × steps. The solver's time grows with the square of the candidates in the model.
ENTERING_AT_ONCE = 300  # per feeder and round of column generation
CROWDED_ABOVE = 4000  # in a large study, more enter only while the last ones gained much
COMMITTED_AT_ONCE = 600  # with the study's size added: one mixed-integer program chooses sites and commitment
WINDOW_BOUND_UP_TO = 12_000  # the bound in windows needs every candidate in the model


def by_period(study: Study) -> bool:
    """Whether a study of several periods is decomposed: if the options ask for it, or else by its size.

    A hook may link any steps. Commitment, components and other solvers give no prices from which to make cuts.
    """
    options = study.options
    asked = options.method == "decomposed" or options.typical_periods is not None
    if asked and options.method == "single":
        raise InputError("typical_periods needs method='auto' or 'decomposed'")
    one_model = options.extra is not None or study.components or study.devices.committable.any()
    if one_model or (options.solver or "clarabel").lower() != "clarabel":
        if asked:
            raise InputError(
                "a study with extra, commitment, a coupled net or another solver is solved in one model: "
                "use method='auto'"
            )
        return False
    return len(study.time.periods) > 1 and (asked or (options.method == "auto" and study.size > DECOMPOSED_ABOVE))


def sample_periods(study: Study) -> int:
    """How many periods stand for all those of a decomposed study."""
    return max(2, SAMPLE_SIZE * len(study.time.periods) // study.size)


def in_processes(size: int) -> bool:
    """Whether periods of this size in all are solved in worker processes."""
    return size > PROCESSES_ABOVE


def commits_at_once(study: Study, units: int) -> bool:
    """Whether the commitment is chosen together with this many units, and not in windows after them."""
    return study.size + units * len(study.time) <= COMMITTED_AT_ONCE


def bounds_in_windows(study: Study, units: int) -> bool:
    """Whether a commitment that was chosen in windows gets their bound too."""
    return units * len(study.time) <= WINDOW_BOUND_UP_TO


@dataclass(frozen=True)
class Effort:
    """How one model is solved. The defaults are those of a study that is not large."""

    column_generation: bool  # if not, every candidate is in every solve
    proof_nodes: int  # of branch and bound on the relaxation
    local_nodes: int  # of branch and bound on repaired points
    swaps: int
    swap_patience: int  # swaps in a row that do not help
    plan_first: bool = False  # find the plan by tangents alone, and relax afterwards for the bound
    prove_sites: bool = True  # branch on the relaxation even where a repaired plan is known
    round_first: bool = False  # branch on repaired points only if rounding finds no plan
    always_tighten: bool = True  # try cuts for an open gap even if the relaxation invents no losses
    settle_at_halfway: bool = False  # once half the time limit is used, no more candidates enter
    bound_solves: float = inf  # for a relaxation that gives only a bound
    crowded_above: float = inf  # candidates × steps
    most_sites_thinned: float = inf


def choose_effort(study: Study) -> Effort:
    """A large study gets a good plan first, and a bound only as far as that is cheap."""
    # Pricing needs multipliers, and cannot see what a hook asks of a candidate.
    column_generation = study.options.extra is None and find_solver(study.options.solver).has_multipliers
    proof_nodes = max(LEAST_PROOF_NODES, PROOF_WORK // max(study.size, PROOF_OVERHEAD))
    large = study.size > LARGE_ABOVE and study.options.formulation == "ac" and column_generation
    swaps = max(LARGE_SWAPS if large else LEAST_SWAPS, SWAP_WORK // max(study.size, SWAP_OVERHEAD))
    local_nodes = max(2, swaps // SWAPS_PER_NODE)
    if not large:
        return Effort(column_generation, proof_nodes, local_nodes, swaps, swap_patience=swaps)
    return Effort(
        column_generation,
        proof_nodes,
        local_nodes,
        swaps,
        swap_patience=LARGE_PATIENCE,
        plan_first=True,
        prove_sites=False,
        round_first=True,
        always_tighten=False,
        settle_at_halfway=True,
        bound_solves=LARGE_BOUND_WORK / study.size,
        crowded_above=CROWDED_ABOVE,
        most_sites_thinned=100,  # with more, the trials take long and leave nearly all of them
    )
