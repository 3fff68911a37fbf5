"""What users put into a net: plain DataFrames, their declaration and their checks."""
