"""From a model to numbers: solver bridges, site search, AC repair and decomposition."""
