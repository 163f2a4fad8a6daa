"""Finds out whether a home needs a person, and tells one."""
