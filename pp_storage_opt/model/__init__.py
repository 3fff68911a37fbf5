"""From a ``Study`` to a Pyomo model of one step, compiled once and repeated over the steps."""
