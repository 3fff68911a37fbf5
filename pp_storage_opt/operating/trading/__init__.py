"""Trading without foresight: a plan for each day ahead, which the rule overrides where a limit needs it."""
