"""Planning for several scenarios: one plan for all, or one that waits until the future is known."""
