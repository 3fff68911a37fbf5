"""Whole numbers of sites and units: rounding, branch and bound, swaps and thinning."""
