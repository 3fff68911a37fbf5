"""The room at a bus: how large one more element may be, by power flows of many buses and steps at once."""
