"""A plan with several scenarios, shown as a decision tree."""
