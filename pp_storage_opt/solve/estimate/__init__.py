"""A linear estimate of a study around one of its power flows. It proposes, and proves nothing."""
