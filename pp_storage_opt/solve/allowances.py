"""A cap on curtailment across decomposed periods: an estimate of them all shares it out, and each keeps its part."""

from contextlib import suppress
from dataclasses import replace
from math import inf, nan

import numpy as np

from ..errors import InfeasibleError, SolverError, TimeLimitError
from ..grid.powers import Powers
from ..grid.state import State, state_of
from ..study.study import Study
from .clock import Clock
from .estimate.estimator import Estimator
from .estimate.gridless import GridlessModel
from .estimate.linear_state import Options
from .estimate.units import telling_units
from .outcome import Outcome
from .periods.decomposition import Decomposition
from .strategy import allowance_rounds, shares_out_by_estimate

_NEAR = -0.01  # the margin from which a step may need curtailment
_SETTLED = 0.002  # of the cap, that a round has to move for another to follow
_NODES = 20


def with_shared_allowance(study: Study, *, clock: Clock, with_storage: bool = True, reference: float = nan) -> Outcome:
    """The shares are a restriction, so nothing is proven. Each round estimates around the last dispatch."""
    idle = Powers.at_set_points(study)
    state = state_of(study, idle)
    best: Outcome | None = None
    shares: np.ndarray | None = None
    powers, sizes = idle, np.zeros(len(study.units))
    for _ in range(allowance_rounds(study)):
        last, (shares, holds) = shares, _shares(study, state, powers, sizes if with_storage else None, clock)
        if last is not None and abs(shares - last).sum(axis=1).max() < _SETTLED:
            break
        try:
            outcome = _by_period(_shared(study, shares), clock, with_storage, reference)
        except (SolverError, InfeasibleError):
            if best is None:
                raise
            break
        if best is None or (not outcome.feasible, outcome.objective) < (not best.feasible, best.objective):
            best = outcome
        if outcome.objective == 0 and outcome.feasible or not (holds or outcome.feasible):
            break
        powers, sizes = outcome.dispatch.powers(study), outcome.dispatch.p
    assert best is not None
    return replace(best, bound=0.0 if study.options.sizes_only else -inf, proven_infeasible=False)


def _by_period(study: Study, clock: Clock, with_storage: bool, reference: float) -> Outcome:
    method = Decomposition()
    base = method.optimise(study, clock=clock.aside(), with_storage=False)
    if not with_storage or (base.feasible and study.options.sizes_only and not study.options.n_units):
        return base
    return method.optimise(study, clock=clock.aside(), reference=base.objective if base.feasible else reference)


def _shared(study: Study, shares: np.ndarray) -> Study:
    """``shares`` is device × period, and adds up to 1 over each year."""
    caps, time = study.curtailment, study.time
    firsts, period = np.flatnonzero(time.first), time.first.cumsum() - 1
    yearly = _yearly(study, np.add.reduceat(caps.allowance * time.hours, firsts, axis=1))
    allowance = (shares * yearly / np.add.reduceat(time.hours, firsts))[:, period]
    return replace(study, curtailment=replace(caps, allowance=allowance, pool=period[None, :]))


def _yearly(study: Study, by_period: np.ndarray) -> np.ndarray:
    """For each period, the sum over those of its year."""
    opens = np.diff(study.time.scenario_year[study.time.first], prepend=-1) != 0  # some years may be left out
    return np.asarray(np.add.reduceat(by_period, np.flatnonzero(opens), axis=1)[:, opens.cumsum() - 1])


