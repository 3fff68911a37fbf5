"""A study as a compiled model, and one convex solve of it. Every method is built from such solves."""
