"""Power-to-gas: a pandapipes net as a component of a study. pandapipes is imported only when it is needed."""
