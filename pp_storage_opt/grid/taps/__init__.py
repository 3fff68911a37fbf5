"""Tap positions: those that the plan chooses, and those that pandapower's controllers would take."""
