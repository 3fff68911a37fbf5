"""Proofs where the plain relaxation is slow or not exact: other bounds, and infeasibility."""
