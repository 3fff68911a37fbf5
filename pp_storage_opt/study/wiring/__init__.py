"""A radial grid with all that its measures and outages can make of it, converted once."""
