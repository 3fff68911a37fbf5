"""The power flow: its cone relaxation with lazy limits, and the repair by sequential convex programming."""
