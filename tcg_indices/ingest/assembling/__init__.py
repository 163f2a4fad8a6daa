"""Runs the phases in order, and gathers their rows into checked tables."""