def _shares(
    study: Study, idle: State, powers: Powers, sizes: np.ndarray | None, clock: Clock
) -> tuple[np.ndarray, bool]:
    """Each period's share of each cap, and whether the estimate holds the limits."""
    caps, time, d = study.curtailment, study.time, study.devices
    firsts, useful = np.flatnonzero(time.first), _useful_steps(study, idle)
    cut, holds = np.zeros(useful.shape), True
    if useful.any() and shares_out_by_estimate(int(useful.sum())):
        with suppress(SolverError):
            cut, holds = _estimated_cuts(study, idle, powers, sizes, useful, clock)
    if clock.expired:
        raise TimeLimitError("time_limit_s passed before every period had a plan; allow more time")

    def by_period(power: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.broadcast_to(power, useful.shape) * time.hours, firsts, axis=1)

    def normalised(table: np.ndarray) -> np.ndarray:
        return table / np.maximum(_yearly(study, table), 1e-300)

    used = by_period(cut) / np.maximum(_yearly(study, by_period(caps.allowance)), 1e-300)
    used = used / np.maximum(_yearly(study, used), 1)
    available = d.available[caps.device].clip(0)
    # The rest goes where this cap is used, where any is, where limits break, near a limit, and last anywhere.
    wanted = normalised(used) + normalised(used.sum(axis=0, keepdims=True))
    wanted += 0.1 * normalised(by_period(available * idle.excess))
    wanted += 1e-3 * normalised(by_period(available * useful)) + 1e-6 * normalised(by_period(np.ones((1, 1))))
    return used + (1 - _yearly(study, used)) * normalised(wanted), holds


def _useful_steps(study: Study, idle: State) -> np.ndarray:
    """Device × step: near a limit, or where cutting pays by itself."""
    caps, d, kind = study.curtailment, study.devices, study.options.objective
    supply_limited = np.isfinite(np.c_[d.p_min[d.slack], d.p_max[d.slack]]).any()
    near = (idle.margins.filled(1).values > _NEAR).any(axis=0) | supply_limited
    # A load saves what it would have bought, and a controllable plant may have a cost of its own.
    by_itself = ((d.sign[caps.device] < 0) | ~caps.follows)[:, None]
    unpaid = (study.tariffs.p_linear[d.slack] < 0).any(axis=0)
    pays = (kind == "exchange") | ((kind == "cost") & (by_itself | unpaid))
    return np.broadcast_to((near | pays) & (d.p_min < d.p_max)[caps.device], (len(caps), len(study.time)))


def _estimated_cuts(
    study: Study, idle: State, powers: Powers, sizes: np.ndarray | None, useful: np.ndarray, clock: Clock
) -> tuple[np.ndarray, bool]:
    """On the periods in which cutting may help, which have the whole cap to themselves."""
    caps, time = study.curtailment, study.time
    steps = np.concatenate([own for own in time.periods if useful[:, own].any()])
    part, year = study.take(steps), time.scenario_year[steps]
    energy = np.array([np.bincount(time.scenario_year, row) for row in caps.allowance * time.hours])
    allowance = (energy / np.maximum(np.bincount(year, part.time.hours, energy.shape[1]), 1e-300))[:, year]
    p_min = np.array(np.broadcast_to(part.devices.p_min, (len(part.devices), len(steps))))
    p_min[caps.device] = np.where(useful[:, steps], p_min[caps.device], part.devices.p_max[caps.device])
    part = replace(
        part, devices=replace(part.devices, p_min=p_min), curtailment=replace(part.curtailment, allowance=allowance)
    )
    model, powers = GridlessModel(part, clock), powers.take(steps).fitted(part)
    units = np.zeros(len(study.units), dtype=bool) if sizes is None else telling_units(study, idle, sizes)
    tie = np.full((1, 1), 1e-3 * model.problem.typical_price * study.options.sizes_only)
    ties = {"tie_curtailment": np.ones((1, 1), dtype=bool), "tie": tie}
    model.use(units, ties if len(study.shifts) else ties | {"break_ties": tie > 0})
    state = state_of(part, powers)
    state = state if state.solved.all() else state_of(part, powers, linear=True)
    options = Options.none(state)
    estimator = Estimator(model, part, state, powers, options, model.problem.typical_price)
    estimate = estimator.solve(np.zeros(0, dtype=bool), study.options.gap * model.problem.scale / 10, _NODES)
    cut = np.zeros(useful.shape)
    if estimate:
        cut[:, steps] = (part.devices.available - estimate.powers.device_p)[caps.device].clip(0)
    return cut, bool(estimate and estimate.holds)
