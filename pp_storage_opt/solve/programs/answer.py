"""What every solver returns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Status = Literal["solved", "infeasible", "unbounded"]

# Limits on every variable, tried in turn, where a solver needs some. A program whose profit still grows at the last
# counts as unbounded. No bound and no proof of infeasibility is taken from a solve within them.
BOXES = (1e4, 1e6)


@dataclass(frozen=True)
class Answer:
    """The solution ``x`` and its multipliers ``z``. If the program is unbounded, ``x`` is a direction of profit."""

    status: Status
    x: np.ndarray
    z: np.ndarray
    objective: float
    bound: float


def no_solution() -> Answer:
    """The answer for an infeasible program."""
    return Answer("infeasible", np.zeros(0), np.zeros(0), np.inf, np.inf)
