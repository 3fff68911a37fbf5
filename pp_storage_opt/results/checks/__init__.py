"""What a new element is accepted by beyond the power flow: short-circuit current and unbalance, by pandapower."""
