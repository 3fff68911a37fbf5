"""The public functions, a file for each question that a user asks."""
