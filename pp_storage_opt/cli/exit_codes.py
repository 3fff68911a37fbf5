"""How the command ends."""

from ..errors import InfeasibleError, InputError, MissingExtraError, SolverError, TimeLimitError

NOT_VALIDATED, INTERRUPTED = 4, 130
# The first match counts.
EXIT_CODES: dict[type[BaseException], int] = {
    InputError: 2, MissingExtraError: 2, OSError: 2, InfeasibleError: 3, TimeLimitError: 6, SolverError: 5,
    KeyboardInterrupt: INTERRUPTED,
}
EXIT_CODES_HELP = (
    "Exit codes: 0 done, 2 bad input, 3 infeasible, 4 not confirmed by the power flow, 5 solver failure, "
    "6 time limit without a plan, 130 interrupted."
)
