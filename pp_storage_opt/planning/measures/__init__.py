"""The search among variants of the grid: which measures to build, and where the taps stand."""
