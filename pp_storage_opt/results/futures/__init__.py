"""The plans of several scenarios as one result, and in one net."""
