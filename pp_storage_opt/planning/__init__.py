"""Which grid to build, and when: measures, outages, stages and remedies, over one evaluation of a variant."""
