"""The physics of the grid: power flow, limits, sensitivities and taps."""
