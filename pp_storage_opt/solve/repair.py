"""From a relaxed solution to one that the AC power flow confirms, with no unit charging and discharging at once."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import SolverError, TimeLimitError
from .choice import Choice
from .physics import flat_start, flow_error, tangents
from .problem import Point, Problem, burning

EXACT = 1e-6  # flow error, in per unit, well inside what the validation accepts
_IDLE = 1e-6
_MOST_SOLVES = 80
_LEAST_DAMPING, _MOST_DAMPING = 3e-3, 1e3
_TRUSTED = 1.0  # the largest flow error of a step that is taken
_MOST_FAILURES = 2
_CROWDED = 4000  # units × steps above which more units enter only while the last ones gained much
_BARRED = 1e100


def unrelaxed(problem: Problem, choice: Choice, held: np.ndarray) -> Point | None:
    """A repaired point, started from no flow at all. Where nothing is chosen, this is Newton's power flow."""
    with suppress(SolverError):
        return repair(problem, choice, problem.blank(choice, held), flat=True)
    return None


def repair_from(problem: Problem, choice: Choice, start: Point) -> Point | None:
    """Try both starts. A relaxed point that invents losses is a worse one than no flow at all."""
    rough = problem.is_rough(start)
    with suppress(SolverError):
        if point := repair(problem, choice, start, flat=rough):
            return point
    return repair(problem, choice, start, flat=not rough)


def repaired(problem: Problem, choice: Choice, start: Point) -> Point:
    """``repair_from``, or an error."""
    return settled(repair_from(problem, choice, start))


def settled(point: Point | None) -> Point:
    """The point, which a repair should have found."""
    if point is None:
        raise SolverError("the repair found no solution of the AC power flow; the grid may be near voltage collapse")
    return point


def repair(
    problem: Problem, choice: Choice, start: Point, flat: bool = False, give_up_above: float = np.inf
) -> Point | None:
    """Sequential convex programming from a point. None if it does not settle.

    Each round solves the model linearised at the last solution, with a quadratic term for what the tangents
    leave out. That term grows while the error fails to shrink, which shortens the steps.
    """
    study, ac = problem.study, problem.study.options.formulation == "ac"
    setup, point = replace(start.setup, held=start.built | ~study.units.offered, severity=0), start
    if ac and flat:
        point = replace(start, values={**start.values, **flat_start(study)}, curvature=np.zeros((1, 1)))
    direction = np.zeros(start.values["charge"].shape, dtype=int)
    damping, error_before, excess, merit_before, tried = _LEAST_DAMPING, np.inf, np.inf, np.inf, setup.held
    failures, error_refused = 0, np.inf
    best, merit_at_entry, merit_at_flip = None, np.inf, np.inf
    if not flat and start.curvature.any():
        direction = _fixed(problem, start, direction, burning(start), everywhere=False)
    for round_ in range(_MOST_SOLVES):
        try:
            solved = problem.solve(choice, setup, _changes(problem, point, direction, damping))
        except SolverError as failure:
            if isinstance(failure, TimeLimitError) or not ac or (failures := failures + 1) > _MOST_FAILURES:
                raise
            damping *= 30  # a shorter step is also a better conditioned one
            continue
        if solved is None:
            break
        error = flow_error(study, solved.values) if ac else 0.0
        if error > _TRUSTED:
            # Too far from where the tangents hold: stay, and try again with the limits it broke or a shorter step.
            watching = problem.unwatched(solved)
            setup, damping = watching or setup, damping * (3 if watching else 10)
            if damping < _MOST_DAMPING and (watching or error < 0.9 * error_refused):
                error_refused = np.inf if watching else error
                continue
        point, error_refused = solved, np.inf
        progress, merit_before = abs(merit_before - point.merit), point.merit
        tolerance = problem.tolerance(point.merit) if point.feasible else 1e-3 * abs(point.merit)
        if point.merit - give_up_above > max(tolerance, 3 * progress) or (
            round_ == 0 and point.merit > give_up_above + 20 * tolerance
        ):
            break
        watching = problem.unwatched(point)
        setup, burns = watching or point.setup, burning(point)
        clean = error < EXACT and not watching and not burns.any()
        if clean and (best is None or (not point.feasible, point.merit) < (not best.feasible, best.merit)):
            best = point
        changed = bool(watching) or burns.any()
        direction = _fixed(problem, point, direction, burns, everywhere=round_ > 8)
        if not watching and (error < 1e-2 or not point.feasible) and round_ < _MOST_SOLVES / 2:
            crowded = problem.large and setup.held.sum() * len(study.time) > _CROWDED
            gained = point.merit < merit_at_entry - tolerance * (20 if crowded else 0.1)
            if gained and not problem.hurried and (worth := _worth_entering(problem, point, tried, tolerance)).any():
                merit_at_entry = point.merit
                # Units that stayed empty leave, and do not return, so that the model stays small and the loop ends.
                setup = problem.entered(point, replace(setup, held=point.built | ~study.units.offered), worth)
                new = np.flatnonzero(setup.held & ~tried)
                direction = _with_alternating(direction, new[np.argsort(-worth[new], kind="stable")][1::2])
                tried, changed = tried | setup.held, True
            elif (
                point.merit < merit_at_flip - 0.1 * tolerance
                and (flips := _worth_flipping(problem, point, direction, tolerance)).any()
            ):
                direction, merit_at_flip, changed = np.where(flips, -direction, direction), point.merit, True
        if not changed and clean and (progress < 0.1 * tolerance or error < EXACT / 100):
            if not (stricter := problem.stricter(point, excess)):
                break
            setup, excess, tried, best, changed = stricter, point.excess, stricter.held, None, True
            merit_at_entry = merit_at_flip = np.inf
        if changed:
            damping = max(damping / 4, _LEAST_DAMPING)
        elif error > EXACT and error > 0.5 * error_before:
            damping *= 10 if progress < 0.1 * tolerance else 3
        error_before = np.inf if changed else error
    return best


