"""Whole numbers of sites and units: rounding, branch and bound, greedy choice and thinning."""
