"""The rules of the model, checked on a schedule and its power flow. ``docs/validation.md`` lists them."""