def _changes(problem: Problem, point: Point, direction: np.ndarray, damping: float) -> dict[str, np.ndarray]:
    study, yes = problem.study, np.ones((1, 1), dtype=bool)
    open_ = problem.template.series["charge.upper"]
    changes = {
        "tidy": yes,
        "tie": yes * problem.step_size * (1e-3 if study.options.sizes_only else 1e-5),
        "charge.upper": np.where((direction < 0) & study.units.stores[:, None], 0, open_),
        "discharge.upper": np.where(direction > 0, 0, open_),
    }
    if study.options.formulation == "ac":
        z = study.network.z[:, None]
        price = np.maximum(problem.step_size, abs(point.price).max(axis=0) * (point.curvature.size > 1))
        # A relaxed point has no multiplier for the tangents yet; the price of losses stands in.
        known = (
            np.maximum(point.curvature, 0)
            if point.curvature.any()
            else z.real * np.maximum(point.price[study.network.end], 0)
        )
        curvature = known * (point.curvature.size > 1) + damping * abs(z) * price
        changes.update(tangents(study, point.values), curvature=curvature)
    return changes


def _unit_price(problem: Problem, point: Point) -> np.ndarray:
    return point.price[problem.study.units.node, np.arange(point.price.shape[1])]


def _fixed(problem: Problem, point: Point, direction: np.ndarray, burns: np.ndarray, everywhere: bool) -> np.ndarray:
    """Fix directions (+1 charges) where burning occurs or would pay, which it does at a negative price."""
    net, negative = (
        point.values["charge"] - point.values["discharge"],
        _unit_price(problem, point) < -1e-3 * problem.step_size,
    )
    fix = burns | negative | (everywhere & burns.any(axis=1, keepdims=True))
    kept = np.where(point.built[:, None], direction, 0)
    return np.where(fix & (kept == 0), np.where(net < -_IDLE, -1, 1), kept)


def _with_alternating(direction: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Let some units discharge at every other step of a surplus. That pattern can pay, and no small change finds it."""
    direction = direction.copy()
    direction[units, 1::2] *= -1
    return direction


def _worth_entering(problem: Problem, point: Point, tried: np.ndarray, tolerance: float) -> np.ndarray:
    """Outside units that would pay at about the size of the present ones."""
    e_cap, p_cap = problem.caps
    size = max(point.values["p"].sum(), 0.01 if point.built.any() else 1.0)
    caps = np.minimum(e_cap, size * problem.study.time.duration_h.sum()), np.minimum(p_cap, size)
    worth, saving = problem.valued(point, without_burning(point.costs), tried, caps)
    return worth * (saving > 0.2 * tolerance)


def without_burning(costs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The reduced costs that a unit sees if it only charges where the price is negative."""
    return {**costs, "discharge": np.where(costs["charge"] < 0, _BARRED, costs["discharge"])}


def _worth_flipping(problem: Problem, point: Point, direction: np.ndarray, tolerance: float) -> np.ndarray:
    """Idle steps at which the barred direction would pay. Flipping them keeps the solution feasible."""
    idle = (point.values["charge"] + point.values["discharge"] < 10 * _IDLE) & point.built[:, None] & (direction != 0)
    gain = -np.where(direction > 0, point.costs["discharge"], point.costs["charge"]) * point.values["p"][:, None] * idle
    return (gain > 1e-3 * problem.step_size * point.values["p"][:, None]) & (gain.clip(0).sum() > 0.2 * tolerance)
