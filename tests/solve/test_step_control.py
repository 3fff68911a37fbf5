"""The repair's step control on its own, on a function whose minimum is known, and in a study."""

from itertools import pairwise
from math import inf

import pytest

import pp_storage_opt as pso
from pp_storage_opt.solve.flow import repair
from pp_storage_opt.solve.flow.step_control import LEAST_DAMPING, MOST_DAMPING, Step, StepControl
from tests.solve.test_large import grids


def minimised(control, x):
    """Damped Newton steps on x², whose flow error is a small multiple of the step's square."""
    merit = inf
    for _ in range(80):
        length = x / (1 + control.damping)
        x -= length
        step, merit = Step(1e-2 * length**2, x**2, merit - x**2, tolerance=0.05), x**2
        if control.has_converged(step):
            return x
    raise AssertionError("no convergence")


@pytest.mark.parametrize("damping", [LEAST_DAMPING, 1.0, 100.0, MOST_DAMPING])
def test_short_damped_steps_are_not_taken_for_convergence(damping):
    assert minimised(StepControl(damping), 1.0) ** 2 < 0.005


def test_the_damping_is_taken_off_only_while_that_pays():
    control, stuck = StepControl(100.0), Step(error=1e-7, merit=5.0, gain=1e-4, tolerance=1.0)
    assert not control.has_converged(stuck)
    assert control.damping == LEAST_DAMPING
    control.damping = 100.0
    assert control.has_converged(stuck)


def test_an_error_that_does_not_shrink_shortens_the_steps():
    control, dampings = StepControl(), []
    for error in (0.1, 0.01, 0.01, 0.01):
        assert not control.has_converged(Step(error, merit=5.0, gain=-1.0, tolerance=1.0))
        dampings.append(control.damping)
    assert dampings[0] == dampings[1] < dampings[2] < dampings[3]


@pytest.mark.parametrize(("gains", "longer"), [([5, 5, 5, 5], True), ([5, -5, 5, -5], False), ([0.3] * 4, False)])
def test_only_a_steady_and_real_descent_lengthens_the_steps(gains, longer):
    control = StepControl(1.0)
    for gain in gains:
        control.has_converged(Step(0.01, merit=5.0, gain=gain, tolerance=1.0, error_cost=0.1))
    assert control.damping < 1 if longer else control.damping > 1


def test_a_far_step_is_refused_until_shortening_it_stops_helping():
    control = StepControl()
    assert not control.refuses(0.5, limits_added=False)
    assert [control.refuses(error, limits_added=False) for error in (9, 5, 5)] == [True, True, False]
    assert control.damping > LEAST_DAMPING


def test_settling_shortens_the_steps_without_end():
    control, dampings = StepControl(), []
    for _ in range(12):
        control.shorten()
        dampings.append(control.damping)
    assert all(later >= 2 * earlier for earlier, later in pairwise(dampings[4:]))


def test_an_exact_point_stands_when_the_solver_fails_later(monkeypatch):
    def failing(self, solve=repair._Repair._solve):
        if self.best is not None:
            raise pso.SolverError("stalled")
        return solve(self)

    monkeypatch.setattr(repair._Repair, "_solve", failing)
    monkeypatch.setattr(StepControl, "has_converged", lambda *_: False)
    plan = pso.place(grids(3))
    assert plan.validation.exact and len(plan.sites)


@pytest.mark.slow
def test_a_repair_that_starts_heavily_damped_still_reaches_the_optimum(monkeypatch):
    best = pso.place(grids(5, meshed=True))
    monkeypatch.setattr("pp_storage_opt.solve.strategy.LARGE_ABOVE", 0)  # starts from no flow
    monkeypatch.setattr(repair, "StepControl", lambda: StepControl(MOST_DAMPING))
    assert pso.place(grids(5, meshed=True)).objective == pytest.approx(best.objective, rel=2e-4)
