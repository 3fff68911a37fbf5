"""What the methods agree to call zero, exact, and not worth another solve. Powers and sizes are in per unit."""

RESOLUTION = 1e-6  # of an objective: what the solvers' accuracy leaves uncertain
NEGLIGIBLE_SIZE = 1e-5  # a smaller unit is rounding error
NEGLIGIBLE_VOLTAGE = 1e-6  # unless it moves the voltage by this, as it can far down a large net
NEGLIGIBLE_POWER = 1e-6  # of charging or discharging
NEGLIGIBLE_EXCESS = 2e-6  # a limit that is broken by less holds
HIGHEST_VOLTAGE = 2.0  # is assumed of a node without a limit
WHOLE = 1e-4  # a number this close to a whole one is whole

# Flow errors: see ``grid.branch_flow.flow_error``.
EXACT = 1e-6  # a tenth of what the validation accepts
NEARLY_EXACT = 1e-3  # a relaxed point with less describes a real flow, and the limits that it breaks are real

# Shares of ``Problem.tolerance``, the distance from the bound that the option ``gap`` allows.
NO_PROGRESS = 0.1  # a loop whose last round gained less has converged
WORTH_A_SOLVE = 0.2  # a change to the model that promises less is not made
GAP_CLOSED = 0.9  # a search stops here, which leaves room for the repair and for thinning
