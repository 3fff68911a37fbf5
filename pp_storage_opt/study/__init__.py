"""From a net to a ``Study``: immutable arrays, and the only code that knows pandapower's internals."""
