"""Operation without foresight: a rule that sees only the present step, as a controller and in a simulation."""
