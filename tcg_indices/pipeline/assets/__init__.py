"""The assets, one file for each group, and their checks."""
