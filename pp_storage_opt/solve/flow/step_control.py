"""Step control of the repair, in the manner of Levenberg and Marquardt: more damping gives a shorter step."""

from dataclasses import dataclass
from math import inf

from ..tolerances import EXACT, NO_PROGRESS

LEAST_DAMPING, MOST_DAMPING = 3e-3, 1e3
_SETTLING_DAMPING = 30.0  # beyond it the damping only doubles, as the solver's noise grows with it
_TRUSTED = 1.0  # the largest flow error of a step that is taken
_NO_STEP = EXACT / 100  # with less, the solution has not moved
_MOST_FAILURES = 2
_REAL_GAIN = 4  # times the cost of the error
# Factors on the damping.
_AFTER_FAILURE = 30  # a shorter step is also a better conditioned one
_STRONGLY, _MILDLY = 10, 3
_LONGER = 1 / 4
# Shares of the last flow error, under which it has shrunk.
_SHRUNK, _SHRUNK_AT_ALL = 0.5, 0.9


@dataclass(frozen=True)
class Step:
    """A step that was taken."""

    error: float  # of the flow, which grows with the square of the step's length
    merit: float
    gain: float  # by how much the merit fell; infinite in the first step
    tolerance: float  # of the merit
    error_cost: float = 0.0  # what the flow error may be worth, and so how much of the gain may be unreal

    @property
    def progress(self) -> float:
        """By how much the merit changed."""
        return abs(self.gain)

    @property
    def descends(self) -> bool:
        """The ratio test of trust-region methods: whether the gain is real, and far more than the error explains."""
        return not self.stalled and _REAL_GAIN * self.error_cost < self.gain < inf

    @property
    def stalled(self) -> bool:
        """Whether the merit has hardly changed."""
        return self.progress < NO_PROGRESS * self.tolerance


@dataclass
class StepControl:
    """The damping of the next step, and what it remembers of the last ones."""

    damping: float = LEAST_DAMPING
    failures: int = 0
    error_taken: float = inf
    error_refused: float = inf
    merit_at_release: float = inf
    descending: bool = False

    def retries_failure(self) -> bool:
        """Whether to try again with a shorter step after the solver failed."""
        self.failures += 1
        self.damping *= _AFTER_FAILURE
        return self.failures <= _MOST_FAILURES

    def refuses(self, error: float, limits_added: bool) -> bool:
        """Whether a step went too far from where the tangents hold, and a shorter one or more limits may help."""
        if error > _TRUSTED:
            self.damping *= _MILDLY if limits_added else _STRONGLY
            if self.damping < MOST_DAMPING and (limits_added or error < _SHRUNK_AT_ALL * self.error_refused):
                self.error_refused = inf if limits_added else error
                return True
        self.error_refused = inf
        return False

    def has_converged(self, step: Step) -> bool:
        """Whether a step ends at an exact flow, and another would gain nothing. If not, prepare the next."""
        if step.error >= EXACT or not (step.stalled or step.error < _NO_STEP):
            self._adapt(step)
            return False
        return not self._releases(step)

    def _releases(self, step: Step) -> bool:
        """A damped step is short however far off the optimum is, and gains less in proportion to the damping.

        So where a free step might gain something, the damping is taken off, for as long as that pays.
        """
        worthwhile = NO_PROGRESS * step.tolerance
        hidden_gain = self.damping > LEAST_DAMPING and step.progress * self.damping / LEAST_DAMPING >= worthwhile
        if not hidden_gain or step.merit > self.merit_at_release - worthwhile:
            return False
        self.damping, self.error_taken, self.merit_at_release = LEAST_DAMPING, inf, step.merit
        return True

    def _adapt(self, step: Step) -> None:
        """Lengthen the steps in a steady descent, and else shorten them while the flow error fails to shrink."""
        if step.descends and self.descending:  # a single gain may be one half of an oscillation
            self.damping = max(self.damping * _LONGER, LEAST_DAMPING)
        elif not step.descends and step.error > max(EXACT, _SHRUNK * self.error_taken):
            self.damping *= _STRONGLY if step.stalled else _MILDLY
        self.error_taken, self.descending = step.error, step.descends

    def shorten(self) -> None:
        """Settle on an exact flow nearby, whatever longer steps might gain."""
        self.damping = min(self.damping * _STRONGLY, max(_SETTLING_DAMPING, 2 * self.damping))

    def restart(self) -> None:
        """The model has changed, so that the solution has to move again."""
        self.damping, self.error_taken = max(self.damping * _LONGER, LEAST_DAMPING), inf
        self.descending = False
