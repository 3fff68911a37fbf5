"""Reading planners' own files into a net."""
