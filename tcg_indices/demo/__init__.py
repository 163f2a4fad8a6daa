"""A simulated market of invented cards and tokens."""
