"""The least investment in a radial grid, with a proof: a master problem over works, years and storage, and its cuts."""
