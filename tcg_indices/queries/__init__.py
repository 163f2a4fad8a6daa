"""Reads a home's results, for the commands, the pages and the Python API."""
