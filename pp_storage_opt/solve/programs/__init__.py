"""One program to numbers: the solvers, and ways to hand them less."""
