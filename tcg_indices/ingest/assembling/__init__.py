"""Runs planning, applying and identifying in order, and gathers the rows into validated tables."""
