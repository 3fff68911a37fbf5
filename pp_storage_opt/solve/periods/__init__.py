"""Decomposition by period: size on a sample, operate every period apart, and bound by Benders cuts."""
